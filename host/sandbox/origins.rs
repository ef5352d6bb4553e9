//! Which origins and addresses an `http` grant covers. Pure.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

use crate::model::*;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Origin {
    pub is_https: bool,
    /// In lower case, and without the brackets of an IPv6 address.
    pub host: String,
    pub port: u16,
}

/// `scheme://host[:port]`. The host may be `*` or start with `*.`, and the port may be `*`.
#[derive(Debug, Clone, PartialEq, Eq, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct OriginRule {
    is_https: bool,
    host: String,
    port: Option<u16>,
}

fn default_port(is_https: bool) -> u16 {
    if is_https { 443 } else { 80 }
}

fn normal_host(host: &str) -> String {
    let bare = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host);
    bare.parse::<IpAddr>()
        .map_or_else(|_| host.trim_end_matches('.').to_ascii_lowercase(), |address| address.to_string())
}

impl Origin {
    pub fn of(uri: &http::Uri) -> Option<Self> {
        let is_https = uri.scheme_str()? == "https";
        let port = uri.port_u16().unwrap_or(default_port(is_https));
        Some(Self { is_https, host: normal_host(uri.host()?), port })
    }

    pub fn exact_rule(&self) -> OriginRule {
        OriginRule { is_https: self.is_https, host: self.host.clone(), port: Some(self.port) }
    }

    pub fn at(&self, address: IpAddr) -> Self {
        Self { host: address.to_string(), ..self.clone() }
    }

    pub fn is_granted(&self, rules: &[OriginRule]) -> bool {
        let in_domain =
            |rule: &OriginRule| rule.host.strip_prefix('*').is_some_and(|suffix| self.host.ends_with(suffix));
        self.is_named(rules) || rules.iter().any(|rule| rule.covers_service(self) && in_domain(rule))
    }

    fn is_named(&self, rules: &[OriginRule]) -> bool {
        rules.iter().any(|rule| rule.covers_service(self) && rule.host == self.host)
    }

    /// Whoever controls a name can point it anywhere, so an address that is not public must itself be granted.
    pub fn may_resolve_to(&self, address: IpAddr, rules: &[OriginRule]) -> bool {
        let is_localhost = self.host == "localhost" && address.is_loopback() && self.is_named(rules);
        is_public(address) || is_localhost || self.at(address).is_named(rules)
    }
}

impl OriginRule {
    fn covers_service(&self, origin: &Origin) -> bool {
        self.is_https == origin.is_https && self.port.is_none_or(|port| port == origin.port)
    }
}

fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => !matches!(
            address.octets(),
            [0 | 10 | 127 | 224.., ..]
                | [100, 64..=127, ..]
                | [169, 254, ..]
                | [172, 16..=31, ..]
                | [192, 0, 0 | 2, _]
                | [192, 168, ..]
                | [198, 18 | 19, ..]
                | [198, 51, 100, _]
                | [203, 0, 113, _]
        ),
        IpAddr::V6(address) => match address.segments() {
            [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
                is_public(Ipv4Addr::from_bits(u32::from(high) << 16 | u32::from(low)).into())
            }
            [0x2001, ..0x200 | 0xdb8, ..] => false,
            [first, ..] => (0x2000..0x3fff).contains(&first),
        },
    }
}

impl FromStr for OriginRule {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse = || {
            let (scheme, authority) = text.strip_suffix('/').unwrap_or(text).split_once("://")?;
            let is_https = ["http", "https"].iter().position(|known| scheme.eq_ignore_ascii_case(known))? == 1;
            let (host, port) = match authority.rsplit_once(':').filter(|_| !authority.ends_with(']')) {
                None => (authority, Some(default_port(is_https))),
                Some((host, "*")) => (host, None),
                Some((host, port)) => (host, Some(port.parse().ok()?)),
            };
            let is_address = host.starts_with('[') && normal_host(host).parse::<IpAddr>().is_ok();
            let host = normal_host(host);
            let is_label = |label: &str| {
                !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_'))
            };
            let is_valid =
                is_address || host == "*" || host.strip_prefix("*.").unwrap_or(&host).split('.').all(is_label);
            is_valid.then_some(Self { is_https, host, port })
        };
        let example = "\"https://example.com\", \"https://*.example.com\" or \"http://127.0.0.1:8080\"";
        parse().ok_or_else(|| {
            Error::invalid(format!("{text:?} is not an origin; write it without a path, like {example}"))
        })
    }
}

impl TryFrom<String> for OriginRule {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl fmt::Display for OriginRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scheme, host) = (if self.is_https { "https" } else { "http" }, &self.host);
        if host.contains(':') { write!(f, "{scheme}://[{host}]") } else { write!(f, "{scheme}://{host}") }?;
        match self.port {
            None => f.write_str(":*"),
            Some(port) if port == default_port(self.is_https) => Ok(()),
            Some(port) => write!(f, ":{port}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(rules: &[&str], url: &str, address: &str) -> bool {
        let rules: Vec<_> = rules.iter().map(|rule| rule.parse().unwrap()).collect();
        let origin = Origin::of(&url.parse().unwrap()).unwrap();
        origin.is_granted(&rules) && origin.may_resolve_to(address.parse().unwrap(), &rules)
    }

    #[test]
    fn scheme_host_and_port_must_all_match() {
        let granted = |url| allows(&["https://*.example.com"], url, "93.184.216.34");
        assert!(granted("https://cdn.example.com/a") && granted("https://A.b.Example.com.:443"));
        for url in [
            "http://cdn.example.com",
            "https://cdn.example.com:8443",
            "https://example.com",
            "https://badexample.com",
            "https://cdn.example.com@other.test",
        ] {
            assert!(!granted(url), "{url}");
        }
    }

    #[test]
    fn an_address_that_is_not_public_must_be_named() {
        for address in [
            "127.0.0.1",
            "10.1.2.3",
            "169.254.1.1",
            "100.64.0.1",
            "0.0.0.0",
            "::1",
            "::ffff:10.0.0.1",
            "fd00::1",
            "64:ff9b::a00:1",
        ] {
            assert!(!allows(&["http://*", "http://app.test"], "http://app.test", address), "{address}");
        }
        assert!(allows(&["http://app.test", "http://10.1.2.3"], "http://app.test", "10.1.2.3"));
        assert!(allows(&["http://localhost:*"], "http://localhost:9", "::1"));
        assert!(!allows(&["http://*"], "http://localhost", "127.0.0.1"));
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn a_rule_reads_back_as_printed(text in r"https?://(\*|(\*\.)?[a-zA-Z0-9.]{1,8}|\[[0-9a-f:]{2,6}\])(:[0-9*]{1,5})?/?|\PC{0,20}") {
            if let Ok(rule) = text.parse::<OriginRule>() {
                assert_eq!(rule.to_string().parse::<OriginRule>().unwrap(), rule);
            }
        }
    }
}
