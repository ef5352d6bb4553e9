//! Sends a guest's HTTP requests: only to granted origins, and metered. Redirects are the guest's to follow.

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use http_body::{Body, Frame, SizeHint};
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

use super::attachment::{Attachment, Axis};
use super::origins::Origin;
use crate::model::names;

type Io = Box<dyn Future<Output = Result<(), Error>> + Send>;

/// A plugin's TLS settings, made at its first HTTPS request.
pub type Tls = Arc<OnceLock<crate::model::Result<Arc<rustls::ClientConfig>>>>;

#[derive(Clone)]
pub struct Sender {
    pub attachment: Attachment,
    pub tls: Tls,
}

impl WasiHttpHooks for Sender {
    fn send_request(
        &mut self,
        request: Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Io,
    ) -> Box<dyn Future<Output = Result<(Response<WasiBody>, Io), Error>> + Send> {
        Box::new(self.clone().send(request, options.unwrap_or_default()))
    }

    fn p2_outgoing_body_chunk_size(&mut self) -> usize {
        self.attachment.portion(64 << 10)
    }

    /// Quiet, since a guest could otherwise fill the server's log.
    fn p2_error_from_hyper(&mut self, _: &hyper::Error) -> wasmtime_wasi_http::p2::bindings::http::types::ErrorCode {
        wasmtime_wasi_http::p2::bindings::http::types::ErrorCode::HttpProtocolError
    }
}

async fn within<T>(
    limit: Option<Duration>,
    timeout: Error,
    future: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    match limit {
        Some(limit) => tokio::time::timeout(limit, future).await.unwrap_or(Err(timeout)),
        None => future.await,
    }
}

impl Sender {
    async fn send(
        self,
        request: Request<WasiBody>,
        options: RequestOptions,
    ) -> Result<(Response<WasiBody>, Io), Error> {
        let origin = Origin::of(request.uri()).ok_or(Error::HttpRequestUriInvalid)?;
        let stream = within(options.connect_timeout, Error::ConnectionTimeout, self.connect(&origin)).await?;
        let mut request = request.map(|body| self.metered(body, Axis::NetTx, None));
        let path = request.uri().path_and_query().map_or("/", |path| path.as_str());
        *request.uri_mut() = path.parse().map_err(|_| Error::HttpRequestUriInvalid)?;
        let (response, io) = match origin.is_https {
            true => {
                let stream =
                    within(options.connect_timeout, Error::ConnectionTimeout, self.secure(stream, &origin)).await?;
                exchange(stream, request, options.first_byte_timeout).await?
            }
            false => exchange(stream, request, options.first_byte_timeout).await?,
        };
        Ok((response.map(|body| self.metered(body, Axis::NetRx, options.between_bytes_timeout)), io))
    }

    fn deny(&self, action: &str, needed: &[Origin]) -> Error {
        let grants = self.attachment.grants();
        let needed = needed.iter().map(Origin::exact_rule).filter(|rule| !grants.http.contains(rule));
        let mut rules: Vec<_> = grants
            .http
            .iter()
            .cloned()
            .chain(needed)
            .map(|rule| names::clip(&rule.to_string(), 300).to_owned())
            .collect();
        rules.dedup();
        self.attachment.refuse(grants.denial(names::clip(action, 400), &format!("http = {rules:?}")));
        Error::HttpRequestDenied
    }

    /// Connects to the very addresses that were checked, so that a second lookup cannot give others.
    async fn connect(&self, origin: &Origin) -> Result<TcpStream, Error> {
        let (rules, name) = (&self.attachment.grants().http, origin.exact_rule());
        if !origin.is_granted(rules) {
            return Err(self.deny(&format!("reach {name}"), std::slice::from_ref(origin)));
        }
        let found = tokio::net::lookup_host((origin.host.as_str(), origin.port)).await;
        let found = found.map_err(|error| Error::DnsError { rcode: Some(error.to_string()), info_code: None })?;
        let (allowed, private): (Vec<SocketAddr>, Vec<_>) =
            found.partition(|address| origin.may_resolve_to(address.ip(), rules));
        if let ([], [address, ..]) = (allowed.as_slice(), private.as_slice()) {
            let address = address.ip();
            return Err(
                self.deny(&format!("reach {name}, which is at the private address {address}"), &[origin.at(address)])
            );
        }
        let stream = TcpStream::connect(allowed.as_slice()).await.map_err(|error| match error.kind() {
            std::io::ErrorKind::ConnectionRefused => Error::ConnectionRefused,
            std::io::ErrorKind::TimedOut => Error::ConnectionTimeout,
            _ => Error::DestinationUnavailable,
        })?;
        stream.set_nodelay(true).map(|()| stream).map_err(|_| Error::ConnectionTerminated)
    }

