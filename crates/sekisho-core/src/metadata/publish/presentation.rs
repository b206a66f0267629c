//! What our metadata tells people: the service's name and links, its owner, and whom to write to.

use sekisho_xml::Writer;

use super::line;
use crate::names::UI;

const REFEDS: &str = "http://refeds.org/metadata";
const SECURITY_CONTACT: &str = "http://refeds.org/metadata/contactType/security";

/// The service as people see it. Texts are pairs of language tag and text, one for each language.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[doc(hidden)]
pub struct Presentation {
    /// The service's names.
    pub names: Vec<(String, String)>,
    /// What it is for.
    pub descriptions: Vec<(String, String)>,
    /// A URL, with the image's width and height in pixels.
    pub logo: Option<(String, u32, u32)>,
    /// A page about the service.
    pub information_url: Option<String>,
    /// Its privacy statement.
    pub privacy_url: Option<String>,
    /// The names of whoever runs it. They are published only along with the URL.
    pub organization_names: Vec<(String, String)>,
    /// Their home page.
    pub organization_url: Option<String>,
    /// Whom to write to.
    pub contacts: Vec<Contact>,
}

/// Someone to write to about the service.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Contact {
    kind: ContactType,
    email: String,
    name: Option<String>,
}

/// What a [`Contact`] answers for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ContactType {
    /// The SAML set-up. Federations require one.
    Technical,
    /// Users' questions.
    Support,
    /// Agreements and policy.
    Administrative,
    /// Invoices.
    Billing,
    /// Security incidents, published in the form that REFEDS defines.
    Security,
    /// Anything else.
    Other,
}

impl Contact {
    /// A contact at this address, with or without `mailto:`.
    pub fn new(kind: ContactType, email: &str) -> Self {
        let email = email.strip_prefix("mailto:").unwrap_or(email).to_owned();
        Self {
            kind,
            email,
            name: None,
        }
    }

    /// The name of the person or team.
    #[must_use]
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// What it answers for.
    pub fn kind(&self) -> ContactType {
        self.kind
    }

    /// The address, without `mailto:`.
    pub fn email(&self) -> &str {
        &self.email
    }

    pub(super) fn write(&self, xml: &mut Writer) {
        let kind = match self.kind {
            ContactType::Technical => "technical",
            ContactType::Support => "support",
            ContactType::Administrative => "administrative",
            ContactType::Billing => "billing",
            ContactType::Security | ContactType::Other => "other",
        };
        line(xml, 1)
            .open("md:ContactPerson")
            .attribute("contactType", kind);
        if self.kind == ContactType::Security {
            xml.attribute("xmlns:remd", REFEDS)
                .attribute("remd:contactType", SECURITY_CONTACT);
        }
        if let Some(name) = &self.name {
            line(xml, 2).text_element("md:GivenName", name);
        }
        line(xml, 2).text_element("md:EmailAddress", &format!("mailto:{}", self.email));
        line(xml, 1).close();
    }
}

impl Presentation {
    pub(super) fn has_ui_info(&self) -> bool {
        !(self.names.is_empty() && self.descriptions.is_empty())
            || self.logo.is_some()
            || self.information_url.is_some()
            || self.privacy_url.is_some()
    }

    pub(super) fn write_ui_info(&self, xml: &mut Writer) {
        line(xml, 3).open("mdui:UIInfo").attribute("xmlns:mdui", UI);
        localized(xml, 4, "mdui:DisplayName", &self.names);
        localized(xml, 4, "mdui:Description", &self.descriptions);
        if let Some((url, width, height)) = &self.logo {
            (line(xml, 4).open("mdui:Logo"))
                .attribute("height", &height.to_string())
                .attribute("width", &width.to_string())
                .text(url)
                .close();
        }
        for (name, url) in [
            ("mdui:InformationURL", &self.information_url),
            ("mdui:PrivacyStatementURL", &self.privacy_url),
        ] {
            if let Some(url) = url {
                localized(xml, 4, name, &in_each_language(url, &self.names));
            }
        }
        line(xml, 3).close();
    }

    pub(super) fn write_organization(&self, xml: &mut Writer) {
        let names = &self.organization_names;
        let Some(url) = self.organization_url.as_ref().filter(|_| !names.is_empty()) else {
            return;
        };
        line(xml, 1).open("md:Organization");
        localized(xml, 2, "md:OrganizationName", names);
        localized(xml, 2, "md:OrganizationDisplayName", names);
        localized(xml, 2, "md:OrganizationURL", &in_each_language(url, names));
        line(xml, 1).close();
    }
}

/// An IdP may show a link only if it is in the language of its page. English is always there.
pub(super) fn in_each_language(text: &str, names: &[(String, String)]) -> Vec<(String, String)> {
    let others = names
        .iter()
        .map(|(tag, _)| tag.as_str())
        .filter(|tag| *tag != "en");
    (["en"].into_iter().chain(others))
        .map(|tag| (tag.to_owned(), text.to_owned()))
        .collect()
}

pub(super) fn localized(
    xml: &mut Writer,
    depth: usize,
    name: &'static str,
    texts: &[(String, String)],
) {
    for (language, text) in texts {
        line(xml, depth)
            .open(name)
            .attribute("xml:lang", language)
            .text(text)
            .close();
    }
}
