//! Routes that submit tasks, list them, and act on one.

use axum::extract::State;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::openapi::Binary;
use super::query::{FilterQuery, LogQuery, PageQuery, Query, WaitQuery};
use super::request::{Body, Id};
use super::response::{Json, Raw, Reply};
use super::wire::*;
use super::{App, AppState};
use crate::model::{Edit, Error, Filter, Page, Receipt, Result, Submission, Task, TaskList};
use crate::policy::{Batch, Intake};
use crate::scheduler::WhichLog;

pub fn routes() -> OpenApiRouter<App> {
    let all = [
        routes!(submit_task, list_tasks),
        routes!(submit_batch),
        routes!(count_tasks),
        routes!(get_task, edit_task, delete_task),
        routes!(get_result),
        routes!(get_payload),
        routes!(get_logs),
        routes!(cancel_task),
        routes!(retry_task),
        routes!(pause_task),
        routes!(resume_task),
    ];
    all.into_iter().fold(OpenApiRouter::new(), OpenApiRouter::routes)
}

/// A large body is slow to check, and a plugin's schema can make a small one so.
async fn submit(app: &App, body: Body, check: fn(&Intake, &Body) -> Result<Batch>) -> Result<Vec<Receipt>> {
    let intake = app.scheduler.intake();
    let batch = match body.0.len() {
        ..16_384 if !intake.has_schemas() => check(&intake, &body),
        _ => app.scheduler.check_aside(move |intake| check(intake, &body)).await,
    };
    app.scheduler.submit_checked(batch?).await
}

/// Submit a task. The answer comes once it is on disk.
#[utoipa::path(post, path = "/v1/tasks", tag = "tasks", request_body = Submission, responses((status = 200, body = Receipt)))]
async fn submit_task(State(app): AppState, _: Query<()>, body: Body) -> Reply<Receipt> {
    submit(&app, body, |intake, body| intake.single(body.json()?)).await?.pop().map(Json).ok_or_else(Error::stopped)
}

/// Submit tasks in one transaction: all of them or none.
#[utoipa::path(post, path = "/v1/tasks/batch", tag = "tasks", request_body = BatchBody, responses((status = 200, body = Receipts)))]
async fn submit_batch(State(app): AppState, _: Query<()>, body: Body) -> Reply<Receipts> {
    submit(&app, body, |intake, body| intake.batch(body.json::<BatchBody>()?.tasks))
        .await
        .map(|tasks| Json(Receipts { tasks }))
}

/// List tasks, live and finished.
#[utoipa::path(get, path = "/v1/tasks", tag = "tasks", params(FilterQuery, PageQuery), responses((status = 200, body = TaskList)))]
async fn list_tasks(State(app): AppState, Query((filter, page)): Query<(Filter, Page)>) -> Reply<TaskList> {
    app.scheduler.list(filter, page).await.map(Json)
}

/// Count tasks.
#[utoipa::path(get, path = "/v1/tasks/count", tag = "tasks", params(FilterQuery), responses((status = 200, body = Counted)))]
async fn count_tasks(State(app): AppState, Query(filter): Query<Filter>) -> Reply<Counted> {
    let counts = match filter.is_empty() {
        true => app.scheduler.stats_from_memory().await?.counts,
        false => app.scheduler.totals(filter).await?.counts,
    };
    Ok(Json(Counted { count: counts.total(), counts }))
}

/// Get a task.
#[utoipa::path(get, path = "/v1/tasks/{id}", tag = "tasks", params(("id" = u64, Path), WaitQuery), responses((status = 200, body = Task)))]
async fn get_task(State(app): AppState, Id(id): Id, Query(query): Query<WaitQuery>) -> Reply<Task> {
    if let Some(wait) = query.wait
        && let Ok(task) = tokio::time::timeout(wait.0, app.scheduler.wait(id)).await
    {
        return task.map(Json);
    }
    app.scheduler.task(id).await.map(Json)
}

