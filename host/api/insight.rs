//! Routes that say how the server is doing.

use axum::Extension;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::query::{FilterQuery, Query, StatsQuery};
use super::request::Segment;
use super::response::{Json, Reply};
use super::wire::{Breakdown, Nodes};
use super::{App, AppState};
use crate::config::Role;
use crate::model::{Error, Filter, GroupBy, Stats};
use crate::scheduler::TimelineSample;

pub fn routes() -> OpenApiRouter<App> {
    let all = [
        routes!(get_stats),
        routes!(stats_by_tag),
        routes!(stats_by_type),
        routes!(stats_by_group),
        routes!(get_timeline),
        routes!(list_nodes),
        routes!(get_session),
        routes!(get_health),
    ];
    all.into_iter().fold(OpenApiRouter::new(), OpenApiRouter::routes)
}

/// Get the snapshot.
#[utoipa::path(get, path = "/v1/stats", tag = "insight", params(StatsQuery), responses((status = 200, body = Stats)))]
async fn get_stats(State(app): AppState, Query(query): Query<StatsQuery>) -> Reply<Stats> {
    app.scheduler.stats_listing(query.running).await.map(Json)
}

async fn breakdown(app: App, filter: Filter, by: GroupBy) -> Reply<Breakdown> {
    app.scheduler.totals_by(filter, by).await.map(|values| Json(Breakdown { values }))
}

/// Get counts and IO sums for each value of a tag.
#[utoipa::path(get, path = "/v1/stats/tags/{key}", tag = "insight", params(("key" = String, Path), FilterQuery), responses((status = 200, body = Breakdown)))]
async fn stats_by_tag(State(app): AppState, Segment(key): Segment, Query(filter): Query<Filter>) -> Reply<Breakdown> {
    breakdown(app, filter, GroupBy::Tag(key)).await
}

/// Get counts and IO sums for each type.
#[utoipa::path(get, path = "/v1/stats/types", tag = "insight", params(FilterQuery), responses((status = 200, body = Breakdown)))]
async fn stats_by_type(State(app): AppState, Query(filter): Query<Filter>) -> Reply<Breakdown> {
    breakdown(app, filter, GroupBy::Type).await
}

/// Get counts and IO sums for each group.
#[utoipa::path(get, path = "/v1/stats/groups", tag = "insight", params(FilterQuery), responses((status = 200, body = Breakdown)))]
async fn stats_by_group(State(app): AppState, Query(filter): Query<Filter>) -> Reply<Breakdown> {
    breakdown(app, filter, GroupBy::Group).await
}

#[derive(Serialize, ToSchema)]
struct Timeline {
    samples: Vec<TimelineSample>,
}

/// Get the last 15 minutes of activity, as this node has seen it.
#[utoipa::path(get, path = "/v1/stats/timeline", tag = "insight", responses((status = 200, body = Timeline)))]
async fn get_timeline(State(app): AppState, _: Query<()>) -> Json<Timeline> {
    Json(Timeline { samples: app.scheduler.telemetry().timeline() })
}

/// List the servers that share the database.
#[utoipa::path(get, path = "/v1/nodes", tag = "insight", responses((status = 200, body = Nodes)))]
async fn list_nodes(State(app): AppState, _: Query<()>) -> Reply<Nodes> {
    app.scheduler.nodes().await.map(|nodes| Json(Nodes { nodes }))
}

#[derive(Serialize, ToSchema)]
struct Session {
    role: Role,
    version: &'static str,
}

/// Get what the caller's token may do.
#[utoipa::path(get, path = "/v1/session", tag = "insight", responses((status = 200, body = Session)))]
async fn get_session(Extension(role): Extension<Role>, _: Query<()>) -> Json<Session> {
    Json(Session { role, version: env!("CARGO_PKG_VERSION") })
}

#[derive(Serialize, ToSchema)]
struct Health {
    status: &'static str,
}

/// Check health. Answers 503 while the store is failing.
#[utoipa::path(get, path = "/healthz", tag = "insight", responses((status = 200, body = Health)))]
async fn get_health(State(app): AppState) -> Reply<Health> {
    // A writer that hangs on its store has no error to show yet.
    let answers = tokio::time::timeout(std::time::Duration::from_secs(5), app.scheduler.pressure());
    app.scheduler.health()?;
    answers.await.map_err(|_| Error::unavailable("the store does not answer"))?.map(|_| Json(Health { status: "ok" }))
}
