//! Routes for limits, pauses and pressure.

use axum::extract::State;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::query::Query;
use super::request::{Body, Segment};
use super::response::{Json, Reply};
use super::wire::{Pauses, PushedPressure};
use super::{App, AppState};
use crate::model::{Limits, Pause, Pressure, Span};

pub fn routes() -> OpenApiRouter<App> {
    let all = [
        routes!(get_limits, change_limits),
        routes!(list_pauses, pause),
        routes!(resume),
        routes!(get_pressure),
        routes!(set_pressure, clear_pressure),
    ];
    all.into_iter().fold(OpenApiRouter::new(), OpenApiRouter::routes)
}

/// Get the limits in force.
#[utoipa::path(get, path = "/v1/limits", tag = "gates", responses((status = 200, body = Limits)))]
async fn get_limits(State(app): AppState, _: Query<()>) -> Reply<Limits> {
    app.scheduler.limits().await.map(Json)
}

/// Change limits with a JSON merge patch. The change is stored, and wins over the config until a null takes it back.
#[utoipa::path(patch, path = "/v1/limits", tag = "gates", request_body = Limits, responses((status = 200, body = Limits)))]
async fn change_limits(State(app): AppState, _: Query<()>, body: Body) -> Reply<Limits> {
    app.scheduler.change_limits(body.json()?).await.map(Json)
}

/// List the pauses in force.
#[utoipa::path(get, path = "/v1/pause", tag = "gates", responses((status = 200, body = Pauses)))]
async fn list_pauses(State(app): AppState, _: Query<()>) -> Reply<Pauses> {
    app.scheduler.pauses().await.map(|pauses| Json(Pauses { pauses }))
}

/// Pause a plugin, a type, a group, or with none of them everything.
#[utoipa::path(post, path = "/v1/pause", tag = "gates", request_body = Option<Pause>, responses((status = 200, body = Pauses)))]
async fn pause(State(app): AppState, _: Query<()>, body: Body) -> Reply<Pauses> {
    app.scheduler.pause(body.json_or_default()?).await.map(|pauses| Json(Pauses { pauses }))
}

/// End the pause of a plugin, a type, a group, or with none of them the global one.
#[utoipa::path(post, path = "/v1/resume", tag = "gates", request_body = Option<Pause>, responses((status = 200, body = Pauses)))]
async fn resume(State(app): AppState, _: Query<()>, body: Body) -> Reply<Pauses> {
    app.scheduler.resume(body.json_or_default()?).await.map(|pauses| Json(Pauses { pauses }))
}

/// Get the pressure on this node.
#[utoipa::path(get, path = "/v1/pressure", tag = "gates", responses((status = 200, body = Pressure)))]
async fn get_pressure(State(app): AppState, _: Query<()>) -> Reply<Pressure> {
    app.scheduler.pressure().await.map(Json)
}

/// Set a named source of pressure on this node, for a time.
#[utoipa::path(put, path = "/v1/pressure/{name}", tag = "gates", params(("name" = String, Path)), request_body = PushedPressure, responses((status = 200, body = Pressure)))]
async fn set_pressure(State(app): AppState, Segment(name): Segment, _: Query<()>, body: Body) -> Reply<Pressure> {
    let PushedPressure { value, ttl } = body.json()?;
    app.scheduler.set_pressure(&name, value, ttl.unwrap_or(Span::seconds(60)).0).await.map(Json)
}

/// Remove a named source of pressure.
#[utoipa::path(delete, path = "/v1/pressure/{name}", tag = "gates", params(("name" = String, Path)), responses((status = 200, body = Pressure)))]
async fn clear_pressure(State(app): AppState, Segment(name): Segment, _: Query<()>) -> Reply<Pressure> {
    app.scheduler.clear_pressure(&name).await.map(Json)
}