    async fn secure(
        &self,
        stream: TcpStream,
        origin: &Origin,
    ) -> Result<tokio_rustls::client::TlsStream<TcpStream>, Error> {
        let grants = self.attachment.grants();
        let config = self.tls.get_or_init(|| crate::tls::client_config(true, &grants.ca_certs).map(Arc::new)).clone();
        let config = config.map_err(|error| Error::InternalError(Some(error.to_string())))?;
        let server = origin.host.clone().try_into().map_err(|_| Error::HttpRequestUriInvalid)?;
        tokio_rustls::TlsConnector::from(config).connect(server, stream).await.map_err(|error| {
            if !matches!(
                error.get_ref().and_then(|cause| cause.downcast_ref()),
                Some(rustls::Error::InvalidCertificate(_))
            ) {
                return Error::TlsProtocolError;
            }
            let action = format!("reach {}, whose TLS certificate is not trusted ({error})", origin.exact_rule());
            self.attachment.refuse(grants.denial(&action, "ca_certs = [\"ca.pem\"]"));
            Error::TlsCertificateError
        })
    }

    fn metered<B>(&self, body: B, axis: Axis, patience: Option<Duration>) -> WasiBody
    where
        B: Body<Data = Bytes, Error: Into<Error>> + Send + 'static,
    {
        let (inner, attachment) = (body.map_err(Into::into).boxed_unsync(), self.attachment.clone());
        MeteredBody { inner, attachment, axis, patience, total: 0, rest: Bytes::new(), throttle: None, deadline: None }
            .boxed_unsync()
    }
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: Request<WasiBody>,
    patience: Option<Duration>,
) -> Result<(Response<hyper::body::Incoming>, Io), Error> {
    let (mut sender, connection) =
        hyper::client::conn::http1::Builder::new().max_buf_size(128 << 10).handshake(TokioIo::new(stream)).await?;
    // The handle ends the connection when the guest drops the response, or is itself dropped.
    let connection = wasmtime_wasi::runtime::spawn(connection);
    let response =
        within(patience, Error::ConnectionReadTimeout, async { Ok(sender.send_request(request).await?) }).await?;
    Ok((response, Box::new(async { Ok(connection.await?) })))
}

struct MeteredBody {
    inner: WasiBody,
    attachment: Attachment,
    axis: Axis,
    patience: Option<Duration>,
    total: u64,
    /// What `io_rate` has held back of the last frame.
    rest: Bytes,
    throttle: Option<Pin<Box<tokio::time::Sleep>>>,
    deadline: Option<Pin<Box<tokio::time::Sleep>>>,
}

impl Body for MeteredBody {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(self: Pin<&mut Self>, context: &mut std::task::Context) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let body = self.get_mut();
        while let Some(time) = body.attachment.throttled_until() {
            ready!(body.throttle.insert(Box::pin(tokio::time::sleep_until(time))).as_mut().poll(context));
        }
        if body.rest.is_empty() {
            let Poll::Ready(frame) = Pin::new(&mut body.inner).poll_frame(context) else {
                let Some(patience) = body.patience else { return Poll::Pending };
                ready!(
                    body.deadline.get_or_insert_with(|| Box::pin(tokio::time::sleep(patience))).as_mut().poll(context)
                );
                return Poll::Ready(Some(Err(Error::ConnectionReadTimeout)));
            };
            body.deadline = None;
            match frame.map(|frame| frame.map(Frame::into_data)) {
                Some(Ok(Ok(bytes))) => body.rest = bytes,
                Some(Ok(Err(trailers))) => return Poll::Ready(Some(Ok(trailers))),
                Some(Err(error)) => return Poll::Ready(Some(Err(error))),
                None => return Poll::Ready(None),
            }
        }
        let bytes = body.rest.split_to(body.attachment.portion(body.rest.len()));
        body.total += bytes.len() as u64;
        let grants = body.attachment.grants();
        if body.total > grants.limits.http_body.0 {
            body.attachment.refuse(grants.limit_passed("http_body", grants.limits.http_body));
            let error =
                if matches!(body.axis, Axis::NetRx) { Error::HttpResponseBodySize } else { Error::HttpRequestBodySize };
            return Poll::Ready(Some(Err(error(Some(body.total)))));
        }
        body.attachment.count(body.axis, bytes.len());
        Poll::Ready(Some(Ok(Frame::data(bytes))))
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_empty() && self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        if self.rest.is_empty() { self.inner.size_hint() } else { SizeHint::default() }
    }
}
