//! The `sekisho.gateway` section of the configuration, and its defaults.

mod identity;
mod refusals;
mod upstreams;

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;

pub(crate) use self::identity::*;
pub(crate) use self::refusals::RefusalSettings;
pub(crate) use self::upstreams::*;

pub(crate) const DEFAULT_FORWARD_AUTH_PATH: &str = "/saml2/auth";

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Settings {
    pub(crate) workers: Option<NonZeroUsize>,
    pub(crate) shutdown_delay: Duration,
    pub(crate) shutdown_timeout: Period,
    pub(crate) trusted_proxies: Vec<Network>,
    pub(crate) forward_auth_path: Route,
    pub(crate) tls: Option<TlsSettings>,
    pub(crate) clients: ClientSettings,
    pub(crate) proxy: ProxySettings,
    pub(crate) identity: IdentitySettings,
    pub(crate) jwt: Option<JwtSettings>,
    pub(crate) refusals: RefusalSettings,
    pub(crate) metrics: MetricsSettings,
    pub(crate) log: LogSettings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            workers: None,
            shutdown_delay: Duration::ZERO,
            shutdown_timeout: Period::seconds(20),
            trusted_proxies: Vec::new(),
            forward_auth_path: Route(DEFAULT_FORWARD_AUTH_PATH.into()),
            tls: None,
            clients: ClientSettings::default(),
            proxy: ProxySettings::default(),
            identity: IdentitySettings::default(),
            jwt: None,
            refusals: RefusalSettings::default(),
            metrics: MetricsSettings::default(),
            log: LogSettings::default(),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct TlsSettings {
    pub(crate) certificate_location: String,
    pub(crate) private_key_location: String,
    pub(crate) private_key_password: Option<String>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct ClientSettings {
    pub(crate) max_connections: NonZeroUsize,
    pub(crate) max_header_bytes: HeadSize,
    pub(crate) header_timeout: Period,
    pub(crate) body_timeout: Period,
    pub(crate) idle_timeout: Period,
}

impl Default for ClientSettings {
    fn default() -> Self {
        Self {
            max_connections: const { NonZeroUsize::new(10_000).unwrap() },
            max_header_bytes: HeadSize(64 * 1024),
            header_timeout: Period::seconds(10),
            body_timeout: Period::seconds(60),
            // Longer than the minute for which load balancers commonly keep a connection to us.
            idle_timeout: Period::seconds(75),
        }
    }
}

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct ProxySettings {
    pub(crate) protocol: Protocol,
    pub(crate) ca_location: Option<String>,
    pub(crate) pass_host: bool,
    pub(crate) connect_timeout: Period,
    pub(crate) response_timeout: Period,
    pub(crate) stream_timeout: Period,
    pub(crate) streams_outlive_session: bool,
    pub(crate) idle_timeout: Period,
    pub(crate) max_idle_connections: usize,
}

impl Default for ProxySettings {
    fn default() -> Self {
        Self {
            protocol: Protocol::Auto,
            ca_location: None,
            pass_host: true,
            connect_timeout: Period::seconds(10),
            response_timeout: Period::seconds(60),
            stream_timeout: Period::seconds(3600),
            streams_outlive_session: false,
            idle_timeout: Period::seconds(30),
            max_idle_connections: 128,
        }
    }
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Protocol {
    Auto,
    Http1,
    Http2,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct MetricsSettings {
    pub(crate) listen: Option<SocketAddr>,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct LogSettings {
    pub(crate) format: LogFormat,
    pub(crate) level: LogLevel,
    pub(crate) requests: bool,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

/// A length of time above zero, short enough to add to any `Instant`.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "Duration")]
pub(crate) struct Period(pub(crate) Duration);

impl Period {
    const LONGEST: Duration = Duration::from_secs(365 * 24 * 3600);

    const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl TryFrom<Duration> for Period {
    type Error = &'static str;

    fn try_from(period: Duration) -> Result<Self, Self::Error> {
        if period.is_zero() || period > Self::LONGEST {
            return Err("expected a time above zero and of at most 365d");
        }
        Ok(Self(period))
    }
}

/// The room for a request line and its headers.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "u32")]
pub(crate) struct HeadSize(pub(crate) u32);

impl TryFrom<u32> for HeadSize {
    type Error = String;

    fn try_from(bytes: u32) -> Result<Self, String> {
        // Any more could hold more headers than a `HeaderMap` takes.
        match bytes {
            8192..=524_288 => Ok(Self(bytes)),
            _ => Err(format!("expected 8192 to 524288 bytes; found {bytes}")),
        }
    }
}

/// One address, or a range of them.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Network(pub(crate) IpNet);

impl TryFrom<String> for Network {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
            .or_else(|_| text.parse::<IpAddr>().map(|ip| ip.to_canonical().into()))
            .map(Self)
            .map_err(|_| {
                format!("expected an IP address or a range such as 10.0.0.0/8; found {text:?}")
            })
    }
}

/// A path that the gateway answers itself.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Route(pub(crate) String);

impl TryFrom<String> for Route {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte);
        if text.len() > 1 && text.starts_with('/') && text.bytes().all(plain) {
            return Ok(Self(text));
        }
        Err(format!(
            "expected a path such as /saml2/auth, without a query; found {text:?}"
        ))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use sekisho_config::fields_of;

    use super::*;

    #[test]
    fn the_manual_lists_exactly_the_keys_that_exist() {
        let mut keys = BTreeSet::new();
        for &key in fields_of::<Settings>() {
            let inner = match key {
                "tls" => fields_of::<TlsSettings>(),
                "clients" => fields_of::<ClientSettings>(),
                "proxy" => fields_of::<ProxySettings>(),
                "identity" => fields_of::<IdentitySettings>(),
                "jwt" => fields_of::<JwtSettings>(),
                "refusals" => fields_of::<RefusalSettings>(),
                "metrics" => fields_of::<MetricsSettings>(),
                "log" => fields_of::<LogSettings>(),
                _ => {
                    keys.insert(key.to_owned());
                    continue;
                }
            };
            keys.extend(inner.iter().map(|inner| format!("{key}.{inner}")));
        }
        assert_eq!(keys_in_manual("Gateway"), keys);
    }

    pub(super) fn keys_in_manual(heading: &str) -> BTreeSet<String> {
        let manual = include_str!("../../../../docs/reference/configuration.md");
        let (_, rest) = manual.split_once(&format!("## {heading}\n")).unwrap();
        let (section, _) = rest.split_once("\n##").unwrap();
        (section.lines())
            .filter_map(|row| Some(row.strip_prefix("| `")?.split_once("` |")?.0))
            .flat_map(|cell| cell.split("`, `").map(str::to_owned))
            .collect()
    }

    /// The loader's error for an unknown key lists the known ones.
    #[test]
    fn the_manual_lists_exactly_the_keys_of_what_is_mounted() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("probe.properties");
        for (section, heading) in [
            ("oidc", "OpenID Connect"),
            ("oidc.clients.id", "Clients"),
            ("admin", "Admin API"),
        ] {
            let file = format!("sekisho.base-url=https://a.test\nsekisho.{section}.@.@=x");
            std::fs::write(&path, file).unwrap();
            let config = sekisho::Config::load_with_environment(&path, []).unwrap();
            let message = crate::check(&config).unwrap_err().to_string();
            let (_, known) = message.split_once("(known here: ").expect(&message);
            let known = known.trim_end_matches(')').split(", ");
            let known = known.filter(|key| *key != "clients").map(str::to_owned);
            assert_eq!(keys_in_manual(heading), known.collect());
        }
    }
}
