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

/// The host, port and database. `None` if a stray `@` or `?` leaves it unclear where a password ends.
pub fn address_in(url: &str) -> Option<&str> {
    let (_, rest) = url.split_once("://")?;
    let (base, query) = rest.split_once('?').unwrap_or((rest, ""));
    base.rsplit('@').next().filter(|_| !query.contains('@'))
}

/// The file of the CA that the URL trusts beside the system's.
pub fn ca_file_in(url: &str) -> Option<PathBuf> {
    let settings = form_urlencoded::parse(url.split_once('?')?.1.as_bytes());
    settings.filter(|(name, _)| name == "sslrootcert").last().map(|(_, path)| PathBuf::from(&*path))
}

impl Connector {
    /// TLS is used when the URL has `sslmode=require`, `verify-ca` or `verify-full`, or `sslrootcert`.
    /// The server's certificate and name are then always verified.
    pub fn new(url: &str) -> Result<Self> {
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let (mut mode, extra_ca, mut others) = (None, ca_file_in(url), Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match form_urlencoded::parse(pair.as_bytes()).next() {
                Some((name, value)) if name == "sslmode" => mode = Some(value),
                Some((name, _)) if name == "sslrootcert" => {}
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
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn a_password_is_never_shown(before in "[@?/:&]{0,2}", after in "[@?/:&]{0,2}") {
        let password = format!("se{before}cr{after}et");
        for url in [format!("postgres://u:{password}@db:1/t"), format!("postgres://u@db:1/t?password={password}")] {
            assert!(matches!(address_in(&url), None | Some("db:1/t")), "{url}");
        }
        assert_eq!(address_in("postgres://u:secret@db:1/t?sslmode=require"), Some("db:1/t"));
    }

    #[test]
    fn tls_is_required_wherever_the_url_asks_for_it(
        before in "(connect_timeout=3&|&|sslrootcert=a%20b&){0,2}",
        mode in "require|verify-ca|verify-full",
        after in "(&application_name=x|&){0,2}",
    ) {
        let connector = Connector::new(&format!("postgres://u@db/t?{before}sslmode={mode}{after}")).unwrap();
        assert_eq!(connector.config.get_ssl_mode(), SslMode::Require);
        assert_eq!(connector.extra_ca, before.contains("sslrootcert").then(|| "a b".into()));
    }
}
