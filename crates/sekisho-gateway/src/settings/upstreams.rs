//! An entry of `sekisho.upstreams`. What it leaves out comes from `sekisho.gateway`.

use sekisho::{PathPattern, PatternError};
use serde::Deserialize;

use super::{
    AttributeHeader, Header, HeaderNames, IdentitySettings, Period, Protocol, ProxySettings,
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct UpstreamSettings {
    pub(crate) host: Option<String>,
    pub(crate) path: Option<Paths>,
    pub(crate) url: Option<String>,
    pub(crate) identity: OwnIdentity,
    pub(crate) jwt: Option<OwnJwt>,
    pub(crate) proxy: OwnProxy,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Paths {
    pub(crate) pattern: PathPattern,
    pub(crate) text: String,
}

impl TryFrom<String> for Paths {
    type Error = PatternError;

    fn try_from(text: String) -> Result<Self, PatternError> {
        let pattern = text.parse()?;
        Ok(Self { pattern, text })
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct OwnIdentity {
    headers: Option<HeaderNames>,
    groups: Option<Vec<String>>,
    attributes: Option<Vec<AttributeHeader>>,
    max_header_bytes: Option<usize>,
}

impl OwnIdentity {
    pub(crate) fn over(&self, common: &IdentitySettings) -> IdentitySettings {
        IdentitySettings {
            headers: self.headers.as_ref().unwrap_or(&common.headers).clone(),
            groups: self.groups.as_ref().or(common.groups.as_ref()).cloned(),
            attributes: (self.attributes.as_ref().unwrap_or(&common.attributes)).clone(),
            max_header_bytes: self.max_header_bytes.unwrap_or(common.max_header_bytes),
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct OwnJwt {
    pub(crate) audience: Option<String>,
    pub(crate) header: Option<Header>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct OwnProxy {
    protocol: Option<Protocol>,
    ca_location: Option<String>,
    pass_host: Option<bool>,
    response_timeout: Option<Period>,
}

impl OwnProxy {
    pub(crate) fn is_empty(&self) -> bool {
        matches!(
            self,
            Self {
                protocol: None,
                ca_location: None,
                pass_host: None,
                response_timeout: None,
            }
        )
    }

    pub(crate) fn over(&self, common: &ProxySettings) -> ProxySettings {
        ProxySettings {
            protocol: self.protocol.unwrap_or(common.protocol),
            ca_location: (self.ca_location.as_ref().or(common.ca_location.as_ref())).cloned(),
            pass_host: self.pass_host.unwrap_or(common.pass_host),
            response_timeout: self.response_timeout.unwrap_or(common.response_timeout),
            ..common.clone()
        }
    }
}

#[cfg(test)]
mod tests {
    use sekisho_config::fields_of;

    use super::*;

    #[test]
    fn the_manual_names_each_key_of_an_entry() {
        let listed = crate::settings::tests::keys_in_manual("Upstreams");
        for &key in fields_of::<UpstreamSettings>() {
            let inner = match key {
                "identity" => fields_of::<OwnIdentity>(),
                "jwt" => fields_of::<OwnJwt>(),
                "proxy" => fields_of::<OwnProxy>(),
                _ => &[""],
            };
            for inner in inner {
                let name = format!("{key}.{inner}");
                let name = name.trim_end_matches('.');
                assert!(listed.contains(name), "{name}");
            }
        }
    }
}
