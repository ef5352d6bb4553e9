//! Asks for a file, or for the rest of one, and makes sense of the answer.

use std::time::Duration;

use sandmill_sdk::http::header::{self, HeaderName, HeaderValue};
use sandmill_sdk::http::{self, Body, Request, Response, StatusCode};
use sandmill_sdk::{Context, Error, Result, ResultExt};

use crate::{Checkpoint, Download};

const MOST_REDIRECTS: usize = 10;
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);
const USER_AGENT: &str = concat!("sandmill-fetch/", env!("CARGO_PKG_VERSION"));

pub struct Answer {
    /// Where in the file the body starts.
    pub start: u64,
    /// The length of the whole file.
    pub total: Option<u64>,
    pub validator: Option<String>,
    pub body: Body,
}

/// The file from the checkpoint on if the server can vouch for the bytes before it, and otherwise all of it.
pub fn get(context: &Context, download: &Download, earlier: &Checkpoint) -> Result<Answer> {
    let Some(known) = earlier.validator.as_deref().filter(|_| earlier.bytes > 0) else {
        return whole(follow_redirects(context, download, &[])?);
    };
    let range = [(header::RANGE, &*format!("bytes={}-", earlier.bytes)), (header::IF_RANGE, known)];
    let response = follow_redirects(context, download, &range)?;
    if !matches!(response.status(), StatusCode::PARTIAL_CONTENT | StatusCode::RANGE_NOT_SATISFIABLE) {
        return whole(response);
    }
    // Some servers honour `Range` and ignore `If-Range`.
    let unchanged = validator(&response).is_none_or(|current| current == known);
    match content_range(&response) {
        Some((start, total)) if start == earlier.bytes && unchanged => {
            Ok(Answer { start, total: Some(total), validator: Some(known.into()), body: response.into_body() })
        }
        _ => whole(follow_redirects(context, download, &[])?),
    }
}

fn whole(response: Response<Body>) -> Result<Answer> {
    let status = response.status();
    if status == StatusCode::OK {
        let total = text(&response, header::CONTENT_LENGTH).and_then(|length| length.parse().ok());
        return Ok(Answer { start: 0, total, validator: validator(&response), body: response.into_body() });
    }
    let message = format!("the server answered {status}");
    if !(status.is_server_error() || matches!(status, StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS)) {
        return Err(Error::permanent(message));
    }
    Err(match text(&response, header::RETRY_AFTER).and_then(|seconds| seconds.parse().ok()) {
        Some(seconds) => Error::retry_after(message, Duration::from_secs(seconds).min(LONGEST_RETRY_AFTER)),
        None => Error::retryable(message),
    })
}

fn follow_redirects(context: &Context, download: &Download, range: &[(HeaderName, &str)]) -> Result<Response<Body>> {
    let mut url = download.url.clone();
    for _ in 0..=MOST_REDIRECTS {
        url.set_fragment(None);
        let mut request = Request::get(url.as_str());
        // They may hold credentials, which are not for another origin.
        for (name, value) in download.headers.iter().filter(|_| url.origin() == download.url.origin()) {
            request = request.header(name, value);
        }
        for (name, value) in range {
            request = request.header(name, *value);
        }
        let mut request = request.body(()).context("cannot make the request").permanent()?;
        request.headers_mut().entry(header::USER_AGENT).or_insert(HeaderValue::from_static(USER_AGENT));
        request.headers_mut().entry(header::ACCEPT_ENCODING).or_insert(HeaderValue::from_static("identity"));

        let response = http::send(context, request)?;
        match text(&response, header::LOCATION).filter(|_| response.status().is_redirection()) {
            Some(location) => url = url.join(location).context("the server redirects to a bad URL").permanent()?,
            None => return Ok(response),
        }
    }
    Err(Error::permanent(format!("the server redirects more than {MOST_REDIRECTS} times")))
}

fn text(response: &Response<Body>, name: HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

/// A weak `ETag` does not promise the same bytes.
fn validator(response: &Response<Body>) -> Option<String> {
    let strong_tag = text(response, header::ETAG).filter(|tag| !tag.starts_with("W/"));
    strong_tag.or_else(|| text(response, header::LAST_MODIFIED)).map(str::to_owned)
}

/// The start and the total of `bytes START-END/TOTAL`.
fn content_range(response: &Response<Body>) -> Option<(u64, u64)> {
    let (range, total) = text(response, header::CONTENT_RANGE)?.strip_prefix("bytes ")?.split_once('/')?;
    Some((range.split_once('-')?.0.parse().ok()?, total.parse().ok()?))
}
