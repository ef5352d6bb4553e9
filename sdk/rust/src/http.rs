//! Outbound HTTP and HTTPS, to the origins in the operator's `http` grant.
//!
//! The types are those of the `http` crate. A plugin that does not use this module does not import `wasi:http`.
//!
//! ```
//! # fn upload(context: &sandmill_sdk::Context) -> sandmill_sdk::Result<String> {
//! use sandmill_sdk::http::{self, Body, Request};
//!
//! let file = std::fs::File::open("/data/report.csv")?;
//! let request = Request::put("https://example.com/report.csv").body(Body::from_reader(file))?;
//! http::send(context, request)?.into_body().text()
//! # }
//! ```

use std::fmt;
use std::io::{self, Cursor, Read};

pub use ::http::{HeaderMap, Method, Request, Response, StatusCode, Uri, header};

use crate::host::Host;
use crate::{Context, Error, Result, ResultExt};

/// Sends a GET request with no headers. See [`send`].
pub fn get(context: &Context, url: &str) -> Result<Response<Body>> {
    let request = Request::get(url).body(()).context("invalid URL").permanent()?;
    send(context, request)
}

/// Sends a request, and returns when the response's headers have arrived.
///
/// Any status is a response, and redirects are not followed. A request that is malformed or not granted gives a
/// permanent error; a network failure gives a retryable one.
pub fn send(context: &Context, request: Request<impl Into<Body>>) -> Result<Response<Body>> {
    let mut request = request.map(Into::into);
    let origin = origin(request.uri())?;
    let expects_body = matches!(*request.method(), Method::POST | Method::PUT | Method::PATCH);
    if let Some(length) = request.body().length.filter(|&length| length > 0 || expects_body) {
        request.headers_mut().entry(header::CONTENT_LENGTH).or_insert(length.into());
    }
    // Only the origin is named, because a path or a query may hold a secret.
    context.host.send(request).context(format_args!("the request to {origin} failed"))
}

fn origin(url: &Uri) -> Result<String> {
    match (url.scheme_str(), url.authority()) {
        (_, Some(authority)) if authority.as_str().contains('@') => {
            Err(Error::permanent("a URL cannot hold credentials; send an Authorization header instead"))
        }
        (Some(scheme @ ("http" | "https")), Some(authority)) => Ok(format!("{scheme}://{authority}")),
        _ => Err(Error::permanent("a URL must start with http:// or https://")),
    }
}

/// The body of a request or a response. It streams through [`Read`].
pub struct Body {
    reader: Box<dyn Read>,
    length: Option<usize>,
}

impl Body {
    /// A body that is read as it is sent. It is chunked unless the request has a `Content-Length`.
    pub fn from_reader(reader: impl Read + 'static) -> Self {
        Self { reader: Box::new(reader), length: None }
    }

    /// Reads the rest of the body.
    pub fn bytes(mut self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.read_to_end(&mut bytes).context("cannot read the body")?;
        Ok(bytes)
    }

    /// Reads the rest of the body as UTF-8.
    pub fn text(self) -> Result<String> {
        String::from_utf8(self.bytes()?).context("the body is not text")
    }
}

impl Read for Body {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        self.length = self.length.map(|length| length - count);
        Ok(count)
    }
}

impl fmt::Debug for Body {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Body").field("length", &self.length).finish_non_exhaustive()
    }
}

impl From<Vec<u8>> for Body {
    fn from(bytes: Vec<u8>) -> Self {
        Self { length: Some(bytes.len()), reader: Box::new(Cursor::new(bytes)) }
    }
}

impl From<String> for Body {
    fn from(text: String) -> Self {
        text.into_bytes().into()
    }
}

impl From<&str> for Body {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<()> for Body {
    fn from((): ()) -> Self {
        Vec::new().into()
    }
}
