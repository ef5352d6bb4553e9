//! Server-sent events.

use std::convert::Infallible;
use std::fmt::Write;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::IntoResponse;
use futures_util::{StreamExt, stream};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::query::{EventQuery, Query, tag_pairs};
use super::{App, AppState};
use crate::Subscription;
use crate::model::{Error, Event, EventFilter, Result};

/// Keeps proxies from closing a quiet stream, and finds clients that have gone.
const HEARTBEAT: Duration = Duration::from_secs(15);

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(stream_events))
}

/// Stream events. Each has its number as `id`, its kind as `event`, and an `Event` as `data`.
#[utoipa::path(get, path = "/v1/events", tag = "insight", params(EventQuery), responses((status = 200, body = String, content_type = "text/event-stream")))]
async fn stream_events(
    State(mut app): AppState,
    headers: HeaderMap,
    Query(query): Query<EventQuery>,
) -> Result<impl IntoResponse> {
    let EventQuery { kind, task, r#type, plugin, group, tag, after, sample } = query;
    let last_seen = headers.get("last-event-id").filter(|id| !id.is_empty()).map(|id| {
        id.to_str()
            .ok()
            .and_then(|id| id.parse().ok())
            .ok_or_else(|| Error::invalid("Last-Event-ID must be the number of an event"))
    });
    let after = last_seen.transpose()?.or(after);
    let subscription = app.scheduler.subscribe(EventFilter {
        kinds: kind,
        tags: tag_pairs(&tag)?,
        task,
        task_type: r#type,
        plugin,
        group,
        after,
    });
    let sample = sample.map(|interval| interval.0);
    let chunks = stream::unfold((subscription, false), move |(mut subscription, has_sent)| async move {
        if let Some(interval) = sample.filter(|_| has_sent) {
            tokio::time::sleep(interval).await;
            let events = subscription.sample();
            if !events.is_empty() {
                return Some((render(events), (subscription, true)));
            }
        }
        next_chunk(&mut subscription, sample.is_some()).await.map(|chunk| (chunk, (subscription, true)))
    });
    let closed = async move { drop(app.closing.wait_for(|closing| *closing).await) };
    let chunks = stream::iter([": connected\n\n".to_owned()]).chain(chunks).take_until(closed).map(Ok::<_, Infallible>);
    Ok(([(header::CONTENT_TYPE, "text/event-stream"), (header::CACHE_CONTROL, "no-store")], Body::from_stream(chunks)))
}

async fn next_chunk(subscription: &mut Subscription, only_one: bool) -> Option<String> {
    let Ok(first) = tokio::time::timeout(HEARTBEAT, subscription.next()).await else { return Some(":\n\n".into()) };
    Some(if only_one { render([first?]) } else { render([first?].into_iter().chain(subscription.ready())) })
}

fn render(events: impl IntoIterator<Item = Event>) -> String {
    events.into_iter().fold(String::new(), |mut text, event| {
        let json = serde_json::to_string(&event).unwrap_or_default();
        write!(text, "id: {}\nevent: {}\ndata: {json}\n\n", event.number, event.kind).ok();
        text
    })
}
