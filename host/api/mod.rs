//! The HTTP API. It uses the scheduler through its handle only.

mod access;
mod bulk;
mod connections;
mod events;
mod gates;
mod insight;
mod metrics;
mod openapi;
mod plugins;
mod query;
mod request;
mod response;
mod schedules;
mod tasks;
pub mod wire;

use std::sync::Arc;

pub use access::Access;
use axum::extract::Request;
pub use connections::bind;
use tokio::net::TcpListener;
use tokio::sync::watch;
use utoipa_axum::router::OpenApiRouter;

use crate::Scheduler;
use crate::model::{Error, ErrorCode};

#[derive(Clone)]
struct App {
    scheduler: Scheduler,
    access: Arc<Access>,
    /// Turns true when the server stops, so that streams end.
    closing: watch::Receiver<bool>,
}

type AppState = axum::extract::State<App>;

/// Serves until `closing` turns true and the open requests are answered.
pub async fn serve(listener: TcpListener, scheduler: Scheduler, access: Access, closing: watch::Receiver<bool>) {
    let app = App { scheduler: scheduler.clone(), access: access.into(), closing: closing.clone() };
    let parts = [
        tasks::routes(),
        bulk::routes(),
        gates::routes(),
        schedules::routes(),
        plugins::routes(),
        events::routes(),
        insight::routes(),
        metrics::routes(),
    ];
    let (router, document) =
        parts.into_iter().fold(OpenApiRouter::with_openapi(openapi::base()), OpenApiRouter::merge).split_for_parts();
    let router = router
        .merge(openapi::routes(document))
        .merge(crate::dashboard::routes())
        .fallback(async |request: Request| {
            Error::not_found(format!("there is no route {}; /openapi.json lists them", request.uri().path()))
        })
        .method_not_allowed_fallback(async |request: Request| {
            Error::new(
                ErrorCode::MethodNotAllowed,
                format!("{} does not take {}", request.uri().path(), request.method()),
            )
        })
        .layer(axum::middleware::from_fn_with_state(app.clone(), access::guard))
        .with_state(app);
    connections::serve(listener, router, &scheduler, closing).await;
}
