//! Prometheus metrics. Labels hold only names that the operator controls, never a group, a tag or a key.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{App, AppState};
use crate::model::{Error, PluginStatus, Result, Stats};

type Labels = Vec<(&'static str, String)>;

const MOST_TYPES: usize = 200;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(get_metrics))
}

/// Get metrics for Prometheus.
#[utoipa::path(get, path = "/metrics", tag = "insight", responses((status = 200, body = String, content_type = "application/openmetrics-text")))]
async fn get_metrics(State(App { scheduler, .. }): AppState) -> Result<impl IntoResponse> {
    let (stats, mut registry) = (scheduler.stats_from_memory().await?, Registry::with_prefix("sandmill"));
    let mut gauge = |name, help, values: Vec<(Labels, f64)>| {
        let family = Family::<Labels, Gauge<f64, AtomicU64>>::default();
        values.iter().for_each(|(labels, value)| _ = family.get_or_create(labels).set(*value));
        registry.register(name, help, family);
    };
    let plain = |value: f64| vec![(Vec::new(), value)];
    gauge(
        "tasks",
        "Tasks by state, on all nodes",
        stats.counts.iter().map(|(state, count)| (vec![("state", state.to_string())], count as f64)).collect(),
    );
    gauge("healthy", "1 while the store works", plain(scheduler.health().is_ok().into()));
    gauge("slots", "The slots of this node", plain(stats.limits.concurrency.into()));
    gauge("frozen_guests", "Guests that preemption holds frozen", plain(stats.frozen.into()));
    gauge("pauses", "Pauses in force", plain(stats.pauses.len() as f64));
    gauge("nodes", "Servers that share the database", plain(scheduler.nodes().await?.len() as f64));
    gauge("pressure", "The highest source of pressure", plain(stats.pressure.level));
    gauge(
        "pressure_source",
        "Pressure by source",
        stats.pressure.sources.iter().map(|(name, value)| (vec![("source", escaped(name))], *value)).collect(),
    );
    let plugins = scheduler.plugins();
    let by_plugin = |holds: fn(&crate::PluginInfo) -> bool| {
        plugins.iter().map(|plugin| (vec![("plugin", escaped(&plugin.name))], holds(plugin).into())).collect()
    };
    gauge(
        "plugin_ready",
        "1 while a version of the plugin serves",
        by_plugin(|plugin| plugin.status == PluginStatus::Ready),
    );
    gauge(
        "plugin_error",
        "1 while the plugin's file is refused or rolled back",
        by_plugin(|plugin| plugin.error.is_some()),
    );
    by_type(&mut registry, &stats, &scheduler.intake().known.keys().map(|name| name.as_str()).collect());

    let telemetry = scheduler.telemetry();
    registry.register("wait_seconds", "From due to started, on this node", telemetry.wait.clone());
    registry.register("attempt_seconds", "The duration of attempts on this node", telemetry.attempt.clone());
    registry.register("transaction_seconds", "The duration of this node's transactions", telemetry.transaction.clone());
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry)
        .map_err(|error| Error::unavailable(error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text))
}

/// Types that nothing serves, and those past [`MOST_TYPES`], share one label.
fn by_type(registry: &mut Registry, stats: &Stats, served: &BTreeSet<&str>) {
    let (live, attempts) = (Family::<Labels, Gauge>::default(), Family::<Labels, Counter>::default());
    let named: Vec<_> = served.iter().copied().take(MOST_TYPES).collect();
    for (name, stats) in &stats.types {
        let name = if named.binary_search(&name.as_str()).is_ok() { name.as_str() } else { "(other)" };
        let labels = |label, value: String| vec![("type", name.to_owned()), (label, value)];
        for (state, count) in stats.counts.iter().filter(|(state, _)| !state.is_final()) {
            live.get_or_create(&labels("state", state.to_string())).inc_by(count as i64);
        }

        attempts.get_or_create(&labels("outcome", "failure".into())).inc_by(stats.failures);
        attempts.get_or_create(&labels("outcome", "success".into())).inc_by(stats.attempts - stats.failures);
    }
    registry.register("live_tasks", "Live tasks by type and state, on all nodes", live);
    registry.register("attempts", "Attempts that have ended, on all nodes", attempts);
}

/// A refused plugin's file can have any name.
fn escaped(name: &str) -> String {
    name.replace(|c: char| c.is_control() || matches!(c, '"' | '\\'), "_")
}
