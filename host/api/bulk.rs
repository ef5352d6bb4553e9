//! Routes that act on all the tasks that pass a filter.

use axum::extract::State;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::openapi::Binary;
use super::query::{FilterQuery, Query};
use super::request::{Body, NoBody};
use super::response::{Json, Reply};
use super::wire::{Changed, TaskPauseBody};
use super::{App, AppState};
use crate::model::{Edit, Filter, Result};

pub fn routes() -> OpenApiRouter<App> {
    let all = [
        routes!(cancel_tasks),
        routes!(retry_tasks),
        routes!(pause_tasks),
        routes!(resume_tasks),
        routes!(edit_tasks, delete_tasks),
    ];
    all.into_iter().fold(OpenApiRouter::new(), OpenApiRouter::routes)
}

fn changed(count: Result<u64>) -> Reply<Changed> {
    count.map(|count| Json(Changed { count }))
}

/// Cancel tasks.
#[utoipa::path(post, path = "/v1/tasks/cancel", tag = "bulk", params(FilterQuery), responses((status = 200, body = Changed)))]
async fn cancel_tasks(State(app): AppState, Query(filter): Query<Filter>, _: NoBody) -> Reply<Changed> {
    changed(app.scheduler.cancel_where(filter).await)
}

/// Retry tasks.
#[utoipa::path(post, path = "/v1/tasks/retry", tag = "bulk", params(FilterQuery), responses((status = 200, body = Changed)))]
async fn retry_tasks(State(app): AppState, Query(filter): Query<Filter>, _: NoBody) -> Reply<Changed> {
    changed(app.scheduler.retry_where(filter).await)
}

/// Pause tasks.
#[utoipa::path(post, path = "/v1/tasks/pause", tag = "bulk", params(FilterQuery), request_body = Option<TaskPauseBody>, responses((status = 200, body = Changed)))]
async fn pause_tasks(State(app): AppState, Query(filter): Query<Filter>, body: Body) -> Reply<Changed> {
    changed(app.scheduler.pause_where(filter, body.json_or_default::<TaskPauseBody>()?.into()).await)
}

/// Resume tasks. The body is the signal that suspended tasks read.
#[utoipa::path(post, path = "/v1/tasks/resume", tag = "bulk", params(FilterQuery), request_body(content = Option<Binary>, content_type = "application/octet-stream"), responses((status = 200, body = Changed)))]
async fn resume_tasks(State(app): AppState, Query(filter): Query<Filter>, body: Body) -> Reply<Changed> {
    changed(app.scheduler.resume_where(filter, body.into_signal()).await)
}

/// Edit tasks.
#[utoipa::path(patch, path = "/v1/tasks", tag = "bulk", params(FilterQuery), request_body = Edit, responses((status = 200, body = Changed)))]
async fn edit_tasks(State(app): AppState, Query(filter): Query<Filter>, body: Body) -> Reply<Changed> {
    changed(app.scheduler.edit_where(filter, body.json()?).await)
}

/// Delete finished tasks.
#[utoipa::path(delete, path = "/v1/tasks", tag = "bulk", params(FilterQuery), responses((status = 200, body = Changed)))]
async fn delete_tasks(State(app): AppState, Query(filter): Query<Filter>, _: NoBody) -> Reply<Changed> {
    changed(app.scheduler.delete_where(filter).await)
}
