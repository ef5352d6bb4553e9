//! Serves the dashboard, which is static files that use the HTTP API.

use std::borrow::Cow;
use std::path::Path;

use axum::Router;
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

static ASSETS: include_dir::Dir = include_dir::include_dir!("$CARGO_MANIFEST_DIR/host/dashboard/assets");

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    Router::new().route("/", get(asset)).route("/assets/{*path}", get(asset))
}

async fn asset(uri: Uri) -> Response {
    let path = uri.path().strip_prefix("/assets/").unwrap_or("index.html");
    let Some(file) = ASSETS.get_file(path) else { return StatusCode::NOT_FOUND.into_response() };
    // Lets the dashboard be worked on without rebuilding the host.
    let edited = std::env::var_os("SANDMILL_DASHBOARD_DIR")
        .and_then(|folder| std::fs::read(Path::new(&folder).join(file.path())).ok());
    let content_type = match path.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "application/octet-stream",
    };
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-cache"),
        (header::CONTENT_SECURITY_POLICY, "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"),
    ];
    (headers, edited.map_or(Cow::Borrowed(file.contents()), Cow::Owned)).into_response()
}
