//! Connections, with TLS as the URL asks for it.

use std::path::PathBuf;
use std::time::Duration;

use tokio::runtime::Runtime;
use tokio_postgres::config::SslMode;
use tokio_postgres::{AsyncMessage, Client, Config, Notification};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::model::*;
use crate::store::database::failure;

pub struct Connector {
    config: Config,
    extra_ca: Option<PathBuf>,
}

/// A connection that its own thread drives while it waits.
pub struct Session {
    pub client: Client,
    runtime: Option<Runtime>,
}

impl Connector {
    /// TLS is used when the URL has `sslmode=require`, `verify-ca` or `verify-full`, or `sslrootcert`.
    /// The server's certificate and name are then always verified.
    pub fn new(url: &str) -> Result<Self> {
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let (mut mode, mut extra_ca, mut others) = (None, None, Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match form_urlencoded::parse(pair.as_bytes()).next() {
                Some((name, value)) if name == "sslmode" => mode = Some(value),
                Some((name, value)) if name == "sslrootcert" => extra_ca = Some(PathBuf::from(&*value)),
                _ => others.push(pair),
            }
        }
        let parsed = format!("{base}?{}", others.join("&")).parse();
        let mut config: Config =
            parsed.map_err(|error| Error::setup(format!("the URL is not valid: {}", error_chain(&error))))?;
        config.ssl_mode(match mode.as_deref() {
            Some("require" | "verify-ca" | "verify-full") => SslMode::Require,
            None if extra_ca.is_some() => SslMode::Require,
            Some("prefer") => SslMode::Prefer,
            None | Some("disable" | "allow") => SslMode::Disable,
            Some(other) => return Err(Error::setup(format!("sslmode={other} is unknown; use verify-full or disable"))),
        });
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(Duration::from_secs(5));
        }
        config.application_name("sandmill").tcp_user_timeout(Duration::from_secs(20));
        config.keepalives_idle(Duration::from_secs(10)).keepalives_interval(Duration::from_secs(3));
        Ok(Self { config, extra_ca })
    }

    pub fn connect(&self, mut on_notification: impl FnMut(Notification) + Send + 'static) -> Result<Session> {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|error| failure(&error))?;
        let with_system_roots = self.config.get_ssl_mode() != SslMode::Disable;
        let tls = MakeRustlsConnect::new(crate::tls::client_config(with_system_roots, self.extra_ca.as_slice())?);
        let connected =
            runtime.block_on(async { tokio::time::timeout(Duration::from_secs(20), self.config.connect(tls)).await });
        let (client, mut connection) = connected.map_err(|_| Error::unavailable("PostgreSQL does not answer"))??;
        runtime.spawn(async move {
            while let Some(Ok(message)) = std::future::poll_fn(|context| connection.poll_message(context)).await {
                if let AsyncMessage::Notification(notification) = message {
                    on_notification(notification);
                }
            }
        });
        Ok(Session { client, runtime: Some(runtime) })
    }
}

impl Session {
    pub fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        self.runtime.as_ref().expect("the runtime is taken only on drop").block_on(future)
    }
}

impl Drop for Session {
    /// Dropping a runtime in the usual way panics on an async thread.
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
