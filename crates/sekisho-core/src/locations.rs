//! Our entity id and URLs, and the placeholders in them.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::BaseUrl;

const PLACEHOLDERS: [&str; 9] = [
    "baseUrl",
    "baseScheme",
    "baseHost",
    "basePort",
    "basePath",
    "registrationId",
    "relyingPartyEntityId",
    "assertingPartyEntityId",
    "entityId",
];

const NOT_IN_SEGMENT: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'#')
    .add(b'%')
    .add(b'/')
    .add(b'<')
    .add(b'>')
    .add(b'?')
    .add(b'\\')
    .add(b'`')
    .add(b'{')
    .add(b'}');

/// Our side's entity id and URLs: what the IdP is told, and what its messages must name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Locations {
    pub(crate) entity_id: String,
    pub(crate) acs: String,
    pub(crate) logout: String,
    pub(crate) logout_response: Option<String>,
}

impl Locations {
    /// Takes both values literally, with no logout URL.
    pub fn new(entity_id: impl Into<String>, acs: impl Into<String>) -> Self {
        Self {
            entity_id: entity_id.into(),
            acs: acs.into(),
            logout: String::new(),
            logout_response: None,
        }
    }

    /// The templates that apply where a registration sets none.
    pub fn default_templates() -> Self {
        Self::new(
            "{baseUrl}/saml2/service-provider-metadata/{registrationId}",
            "{baseUrl}/login/saml2/sso/{registrationId}",
        )
        .with_logout("{baseUrl}/logout/saml2/slo/{registrationId}")
    }

    /// Sets the URL for logout messages.
    #[must_use]
    pub fn with_logout(mut self, logout: impl Into<String>) -> Self {
        self.logout = logout.into();
        self
    }

    /// Our entity id, which assertions must name as their Audience.
    pub fn entity_id(&self) -> &str {
        &self.entity_id
    }

    /// The assertion consumer service: where responses arrive.
    pub fn acs(&self) -> &str {
        &self.acs
    }

    /// Whether `url` is the ACS, but for a default port and the case of scheme and host.
    #[doc(hidden)]
    pub fn is_acs(&self, url: &str) -> bool {
        is_same_url(&self.acs, url)
    }

    /// Where logout requests arrive.
    pub fn logout(&self) -> &str {
        &self.logout
    }

    /// Where logout responses arrive.
    pub fn logout_response(&self) -> &str {
        self.logout_response.as_deref().unwrap_or(&self.logout)
    }
}

/// Stricter than parsing both, which would also forgive dot segments, escapes and backslashes.
pub(crate) fn is_same_url(ours: &str, theirs: &str) -> bool {
    fn split(url: &str) -> Option<(String, &str)> {
        let (scheme, rest) = url.split_once("://")?;
        let (host, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let origin = format!("{scheme}://{host}").to_ascii_lowercase();
        let default_port = match origin.split_once("://")?.0 {
            _ if host.contains('@') => return None,
            "https" => ":443",
            "http" => ":80",
            _ => return None,
        };
        Some((
            origin
                .strip_suffix(default_port)
                .unwrap_or(&origin)
                .to_owned(),
            path,
        ))
    }
    ours == theirs || split(ours).is_some_and(|ours| Some(ours) == split(theirs))
}

/// The values of Spring's placeholders.
pub(crate) struct Placeholders<'a> {
    pub(crate) base: &'a BaseUrl,
    pub(crate) registration_id: &'a str,
    pub(crate) idp_entity_id: &'a str,
    pub(crate) own_entity_id: &'a str,
}

impl Placeholders<'_> {
    /// Expands a URL, and makes a relative one absolute.
    pub(crate) fn expand_url(&self, template: &str) -> String {
        let expanded = self.expand(template);
        if template.starts_with('/') {
            format!("{}{expanded}", self.base)
        } else if expanded.starts_with('/') {
            format!("{}{expanded}", self.base.origin())
        } else {
            expanded
        }
    }

    pub(crate) fn expand(&self, template: &str) -> String {
        let mut expanded = String::new();
        let mut rest = template;
        while let Some((before, name, after)) = next_placeholder(rest) {
            expanded.push_str(before);
            match name {
                "baseUrl" => expanded.push_str(self.base.as_str()),
                "baseScheme" => expanded.push_str(self.base.scheme()),
                "baseHost" => expanded.push_str(self.base.host()),
                "basePort" => expanded.push_str(self.base.port_with_colon()),
                "basePath" => expanded.push_str(self.base.path()),
                "registrationId" => {
                    expanded.extend(utf8_percent_encode(self.registration_id, NOT_IN_SEGMENT))
                }
                "relyingPartyEntityId" => expanded.push_str(self.own_entity_id),
                "assertingPartyEntityId" | "entityId" => expanded.push_str(self.idp_entity_id),
                _ => expanded.extend(["{", name, "}"]),
            }
            rest = after;
        }
        expanded + rest
    }
}

pub(crate) fn unknown_placeholder(template: &str) -> Option<&str> {
    let (_, name, after) = next_placeholder(template)?;
    if PLACEHOLDERS.contains(&name) {
        unknown_placeholder(after)
    } else {
        Some(name)
    }
}

pub(crate) fn known_placeholders() -> String {
    PLACEHOLDERS.map(|name| format!("{{{name}}}")).join(", ")
}

/// The path of a URL template, with `{registrationId}` left in it.
pub(crate) fn path_of(template: &str) -> Option<&str> {
    let after_origin = match template.strip_prefix("{baseUrl}") {
        Some(rest) => rest,
        None if template.starts_with('/') || template.starts_with("{basePath}") => template,
        None => template.split_once("://")?.1,
    };
    let path = &after_origin[after_origin.find('/')?..];
    path.split(['?', '#']).next()
}

fn next_placeholder(template: &str) -> Option<(&str, &str, &str)> {
    let (before, rest) = template.split_once('{')?;
    let (name, after) = rest.split_once('}')?;
    Some((before, name, after))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn expands_every_placeholder_as_spring_does() {
        let base = "https://example.com:8443/app".parse().unwrap();
        let values = Placeholders {
            base: &base,
            registration_id: "a/b",
            idp_entity_id: "idp",
            own_entity_id: "sp",
        };
        let expand = |template| values.expand_url(template);
        assert_eq!(
            expand("{baseScheme}://{baseHost}{basePort}{basePath}/x"),
            "https://example.com:8443/app/x"
        );
        assert_eq!(
            expand("/in/{registrationId}"),
            "https://example.com:8443/app/in/a%2Fb"
        );
        assert_eq!(expand("{basePath}/in"), "https://example.com:8443/app/in");
        assert_eq!(
            values.expand("{entityId} {assertingPartyEntityId} {relyingPartyEntityId}"),
            "idp idp sp"
        );
    }

    #[test]
    fn finds_the_path_in_each_form_of_template() {
        for template in [
            "{baseUrl}/in/{registrationId}",
            "/in/{registrationId}?a=b",
            "{baseScheme}://{baseHost}{basePort}{basePath}/in/{registrationId}",
            "https://example.com/in/{registrationId}",
        ] {
            assert_eq!(
                path_of(template),
                Some("/in/{registrationId}"),
                "{template}"
            );
        }
        assert_eq!(path_of("in/here"), None);
    }
}
