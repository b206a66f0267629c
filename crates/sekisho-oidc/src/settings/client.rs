//! An application that signs its users in through us.

use std::{collections::BTreeMap, time::Duration};

use sekisho::{BaseUrl, Config, ConfigError, Principal};
use sekisho_config::{ByName, Given, Located, Period, Verbatim};
use serde::Deserialize;
use url::Url;

use super::uri;
use crate::secret;

const SHORTEST_GOOD_SECRET: usize = 24;
/// Clients trust these to come from us, not from an attribute.
const RESERVED_CLAIMS: [&str; 23] = [
    "acr",
    "amr",
    "at_hash",
    "aud",
    "auth_time",
    "azp",
    "c_hash",
    "client_id",
    "cnf",
    "email",
    "email_verified",
    "events",
    "exp",
    "iat",
    "iss",
    "jti",
    "nbf",
    "nonce",
    "registration",
    "s_hash",
    "scope",
    "sid",
    "sub",
];

pub(crate) struct Client {
    pub(crate) id: String,
    secret: Option<String>,
    redirect_uris: Vec<String>,
    post_logout_redirect_uris: Vec<String>,
    /// Of the pages that may call us from a browser.
    origins: Vec<String>,
    pub(crate) backchannel_logout_uri: Option<Url>,
    pub(crate) initiate_login_uri: Option<String>,
    /// Empty for any.
    pub(crate) registrations: Vec<String>,
    authorities: Vec<String>,
    pub(crate) claims: BTreeMap<String, Mapping>,
    pub(crate) has_api_access: bool,
    pub(crate) refresh_reuse_interval: Option<Duration>,
    /// The other clients whose access tokens it may ask about.
    pub(crate) introspects: Vec<String>,
}

/// Where a claim comes from.
pub(crate) struct Mapping {
    /// The first that the user has counts.
    pub(crate) attributes: Vec<String>,
    pub(crate) is_list: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct ClientSection {
    secret: Given<Located<String>>,
    redirect_uris: Vec<Located<String>>,
    post_logout_redirect_uris: Vec<Located<String>>,
    backchannel_logout_uri: Given<Located<String>>,
    initiate_login_uri: Option<Located<String>>,
    registrations: Given<Located<Vec<String>>>,
    authorities: Given<Located<Verbatim>>,
    claims: Option<Located<ByName>>,
    list_claims: Option<Located<ByName>>,
    api_access: bool,
    refresh_reuse_interval: Option<Located<Period>>,
    introspects: Vec<Located<String>>,
}

impl Client {
    pub(super) fn read(
        id: &str,
        placed: &Located<ClientSection>,
        base: &BaseUrl,
        is_client: impl Fn(&str) -> bool,
        warnings: &mut Vec<String>,
    ) -> Result<Self, ConfigError> {
        let section = &placed.value;
        if !id
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
        {
            return Err(placed.refused("a client's id may have letters, digits, `-`, `_` and `.`"));
        }
        if section.redirect_uris.is_empty() && section.introspects.is_empty() {
            return Err(placed.refused("a client needs redirect-uris; add its callback's URL"));
        }
        let secret = section.secret.0.as_ref();
        if let Some(short) = secret.filter(|secret| secret.value.len() < SHORTEST_GOOD_SECRET) {
            let advice = "a short secret can be guessed; use the output of `openssl rand -hex 32`";
            warnings.push(short.refused(advice).to_string());
        }
        if let Some(set) = section
            .refresh_reuse_interval
            .as_ref()
            .filter(|_| secret.is_none())
        {
            return Err(set.refused("nothing else protects a public client's refresh token; add a secret, or remove this"));
        }
        for other in &section.introspects {
            if secret.is_none() {
                return Err(other.refused("only a client with a secret can introspect; add one"));
            }
            if !is_client(&other.value) {
                return Err(other.refused("there is no such client; name one of oidc.clients"));
            }
        }
        let mut for_browsers = |uris: &[Located<String>]| {
            let checked = uris.iter().map(|uri| for_browser(uri, base, warnings));
            checked.collect::<Result<Vec<_>, _>>()
        };
        let texts = |all: &[Located<String>]| all.iter().map(|one| one.value.clone()).collect();
        let callbacks = for_browsers(&section.redirect_uris)?;
        for_browsers(&section.post_logout_redirect_uris)?;
        for_browsers(section.initiate_login_uri.as_slice())?;
        let pages = (callbacks.iter()).filter(|url| secret.is_none() && uri::is_web(url));
        Ok(Self {
            id: id.to_owned(),
            secret: secret.map(|secret| secret.value.clone()),
            redirect_uris: texts(&section.redirect_uris),
            post_logout_redirect_uris: texts(&section.post_logout_redirect_uris),
            origins: pages
                .map(|url| url.origin().ascii_serialization())
                .collect(),
            backchannel_logout_uri: (section.backchannel_logout_uri.0.as_ref())
                .map(for_server)
                .transpose()?,
            initiate_login_uri: (section.initiate_login_uri.as_ref()).map(|uri| uri.value.clone()),
            registrations: limit(&section.registrations, Vec::clone)?,
            authorities: limit(&section.authorities, |all| all.0.clone())?,
            claims: section.mappings()?,
            has_api_access: section.api_access,
            refresh_reuse_interval: (section.refresh_reuse_interval.as_ref())
                .map(|set| set.value.into()),
            introspects: texts(&section.introspects),
        })
    }

