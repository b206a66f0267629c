//! The identifier by which an IdP names a user.

use serde::{Deserialize, Serialize};

use crate::{indentation::unindented, shared::Text};

const UNSPECIFIED: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified";

/// A complete `NameID`, as the IdP sent it. Logout sends all of it back.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NameId {
    pub(crate) value: Box<str>,
    /// The value with its indentation, if it had any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) as_sent: Option<Text>,
    pub(crate) format: Option<Text>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) name_qualifier: Option<Text>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sp_name_qualifier: Option<Text>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sp_provided_id: Option<Text>,
}

impl NameId {
    /// An identifier with no format and no qualifiers.
    pub fn new(value: impl Into<String>) -> Self {
        Self {
            value: value.into().into(),
            as_sent: None,
            format: None,
            name_qualifier: None,
            sp_name_qualifier: None,
            sp_provided_id: None,
        }
    }

    /// Sets the format's URI.
    #[must_use]
    pub fn with_format(mut self, format: impl Into<String>) -> Self {
        self.format = Some(format.into().into());
        self
    }

    /// The identifier itself, without a pretty-printer's indentation unless the registration
    /// [keeps that](crate::RegistrationBuilder::keep_indentation).
    pub fn value(&self) -> &str {
        &self.value
    }

    /// The identifier exactly as sent, which is how it goes back to the IdP.
    pub(crate) fn as_sent(&self) -> &str {
        self.as_sent.as_deref().unwrap_or(&self.value)
    }

    /// Each [`value`](Self::value) that this identifier can have had at login, when indentation may
    /// have been kept or not. There are one or two.
    #[doc(hidden)]
    pub fn spellings(&self) -> impl Iterator<Item = &str> {
        let (sent, bare) = (self.as_sent(), unindented(self.as_sent()));
        [bare].into_iter().chain((sent != bare).then_some(sent))
    }

    /// The format's URI.
    pub fn format(&self) -> Option<&str> {
        self.format.as_deref()
    }

    /// The IdP that the identifier belongs to.
    pub fn name_qualifier(&self) -> Option<&str> {
        self.name_qualifier.as_deref()
    }

    /// The service provider that the identifier was made for.
    pub fn sp_name_qualifier(&self) -> Option<&str> {
        self.sp_name_qualifier.as_deref()
    }

    /// An alternative identifier that the service provider once set.
    pub fn sp_provided_id(&self) -> Option<&str> {
        self.sp_provided_id.as_deref()
    }

    /// Whether both name the same user of one IdP: the values are equal but for indentation, and so
    /// are the format and the qualifiers where both state them. IdPs often leave those out of logout messages.
    pub fn matches(&self, other: &NameId) -> bool {
        let agree = |a: Option<&str>, b: Option<&str>| a.zip(b).is_none_or(|(a, b)| a == b);
        unindented(&self.value) == unindented(&other.value)
            && agree(self.specified_format(), other.specified_format())
            && agree(self.name_qualifier(), other.name_qualifier())
            && agree(self.sp_name_qualifier(), other.sp_name_qualifier())
    }

    pub(crate) fn unindented(mut self) -> Self {
        let value = unindented(&self.value);
        if value != self.value() {
            let value = value.into();
            self.as_sent = Some(std::mem::replace(&mut self.value, value).into());
        }
        self
    }

    fn specified_format(&self) -> Option<&str> {
        self.format().filter(|format| *format != UNSPECIFIED)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn omitted_parts_match_and_different_ones_do_not() {
        let full = NameId {
            name_qualifier: Some("idp".into()),
            sp_name_qualifier: Some("sp".into()),
            ..NameId::new("a").with_format("persistent")
        };
        assert!(full.matches(&full));
        assert!(full.matches(&NameId::new("a")));
        assert!(full.matches(&NameId::new("a").with_format(UNSPECIFIED)));
        assert!(!full.matches(&NameId::new("A")));
        assert!(!full.matches(&NameId::new("a").with_format("transient")));
        assert!(!full.matches(&NameId {
            name_qualifier: Some("other".into()),
            ..full.clone()
        }));
        assert!(!full.matches(&NameId {
            sp_name_qualifier: Some("other".into()),
            ..full.clone()
        }));
    }
}