/// Get a task's result. Answers 409 unless it has completed.
#[utoipa::path(get, path = "/v1/tasks/{id}/result", tag = "tasks", params(("id" = u64, Path), WaitQuery), responses((status = 200, body = Binary, content_type = "application/octet-stream")))]
async fn get_result(State(app): AppState, Id(id): Id, Query(query): Query<WaitQuery>) -> Result<Raw> {
    if let Some(wait) = query.wait
        && let Ok(result) = tokio::time::timeout(wait.0, app.scheduler.result(id)).await
    {
        return result.map(|result| Raw(result.into()));
    }
    app.scheduler.result_now(id).await.map(Raw)
}

/// Get a task's payload.
#[utoipa::path(get, path = "/v1/tasks/{id}/payload", tag = "tasks", params(("id" = u64, Path)), responses((status = 200, body = Binary, content_type = "application/octet-stream")))]
async fn get_payload(State(app): AppState, Id(id): Id, _: Query<()>) -> Result<Raw> {
    app.scheduler.payload(id).await.map(|payload| Raw(payload.into()))
}

/// Get the log of one attempt.
#[utoipa::path(get, path = "/v1/tasks/{id}/logs", tag = "tasks", params(("id" = u64, Path), LogQuery), responses((status = 200, body = Binary, content_type = "application/octet-stream")))]
async fn get_logs(State(app): AppState, Id(id): Id, Query(query): Query<LogQuery>) -> Result<Raw> {
    let which = match (query.attempt, query.hook) {
        (Some(_), Some(true)) => return Err(Error::invalid("give either attempt or hook, not both")),
        (_, Some(true)) => WhichLog::CancelHook,
        (attempt, _) => attempt.map_or(WhichLog::Latest, WhichLog::Attempt),
    };
    app.scheduler.log_of(id, which).await.map(Raw)
}

/// Change a live task that is not running.
#[utoipa::path(patch, path = "/v1/tasks/{id}", tag = "tasks", params(("id" = u64, Path)), request_body = Edit, responses((status = 200, body = Task)))]
async fn edit_task(State(app): AppState, Id(id): Id, _: Query<()>, body: Body) -> Reply<Task> {
    app.scheduler.edit(id, body.json()?).await.map(Json)
}

/// Delete a finished task.
#[utoipa::path(delete, path = "/v1/tasks/{id}", tag = "tasks", params(("id" = u64, Path)), responses((status = 200, body = Changed)))]
async fn delete_task(State(app): AppState, Id(id): Id, _: Query<()>) -> Reply<Changed> {
    app.scheduler.delete(id).await.map(|()| Json(Changed { count: 1 }))
}

/// Cancel a task and its descendants.
#[utoipa::path(post, path = "/v1/tasks/{id}/cancel", tag = "tasks", params(("id" = u64, Path)), responses((status = 200, body = Task)))]
async fn cancel_task(State(app): AppState, Id(id): Id, _: Query<()>) -> Reply<Task> {
    app.scheduler.cancel(id).await.map(Json)
}

/// Revive a failed, cancelled or expired task.
#[utoipa::path(post, path = "/v1/tasks/{id}/retry", tag = "tasks", params(("id" = u64, Path)), responses((status = 200, body = Task)))]
async fn retry_task(State(app): AppState, Id(id): Id, _: Query<()>) -> Reply<Task> {
    app.scheduler.retry(id).await.map(Json)
}

/// Hold a task.
#[utoipa::path(post, path = "/v1/tasks/{id}/pause", tag = "tasks", params(("id" = u64, Path)), request_body = Option<TaskPauseBody>, responses((status = 200, body = Task)))]
async fn pause_task(State(app): AppState, Id(id): Id, _: Query<()>, body: Body) -> Reply<Task> {
    app.scheduler.pause_task(id, body.json_or_default::<TaskPauseBody>()?.into()).await.map(Json)
}

/// Resume a paused or suspended task. The body is the signal that a suspended task reads.
#[utoipa::path(post, path = "/v1/tasks/{id}/resume", tag = "tasks", params(("id" = u64, Path)), request_body(content = Option<Binary>, content_type = "application/octet-stream"), responses((status = 200, body = Task)))]
async fn resume_task(State(app): AppState, Id(id): Id, _: Query<()>, body: Body) -> Reply<Task> {
    app.scheduler.resume_task(id, body.into_signal()).await.map(Json)
}