    pub(crate) fn is_public(&self) -> bool {
        self.secret.is_none()
    }

    /// A public client must bring none.
    pub(crate) fn has_secret(&self, presented: Option<&str>) -> bool {
        match (&self.secret, presented) {
            (Some(own), Some(presented)) => secret::are_equal(own, presented),
            (own, presented) => own.is_none() && presented.is_none(),
        }
    }

    pub(crate) fn has_redirect_uri(&self, asked: &str) -> bool {
        self.lists(&self.redirect_uris, asked)
    }

    pub(crate) fn has_post_logout_redirect_uri(&self, asked: &str) -> bool {
        self.post_logout_redirect_uris
            .iter()
            .any(|uri| uri == asked)
    }

    pub(crate) fn has_origin(&self, origin: &str) -> bool {
        self.lists(&self.origins, origin)
    }

    pub(crate) fn takes_registration(&self, id: &str) -> bool {
        self.registrations.is_empty() || self.registrations.iter().any(|own| own == id)
    }

    /// A tenant's IdP can assert any authority, so that counts only if the client names the tenant.
    pub(crate) fn admits(&self, user: &Principal) -> bool {
        let is_believed = user.incarnation().is_none() || !self.registrations.is_empty();
        let holds = |authority: &String| is_believed && user.has_authority(authority);
        self.takes_registration(user.registration_id())
            && (self.authorities.is_empty() || self.authorities.iter().any(holds))
    }

    fn lists(&self, listed: &[String], asked: &str) -> bool {
        (listed.iter()).any(|own| {
            own == asked || (self.is_public() && uri::differ_in_loopback_port(own, asked))
        })
    }
}

impl ClientSection {
    pub(super) fn unknown_registrations(&self, config: &Config) -> Vec<String> {
        let Some(named) = &self.registrations.0 else {
            return Vec::new();
        };
        let unknown = (named.value.iter()).filter(|id| !config.may_have_registration(id));
        let warning = |id| {
            named.refused(format!(
                "no registration here has the id `{id}`, so the client admits nobody by it; check the spelling"
            ))
        };
        unknown.map(|id| warning(id).to_string()).collect()
    }

    fn mappings(&self) -> Result<BTreeMap<String, Mapping>, ConfigError> {
        let mut all = BTreeMap::new();
        for (listed, is_list) in [(&self.claims, false), (&self.list_claims, true)] {
            let Some(listed) = listed else { continue };
            for (claim, attributes) in &listed.value.0 {
                let refused = |cause: &str| listed.refused(format!("`{claim}` {cause}"));
                let is_single = ["name", "given_name", "family_name", "preferred_username"];
                let attributes = attributes.0.clone();
                if RESERVED_CLAIMS.contains(&claim.to_ascii_lowercase().as_str()) {
                    return Err(refused(
                        "cannot be mapped; choose another name, or for `sub` and `email` set principal-attribute or email-attribute on the registration",
                    ));
                } else if attributes.is_empty() {
                    return Err(refused("names no attribute; give one"));
                } else if is_list && is_single.contains(&claim.as_str()) {
                    return Err(refused("has one value; put it under claims"));
                } else if !is_list && claim == "groups" {
                    return Err(refused("is a list; put it under list-claims"));
                }
                let mapping = Mapping {
                    attributes,
                    is_list,
                };
                if all.insert(claim.clone(), mapping).is_some() {
                    return Err(refused("is also under claims; keep one of the two"));
                }
            }
        }
        Ok(all)
    }
}

/// An empty list must not come to mean "anyone".
fn limit<T>(
    given: &Given<Located<T>>,
    items: impl Fn(&T) -> Vec<String>,
) -> Result<Vec<String>, ConfigError> {
    let Some(given) = &given.0 else {
        return Ok(Vec::new());
    };
    Some(items(&given.value))
        .filter(|items| !items.is_empty())
        .ok_or_else(|| given.refused("is empty; name at least one, or remove it to admit anyone"))
}

/// RFC 9700 2.6. An issuer that is itself on plain http is someone's trial.
fn for_browser(
    setting: &Located<String>,
    base: &BaseUrl,
    warnings: &mut Vec<String>,
) -> Result<Url, ConfigError> {
    let url = uri::parse(&setting.value).map_err(|cause| setting.refused(cause))?;
    if url.scheme() == "http" && !uri::is_loopback(&url) {
        let exposed = setting.refused("plain http is safe only on loopback; use https");
        if base.is_https() {
            return Err(exposed);
        }
        warnings.push(exposed.to_string());
    }
    Ok(url)
}

fn for_server(setting: &Located<String>) -> Result<Url, ConfigError> {
    let url = uri::parse(&setting.value).map_err(|cause| setting.refused(cause))?;
    (Some(url).filter(uri::is_web)).ok_or_else(|| setting.refused("expected an http or https URL"))
}
