//! The command line's side of the HTTP API.

use std::io::Read;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::answers;
use crate::api::wire::ErrorBody;
use crate::model::*;

pub struct Client {
    agent: ureq::Agent,
    url: String,
    token: Option<String>,
    pub prints_json: bool,
}

pub fn encoded(segment: &str) -> String {
    form_urlencoded::byte_serialize(segment.as_bytes()).collect::<String>().replace('+', "%20")
}

pub fn json_body(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).unwrap_or_default()
}

/// Collects query parameters.
#[derive(Default, Clone)]
pub struct Parameters(pub Vec<(&'static str, String)>);

impl Parameters {
    pub fn with(mut self, name: &'static str, values: impl IntoIterator<Item = impl ToString>) -> Self {
        self.0.extend(values.into_iter().map(|value| (name, value.to_string())));
        self
    }

    pub fn on(&self, path: &str) -> String {
        format!("{path}?{}", form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.0).finish())
    }
}

impl Client {
    pub fn new(url: &str, prints_json: bool) -> Self {
        let url = if url.contains("://") { url.trim_end_matches('/').into() } else { format!("http://{url}") };
        let mut config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_connect(Some(Duration::from_secs(10)));
        if ["://127.", "://localhost", "://[::1]"].iter().any(|local| url.contains(local)) {
            config = config.proxy(None);
        }
        if url.starts_with("https") {
            let roots = rustls_native_certs::load_native_certs().certs;
            let roots = roots.iter().map(|root| ureq::tls::Certificate::from_der(root).to_owned());
            config = config.tls_config(ureq::tls::TlsConfig::builder().root_certs(roots.into()).build());
        }
        let token = std::env::var("SANDMILL_TOKEN").ok().filter(|token| !token.is_empty());
        Self { agent: config.build().into(), url, token, prints_json }
    }

    pub fn open(&self, method: &str, path: &str, body: Vec<u8>) -> Result<impl Read + use<>> {
        let mut request = http::Request::builder().method(method).uri(format!("{}{path}", self.url));
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {}", token.trim()));
        }
        let request = request
            .body(body)
            .map_err(|error| Error::invalid(format!("--url or SANDMILL_TOKEN is not valid: {error}")))?;
        let response = self.agent.run(request).map_err(|error| {
            Error::unavailable(format!(
                "no server answers at {} ({error}); start one with `sandmill serve`, or set --url",
                self.url
            ))
        })?;
        let (status, body) = (response.status(), response.into_body().into_reader());
        if status.is_success() {
            return Ok(body);
        }
        let body: serde_json::Value = serde_json::from_reader(body).unwrap_or_default();
        Err(match (ErrorBody::deserialize(&body), body["error"]["message"].as_str()) {
            (Ok(ErrorBody { error }), _) => error,
            // A newer server may have more codes.
            (_, Some(message)) => Error::invalid(message),
            _ => self.not_sandmill(status),
        })
    }

    fn not_sandmill(&self, answer: impl std::fmt::Display) -> Error {
        let fix = "check --url, and that the server is no newer than this program";
        Error::unavailable(format!("{} does not answer as Sandmill does ({answer}); {fix}", self.url))
    }

    pub fn bytes(&self, method: &str, path: &str, body: Vec<u8>) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.open(method, path, body)?
            .read_to_end(&mut bytes)
            .map_err(|error| Error::unavailable(format!("the answer broke off: {error}")))?;
        Ok(bytes)
    }

    pub fn call<T: DeserializeOwned>(&self, method: &str, path: &str, body: Vec<u8>) -> Result<T> {
        answers::read(&self.bytes(method, path, body)?).map_err(|error| self.not_sandmill(error))
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.call("GET", path, Vec::new())
    }

    /// Prints the server's own JSON, or else the answer as `for_people` does.
    pub fn show<T: DeserializeOwned>(
        &self,
        method: &str,
        path: &str,
        body: Vec<u8>,
        for_people: impl FnOnce(T),
    ) -> Result<()> {
        if self.prints_json {
            return self.bytes(method, path, body).map(|json| super::output::line(String::from_utf8_lossy(&json)));
        }
        self.call(method, path, body).map(for_people)
    }
}
