//! A tenant, as the database keeps it. A field may be added with a default, and never renamed or
//! removed (docs/reference/stored-formats.md).

use std::{fmt, time::Duration};

use jiff::Timestamp;
use sekisho::IdentityProvider;
use serde::{Deserialize, Serialize};

use crate::{
    error::Error,
    keys::SealedKey,
    secret,
    settings::{Names, Settings},
};

/// One IdP's metadata is rarely a tenth of this.
pub(crate) const MOST_METADATA_BYTES: usize = 1 << 20;
/// What expires within this time is reported.
pub(crate) const EXPIRY_NOTICE: Duration = Duration::from_hours(30 * 24);

#[derive(Clone, Debug, Deserialize, Serialize)]
pub(crate) struct Tenant {
    pub(crate) id: String,
    /// Tells this tenant from earlier and later ones with its id.
    pub(crate) incarnation: String,
    /// Rises to end all sessions at once.
    pub(crate) epoch: u64,
    pub(crate) name: String,
    pub(crate) domains: Vec<String>,
    pub(crate) enabled: bool,
    pub(crate) settings: Settings,
    /// The live IdP's.
    pub(crate) metadata: Option<Document>,
    /// What `metadata` says, so that a list need not parse it.
    pub(crate) idp: Option<IdpSummary>,
    pub(crate) draft: Option<Draft>,
    pub(crate) decryption_key: Option<SealedKey>,
    pub(crate) created_at: Timestamp,
    pub(crate) updated_at: Timestamp,
    #[serde(skip)]
    pub(crate) revision: i64,
    #[serde(skip)]
    pub(crate) refresh_at: Option<Timestamp>,
    #[serde(skip)]
    pub(crate) refresh_error: Option<String>,
}

/// Metadata as it came, in whichever encoding.
#[derive(Clone, PartialEq, Deserialize, Serialize)]
pub(crate) struct Document {
    pub(crate) url: Option<String>,
    #[serde(with = "base64")]
    pub(crate) xml: Vec<u8>,
}

