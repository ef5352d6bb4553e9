//! Who may ask for what: tokens, and the Host and Origin checks that keep web pages out.

use std::net::{IpAddr, SocketAddr};

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, Method, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::AppState;
use crate::config::{Config, Role};
use crate::model::{Error, ErrorCode, Result};

pub struct Access {
    is_loopback: bool,
    admin_token: Option<String>,
}

impl Access {
    pub fn new(address: SocketAddr, admin_token: Option<String>, config: &Config) -> Result<Self> {
        let admin_token = admin_token.map(|token| token.trim().to_owned()).filter(|token| !token.is_empty());
        let access = Self { is_loopback: address.ip().to_canonical().is_loopback(), admin_token };
        if !access.is_loopback && access.tokens(config).next().is_none() {
            let address = address.ip();
            return Err(Error::setup(format!(
                "listening on {address} needs a token; set SANDMILL_TOKEN, or add [[tokens]] to the config"
            )));
        }
        Ok(access)
    }

    fn tokens<'a>(&'a self, config: &'a Config) -> impl Iterator<Item = (&'a str, Role)> {
        let admin = self.admin_token.as_deref().map(|token| (token, Role::Admin));
        admin.into_iter().chain(config.tokens.iter().map(|token| (token.value.as_str(), token.role)))
    }

    fn role(&self, headers: &HeaderMap, config: &Config) -> Result<Role> {
        if self.is_loopback && self.tokens(config).next().is_none() {
            return Ok(Role::Admin);
        }
        let refuse = |message| Error::new(ErrorCode::Unauthorized, message);
        let given = text(headers, header::AUTHORIZATION).and_then(|value| value.split_once(' '));
        let given = given
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .map(|(_, token)| Sha256::digest(token.trim()));
        let given = given.ok_or_else(|| {
            refuse("this server needs a token; set SANDMILL_TOKEN, or send `Authorization: Bearer TOKEN`")
        })?;
        let found =
            self.tokens(config).find(|(token, _)| !token.is_empty() && bool::from(Sha256::digest(token).ct_eq(&given)));
        found.map(|(_, role)| role).ok_or_else(|| refuse("the token is not one of this server's; check SANDMILL_TOKEN"))
    }

    /// A page on another site can make a browser call a loopback server, directly or by pointing its own name at it.
    fn check_site(&self, headers: &HeaderMap, config: &Config) -> Result<()> {
        let is_listed = |authority: &str| {
            config
                .allowed_hosts
                .iter()
                .any(|listed| [authority, host_of(authority)].iter().any(|name| name.eq_ignore_ascii_case(listed)))
        };
        let refuse = |what: &str, value: &str| {
            Err(Error::new(
                ErrorCode::Forbidden,
                format!("the {what} {value:?} is foreign; if it is yours, add its name to allowed_hosts"),
            ))
        };
        let host = text(headers, header::HOST).unwrap_or("localhost");
        let is_local = host_of(host).eq_ignore_ascii_case("localhost")
            || host_of(host).parse().is_ok_and(|address: IpAddr| address.is_loopback());
        if (self.is_loopback || !config.allowed_hosts.is_empty()) && !is_local && !is_listed(host) {
            return refuse("Host", host);
        }
        let is_own = |origin: &str| {
            origin
                .split_once("://")
                .is_some_and(|(_, authority)| authority.eq_ignore_ascii_case(host) || is_listed(authority))
        };
        text(headers, header::ORIGIN).filter(|origin| !is_own(origin)).map_or(Ok(()), |origin| refuse("Origin", origin))
    }
}

fn text(headers: &HeaderMap, name: header::HeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

fn host_of(authority: &str) -> &str {
    let host = authority
        .rsplit_once(':')
        .filter(|(_, port)| port.bytes().all(|byte| byte.is_ascii_digit()))
        .map_or(authority, |(host, _)| host);
    host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host)
}

pub fn is_public(path: &str) -> bool {
    matches!(path, "/" | "/healthz" | "/openapi.json") || path.starts_with("/assets/")
}

fn check_role(role: Role, method: &Method, path: &str) -> Result<()> {
    let refuse =
        |may: &str| Err(Error::new(ErrorCode::Forbidden, format!("this token may only {may}; use an admin token")));
    match role {
        _ if path == "/v1/session" => Ok(()),
        Role::Read if !method.is_safe() => refuse("read"),
        Role::Submit if method != Method::POST || !matches!(path, "/v1/tasks" | "/v1/tasks/batch") => refuse("submit"),
        _ => Ok(()),
    }
}

pub async fn guard(State(app): AppState, mut request: Request, next: Next) -> Response {
    let config = app.scheduler.config();
    let mut admit = || {
        app.access.check_site(request.headers(), &config)?;
        if !is_public(request.uri().path()) {
            let role = app.access.role(request.headers(), &config)?;
            check_role(role, request.method(), request.uri().path())?;
            request.extensions_mut().insert(role);
        }
        Ok::<_, Error>(())
    };
    let mut response = match admit() {
        Ok(()) => next.run(request).await,
        Err(error) => error.into_response(),
    };
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_may_be_served_without_a_token() {
        let access =
            |address: &str, token: &str| Access::new(address.parse().unwrap(), Some(token.into()), &Config::default());
        assert!(access("127.0.0.1:1", "").is_ok() && access("[::1]:1", "").is_ok());
        for address in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1"] {
            assert!(access(address, " ").err().unwrap().message().contains("needs a token"));
            let refusal = access(address, "secret").unwrap().role(&HeaderMap::new(), &Config::default());
            assert_eq!(refusal.unwrap_err().code(), ErrorCode::Unauthorized);
        }
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn a_host_is_found_with_or_without_a_port(host in r"[a-z.]{1,9}|\[[0-9:]{2,6}\]", port in "(:[0-9]{1,5})?") {
            assert_eq!(host_of(&format!("{host}{port}")), host.trim_matches(['[', ']']));
        }
    }
}
