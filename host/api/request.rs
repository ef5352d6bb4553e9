//! Extractors whose refusals are the API's own errors.

use std::time::Duration;

use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::header;
use axum::http::request::Parts;
use http_body::Body as _;
use http_body_util::BodyExt;
use serde::de::DeserializeOwned;

use super::App;
use crate::model::*;

/// The one parameter in a route's path.
pub struct Segment(pub String);

impl FromRequestParts<App> for Segment {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        let segment = Path::from_request_parts(parts, app).await;
        segment.map(|Path(segment)| Self(segment)).map_err(|_| Error::invalid("the path is not valid UTF-8"))
    }
}

pub struct Id(pub TaskId);

impl FromRequestParts<App> for Id {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        Segment::from_request_parts(parts, app).await?.0.parse().map(Self)
    }
}

/// A body of at most `limits.batch_size`.
pub struct Body(pub Vec<u8>);

impl Body {
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        match self.0.trim_ascii_start().first() {
            None => Err(Error::invalid("the request needs a JSON body")),
            // serde would read a struct's fields from a list, by position.
            Some(b'[') => {
                Err(Error::invalid("the body must be a JSON object, not a list; a batch is {\"tasks\": […]}"))
            }
            Some(_) => json::parse(&self.0),
        }
    }

    pub fn json_or_default<T: DeserializeOwned + Default>(&self) -> Result<T> {
        if self.0.trim_ascii().is_empty() { Ok(T::default()) } else { self.json() }
    }

    pub fn into_signal(self) -> Option<Vec<u8>> {
        Some(self.0).filter(|bytes| !bytes.is_empty())
    }
}

impl FromRequest<App> for Body {
    type Rejection = Error;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        let config = app.scheduler.config();
        let limit = config.limits.batch_size;
        let awaits_leave = request.headers().contains_key(header::EXPECT);
        let (mut body, mut bytes) = (request.into_body(), Vec::new());
        let mut size = body.size_hint().lower() as usize;
        while size <= limit.bytes() {
            let frame = tokio::time::timeout(config.connection_timeout.0, body.frame())
                .await
                .map_err(|_| Error::invalid("the request's body stalled for longer than connection_timeout"))?;
            let Some(frame) = frame else { return Ok(Self(bytes)) };
            let frame = frame.map_err(|error| Error::invalid(format!("the request's body broke off: {error}")))?;
            bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
            size = bytes.len();
        }
        if !awaits_leave {
            // Many clients read no answer until they have sent everything.
            tokio::spawn(tokio::time::timeout(Duration::from_secs(10), async move {
                while let Some(Ok(_)) = body.frame().await {}
            }));
        }
        check_size("request", size, limit, "batch_size").map(|()| Self(bytes))
    }
}

/// Refuses a body, whose sender may take it for a filter that narrows the change.
pub struct NoBody;

impl FromRequest<App> for NoBody {
    type Rejection = Error;

    async fn from_request(request: Request, app: &App) -> Result<Self> {
        match Body::from_request(request, app).await?.0.trim_ascii() {
            b"" | b"{}" => Ok(Self),
            _ => Err(Error::invalid("this route takes no body; put the filter in the query, as in ?type=echo")),
        }
    }
}
