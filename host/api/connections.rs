//! Accepts connections, and bounds how many stay open and how long one may stay silent.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Once;
use std::time::Duration;

use axum::Router;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::Scheduler;
use crate::model::{Error, Result, Span};

pub async fn bind(address: SocketAddr) -> Result<(TcpListener, SocketAddr)> {
    let bound =
        TcpListener::bind(address).await.and_then(|listener| listener.local_addr().map(|address| (listener, address)));
    bound.map_err(|error| {
        Error::setup(format!("cannot listen on {address}: {error}; choose another address with --listen"))
    })
}

pub async fn serve(
    mut listener: TcpListener,
    router: Router,
    scheduler: &Scheduler,
    mut closing: watch::Receiver<bool>,
) {
    let (mut open, warning) = (JoinSet::new(), Once::new());
    while !*closing.borrow() {
        let has_room = open.len() < scheduler.config().max_connections;
        tokio::select! {
            // Unlike the listener's own method, this one waits out a lack of descriptors.
            (stream, _) = Listener::accept(&mut listener), if has_room => {
                open.spawn(converse(stream, router.clone(), scheduler.config().connection_timeout, closing.clone()));
            }
            Some(_) = open.join_next() => {}
            // Also notices a raised limit.
            () = tokio::time::sleep(Duration::from_secs(1)), if !has_room => {
                warning.call_once(|| tracing::warn!("max_connections is reached, so further connections wait"));
            }
            _ = closing.changed() => break,
        }
    }
    drop(listener);
    while open.join_next().await.is_some() {}
}

async fn converse(stream: TcpStream, router: Router, timeout: Span, mut closing: watch::Receiver<bool>) {
    stream.set_nodelay(true).ok();
    // Ends the connection of a client that has stopped reading.
    #[cfg(target_os = "linux")]
    rustix::net::sockopt::set_tcp_user_timeout(&stream, timeout.0.as_millis().min(i32::MAX as u128) as u32).ok();
    let mut settings = http1::Builder::new();
    settings.timer(TokioTimer::new()).header_read_timeout(timeout.0);
    let mut connection = pin!(settings.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)));
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = closing.wait_for(|closing| *closing) => connection.as_mut().graceful_shutdown(),
    }
    connection.await.ok();
}
