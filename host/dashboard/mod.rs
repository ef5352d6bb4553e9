//! Serves the dashboard, which is static files that use the HTTP API.

use std::borrow::Cow;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::LazyLock;

use axum::Router;
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use include_dir::{Dir, File};

static ASSETS: Dir = include_dir::include_dir!("$CARGO_MANIFEST_DIR/host/dashboard/assets");

/// Changes with any file. The page names the others under it, so a browser may keep them for good.
static FOLDER: LazyLock<String> = LazyLock::new(|| {
    let mut hasher = DefaultHasher::new();
    files(&ASSETS).iter().for_each(|file| file.contents().hash(&mut hasher));
    format!("assets/{:016x}/", hasher.finish())
});

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    Router::new().route("/", get(page)).route("/assets/{*path}", get(asset))
}

fn files(folder: &'static Dir) -> Vec<&'static File<'static>> {
    folder.files().chain(folder.dirs().flat_map(files)).collect()
}

/// Lets the dashboard be worked on without rebuilding the host.
fn edited_folder() -> Option<std::ffi::OsString> {
    std::env::var_os("SANDMILL_DASHBOARD_DIR")
}

fn contents(path: &str) -> Option<Cow<'static, [u8]>> {
    let file = ASSETS.get_file(path)?;
    let edited = edited_folder().and_then(|folder| std::fs::read(Path::new(&folder).join(file.path())).ok());
    Some(edited.map_or(Cow::Borrowed(file.contents()), Cow::Owned))
}

async fn page() -> Response {
    // Without these, a browser would learn of each level of imports only from the one before.
    let modules =
        files(&ASSETS).into_iter().map(File::path).filter(|path| path.extension().is_some_and(|end| end == "js"));
    let preloads: String =
        modules.map(|path| format!("<link rel=\"modulepreload\" href=\"assets/{}\" />", path.display())).collect();
    let html = String::from_utf8_lossy(&contents("index.html").unwrap_or_default())
        .replace("</head>", &(preloads + "</head>"));
    respond("index.html", html.replace("assets/", &FOLDER).into_bytes().into(), false)
}

/// Any hash in the path is served, since a proxy may send one page's requests to nodes of different versions.
async fn asset(uri: Uri) -> Response {
    let path = uri.path().trim_start_matches('/');
    let name = path.splitn(3, '/').nth(2).unwrap_or_default();
    match contents(name) {
        Some(bytes) => respond(name, bytes, path.starts_with(&*FOLDER) && edited_folder().is_none()),
        None => StatusCode::NOT_FOUND.into_response(),
    }
}

fn respond(name: &str, bytes: Cow<'static, [u8]>, never_changes: bool) -> Response {
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "application/octet-stream",
    };
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, if never_changes { "max-age=31536000, immutable" } else { "no-cache" }),
        (header::CONTENT_SECURITY_POLICY, "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"),
    ];
    (headers, bytes).into_response()
}
