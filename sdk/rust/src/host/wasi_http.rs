//! Blocking HTTP on `wasi:http` 0.2.

use std::io::{self, Read};

use wasip2::http::outgoing_handler;
use wasip2::http::types::{
    self, ErrorCode, Fields, IncomingBody, IncomingResponse, OutgoingBody, OutgoingRequest, Scheme,
};
use wasip2::io::streams::{InputStream, OutputStream, StreamError};

use crate::http::{Body, Method, Request, Response};
use crate::{Error, Result, ResultExt};

const UPLOAD_CHUNK: usize = 64 * 1024;

pub fn send(mut request: Request<Body>) -> Result<Response<Body>> {
    let outgoing = lower_head(&request)?;
    let outgoing_body = outgoing.body().expect("the body is taken once");
    let pending = outgoing_handler::handle(outgoing, None).map_err(failure)?;

    let stream = outgoing_body.write().expect("the stream is taken once");
    let sent_all = upload(request.body_mut(), &stream).context("cannot send its body")?;
    drop(stream);
    if sent_all {
        // If the peer has hung up by now, the response says why.
        if let Err(code @ ErrorCode::HttpRequestBodySize(_)) = OutgoingBody::finish(outgoing_body, None) {
            return Err(failure(code));
        }
    } else {
        drop(outgoing_body);
    }

    pending.subscribe().block();
    let response = pending.get().expect("the response is ready").expect("the response is taken once");
    lift_response(&response.map_err(failure)?)
}

fn lower_head(request: &Request<Body>) -> Result<OutgoingRequest> {
    let headers = Fields::new();
    for (name, value) in request.headers() {
        headers
            .append(name.as_str(), value.as_bytes())
            .map_err(|error| Error::permanent(format!("the host does not allow the header {name} ({error:?})")))?;
    }

    let url = request.uri();
    let scheme = if url.scheme_str() == Some("https") { Scheme::Https } else { Scheme::Http };
    let path = url.query().map_or_else(|| url.path().to_owned(), |query| format!("{}?{query}", url.path()));
    let outgoing = OutgoingRequest::new(headers);
    outgoing
        .set_method(&lower_method(request.method()))
        .and(outgoing.set_scheme(Some(&scheme)))
        .and(outgoing.set_authority(url.authority().map(|authority| authority.as_str())))
        .and(outgoing.set_path_with_query(Some(&path)))
        .map_err(|()| Error::permanent("the host does not accept its method or its URL"))?;
    Ok(outgoing)
}

fn lower_method(method: &Method) -> types::Method {
    match *method {
        Method::GET => types::Method::Get,
        Method::HEAD => types::Method::Head,
        Method::POST => types::Method::Post,
        Method::PUT => types::Method::Put,
        Method::DELETE => types::Method::Delete,
        Method::CONNECT => types::Method::Connect,
        Method::OPTIONS => types::Method::Options,
        Method::TRACE => types::Method::Trace,
        Method::PATCH => types::Method::Patch,
        _ => types::Method::Other(method.to_string()),
    }
}

/// False if the peer stopped reading early, as a server may when it refuses an upload.
fn upload(body: &mut Body, stream: &OutputStream) -> Result<bool> {
    let mut buffer = vec![0; UPLOAD_CHUNK];
    loop {
        let written = match body.read(&mut buffer) {
            Ok(0) => return Ok(true),
            Ok(count) => write_all(stream, &buffer[..count]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => return Err(error.into()),
        };
        match written {
            Ok(()) => {}
            Err(StreamError::Closed) => return Ok(false),
            Err(StreamError::LastOperationFailed(error)) => return Err(stream_failure(&error)),
        }
    }
}

fn write_all(stream: &OutputStream, mut bytes: &[u8]) -> Result<(), StreamError> {
    let writable = stream.subscribe();
    while !bytes.is_empty() {
        writable.block();
        let room = stream.check_write()?.min(bytes.len() as u64);
        let (now, later) = bytes.split_at(room as usize);
        stream.write(now)?;
        bytes = later;
    }
    stream.blocking_flush()
}

fn lift_response(incoming: &IncomingResponse) -> Result<Response<Body>> {
    let mut response = Response::builder().status(incoming.status());
    for (name, value) in incoming.headers().entries() {
        response = response.header(name, value);
    }
    let body = incoming.consume().expect("the body is taken once");
    let stream = body.stream().expect("the stream is taken once");
    Ok(response.body(Body::from_reader(Download { stream, _body: body }))?)
}

/// The fields are in the order in which they must be dropped.
struct Download {
    stream: InputStream,
    _body: IncomingBody,
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !buffer.is_empty() {
            match self.stream.blocking_read(buffer.len() as u64) {
                Ok(chunk) if chunk.is_empty() => {}
                Ok(chunk) => return chunk.as_slice().read(buffer),
                Err(StreamError::Closed) => break,
                Err(StreamError::LastOperationFailed(error)) => {
                    return Err(io::Error::other(stream_failure(&error).message));
                }
            }
        }
        Ok(0)
    }
}

fn stream_failure(error: &wasip2::io::error::Error) -> Error {
    types::http_error_code(error).map_or_else(|| Error::retryable(error.to_debug_string()), failure)
}

fn failure(code: ErrorCode) -> Error {
    match code {
        ErrorCode::HttpRequestDenied => Error::permanent("denied by the plugin's `http` grant (HTTP-request-denied)"),
        ErrorCode::DestinationIpProhibited => Error::permanent("its address is prohibited"),
        ErrorCode::HttpRequestUriInvalid => Error::permanent("the URL is invalid"),
        ErrorCode::HttpRequestBodySize(_) => {
            Error::permanent("its body is over the host's limit, or differs from its Content-Length")
        }
        ErrorCode::HttpResponseBodySize(_) => Error::permanent("the response's body is over the host's limit"),
        ErrorCode::DnsError(_) | ErrorCode::DestinationNotFound => Error::retryable("the host name did not resolve"),
        ErrorCode::ConnectionRefused => Error::retryable("connection refused"),
        ErrorCode::ConnectionTerminated | ErrorCode::HttpResponseIncomplete => {
            Error::retryable("the connection closed early")
        }
        ErrorCode::DnsTimeout
        | ErrorCode::ConnectionTimeout
        | ErrorCode::ConnectionReadTimeout
        | ErrorCode::ConnectionWriteTimeout
        | ErrorCode::HttpResponseTimeout => Error::retryable("timed out"),
        ErrorCode::HttpProtocolError => Error::retryable("the connection broke off, or the server broke the protocol"),
        ErrorCode::TlsCertificateError => Error::retryable("the server's TLS certificate is not trusted"),
        ErrorCode::InternalError(Some(message)) => Error::retryable(message),
        other => Error::retryable(format!("{other:?}").trim_start_matches("ErrorCode::")),
    }
}