/// All that a set-up link can change. It has no effect until it goes live, but that its
/// decryption key is published at once, for the test.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(crate) struct Draft {
    pub(crate) metadata: Option<Document>,
    pub(crate) principal_attribute: Vec<String>,
    pub(crate) email_attribute: Option<String>,
    pub(crate) authorities_attribute: Vec<String>,
    pub(crate) encryption: bool,
    /// What the set-up pages remember between steps.
    pub(crate) notes: serde_json::Value,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub(crate) struct IdpSummary {
    pub(crate) entity_id: String,
    pub(crate) valid_until: Option<Timestamp>,
    pub(crate) certificates: Vec<CertificateSummary>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub(crate) struct CertificateSummary {
    pub(crate) sha256: String,
    pub(crate) not_after: Option<Timestamp>,
}

impl Tenant {
    pub(crate) fn new(id: &str) -> Self {
        let now = Timestamp::now();
        Self {
            id: id.to_owned(),
            incarnation: secret::random_id::<16>(),
            epoch: 0,
            name: String::new(),
            domains: Vec::new(),
            enabled: true,
            settings: Settings::default(),
            metadata: None,
            idp: None,
            draft: None,
            decryption_key: None,
            created_at: now,
            updated_at: now,
            revision: 0,
            refresh_at: None,
            refresh_error: None,
        }
    }

    /// Whether a tenant can have this id. It stands in URLs, cookies and headers as it is.
    pub(crate) fn is_id(id: &str) -> bool {
        id.len() <= 64
            && id.starts_with(|first: char| first.is_ascii_alphanumeric())
            && (id.bytes()).all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
    }

    pub(crate) fn metadata_url(&self) -> Option<&str> {
        self.metadata.as_ref()?.url.as_deref()
    }

    /// When someone has to act: the IdP's last certificate ends, or metadata that nothing renews.
    pub(crate) fn expires_at(&self) -> Option<Timestamp> {
        let idp = self.idp.as_ref()?;
        let last = (idp.certificates.iter()).filter_map(|certificate| certificate.not_after);
        let unrenewed = idp.valid_until.filter(|_| self.metadata_url().is_none());
        last.max().into_iter().chain(unrenewed).min()
    }

    /// The draft, or one that starts from the live settings.
    pub(crate) fn draft_or_live(&self) -> Draft {
        self.draft.clone().unwrap_or_else(|| self.live_as_draft())
    }

    pub(crate) fn live_as_draft(&self) -> Draft {
        Draft {
            metadata: self.metadata.clone(),
            principal_attribute: Names::list(&self.settings.principal_attribute),
            email_attribute: self.settings.email_attribute.clone(),
            authorities_attribute: Names::list(&self.settings.authorities_attribute),
            encryption: self.settings.encryption,
            notes: serde_json::Value::Null,
        }
    }

    /// The tenant as it would be after going live.
    pub(crate) fn with_draft_live(mut self) -> Self {
        if let Some(draft) = self.draft.take() {
            self.metadata = draft.metadata;
            self.settings.principal_attribute = Names::of(&draft.principal_attribute);
            self.settings.email_attribute = draft.email_attribute;
            self.settings.authorities_attribute = Names::of(&draft.authorities_attribute);
            self.settings.encryption = draft.encryption;
        }
        self
    }

    /// With a newer copy from its URL. A draft from that URL must not bring an old certificate back.
    pub(crate) fn with_refreshed(mut self, document: &Document) -> Self {
        let drafted = self
            .draft
            .as_mut()
            .and_then(|draft| draft.metadata.as_mut());
        if let Some(drafted) = drafted.filter(|drafted| drafted.url == document.url) {
            drafted.clone_from(document);
        }
        self.metadata = Some(document.clone());
        self
    }

    pub(crate) fn wants_encryption(&self) -> bool {
        self.settings.encryption || self.draft.as_ref().is_some_and(|draft| draft.encryption)
    }
}

impl Draft {
    /// Changes with anything but the notes.
    pub(crate) fn fingerprint(&self) -> String {
        let choices = serde_json::json!([
            self.metadata,
            self.principal_attribute,
            self.email_attribute,
            self.authorities_attribute,
            self.encryption,
        ]);
        secret::digest(choices.to_string())
    }
}

impl Document {
    /// The API's field that it came by.
    pub(crate) fn field(&self) -> &'static str {
        match self.url {
            Some(_) => "metadata_url",
            None => "metadata",
        }
    }

    pub(crate) fn too_large(field: &str) -> Error {
        let remedy = "Give the metadata of your identity provider alone, not a federation's.";
        Error::invalid(field, "the metadata is over 1 MiB", remedy)
    }
}

/// Leaves out the URL, which may hold a token.
impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Document({} bytes)", self.xml.len())
    }
}

impl From<&IdentityProvider> for IdpSummary {
    fn from(idp: &IdentityProvider) -> Self {
        let certificates = idp.signing_certificates().iter();
        Self {
            entity_id: idp.entity_id().to_owned(),
            valid_until: idp.valid_until(),
            certificates: certificates
                .map(|certificate| CertificateSummary {
                    sha256: certificate.sha256_fingerprint(),
                    not_after: certificate.not_after(),
                })
                .collect(),
        }
    }
}

mod base64 {
    use base64_simd::STANDARD;
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub(super) fn serialize<S: Serializer>(bytes: &[u8], to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&STANDARD.encode_to_string(bytes))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
        (STANDARD.decode_to_vec(String::deserialize(from)?)).map_err(D::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::Tenant;

    /// A renamed setting would silently take its default. The fixture never changes.
    #[test]
    fn a_record_of_version_1_keeps_every_field() {
        let stored = include_str!("../tests/fixtures/tenant-v1.json");
        let tenant: Tenant = serde_json::from_str(stored).unwrap();
        assert_keeps(&json!(tenant), &serde_json::from_str(stored).unwrap(), "");
    }

    fn assert_keeps(read: &Value, stored: &Value, path: &str) {
        let Value::Object(fields) = stored else {
            return assert_eq!(read, stored, "{path}");
        };
        for (name, value) in fields {
            assert_keeps(&read[name], value, &format!("{path}/{name}"));
        }
    }
}
