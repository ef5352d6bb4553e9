use axum::extract::State;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::query::Query;
use super::request::Segment;
use super::response::{Json, Reply};
use super::wire::PluginList;
use super::{App, AppState};
use crate::model::PluginInfo;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_plugins)).routes(routes!(get_plugin)).routes(routes!(roll_back_plugin))
}

/// List the plugins in this node's folder.
#[utoipa::path(get, path = "/v1/plugins", tag = "plugins", responses((status = 200, body = PluginList)))]
async fn list_plugins(State(app): AppState, _: Query<()>) -> Json<PluginList> {
    Json(PluginList { plugins: app.scheduler.plugins() })
}

/// Get a plugin.
#[utoipa::path(get, path = "/v1/plugins/{name}", tag = "plugins", params(("name" = String, Path)), responses((status = 200, body = PluginInfo)))]
async fn get_plugin(State(app): AppState, Segment(name): Segment, _: Query<()>) -> Reply<PluginInfo> {
    app.scheduler.plugin(&name).map(Json)
}

/// End a plugin's canary, or else go back to its earlier version.
#[utoipa::path(post, path = "/v1/plugins/{name}/rollback", tag = "plugins", params(("name" = String, Path)), responses((status = 200, body = PluginInfo)))]
async fn roll_back_plugin(State(app): AppState, Segment(name): Segment, _: Query<()>) -> Reply<PluginInfo> {
    app.scheduler.roll_back(&name).await.map(Json)
}
