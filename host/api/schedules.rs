use axum::extract::State;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::query::Query;
use super::request::{Body, Segment};
use super::response::{Json, Reply};
use super::wire::Schedules;
use super::{App, AppState};
use crate::model::{Schedule, ScheduleSpec};

pub fn routes() -> OpenApiRouter<App> {
    let all = [
        routes!(list_schedules),
        routes!(get_schedule, put_schedule, remove_schedule),
        routes!(pause_schedule),
        routes!(resume_schedule),
    ];
    all.into_iter().fold(OpenApiRouter::new(), OpenApiRouter::routes)
}

/// List schedules.
#[utoipa::path(get, path = "/v1/schedules", tag = "schedules", responses((status = 200, body = Schedules)))]
async fn list_schedules(State(app): AppState, _: Query<()>) -> Reply<Schedules> {
    app.scheduler.schedules().await.map(|schedules| Json(Schedules { schedules }))
}

/// Get a schedule.
#[utoipa::path(get, path = "/v1/schedules/{name}", tag = "schedules", params(("name" = String, Path)), responses((status = 200, body = Schedule)))]
async fn get_schedule(State(app): AppState, Segment(name): Segment, _: Query<()>) -> Reply<Schedule> {
    app.scheduler.schedule(&name).await.map(Json)
}

/// Add or replace a schedule.
#[utoipa::path(put, path = "/v1/schedules/{name}", tag = "schedules", params(("name" = String, Path)), request_body = ScheduleSpec, responses((status = 200, body = Schedule)))]
async fn put_schedule(State(app): AppState, Segment(name): Segment, _: Query<()>, body: Body) -> Reply<Schedule> {
    app.scheduler.put_schedule(&name, body.json()?).await.map(Json)
}

/// Remove a schedule.
#[utoipa::path(delete, path = "/v1/schedules/{name}", tag = "schedules", params(("name" = String, Path)), responses((status = 200, body = Schedule)))]
async fn remove_schedule(State(app): AppState, Segment(name): Segment, _: Query<()>) -> Reply<Schedule> {
    app.scheduler.remove_schedule(&name).await.map(Json)
}

/// Stop a schedule from firing.
#[utoipa::path(post, path = "/v1/schedules/{name}/pause", tag = "schedules", params(("name" = String, Path)), responses((status = 200, body = Schedule)))]
async fn pause_schedule(State(app): AppState, Segment(name): Segment, _: Query<()>) -> Reply<Schedule> {
    app.scheduler.pause_schedule(&name).await.map(Json)
}

/// Let a schedule fire again.
#[utoipa::path(post, path = "/v1/schedules/{name}/resume", tag = "schedules", params(("name" = String, Path)), responses((status = 200, body = Schedule)))]
async fn resume_schedule(State(app): AppState, Segment(name): Segment, _: Query<()>) -> Reply<Schedule> {
    app.scheduler.resume_schedule(&name).await.map(Json)
}
