//! Reading IdP metadata, from one entity to a federation's aggregate, in one pass.

mod collect;
mod entity;
mod error;
#[cfg(test)]
mod recorded;
#[cfg(test)]
mod tests;
mod validity;

use std::{fmt, io::Read, sync::Arc, time::Duration};

use jiff::Timestamp;
use sekisho_xml::{Policy, Stream};

pub use self::error::{MetadataError, MetadataWarning};
use self::{collect::Collector, validity::Moment};
use crate::{
    Certificate, IdentityProvider, Limits, RegistrationBuilder, max_validity::Term,
    registration::CLOCK_SKEW,
};

/// The most text held at once. The largest real entities, with embedded logos, are a fraction of it.
const MAX_ENTITY_BYTES: usize = 8 << 20;
/// How much of a refused document is looked at, to say what it is instead.
const HEAD_BYTES: u64 = 512;

type Filter = dyn Fn(&IdentityProvider) -> bool + Send + Sync;

/// Reads the SAML 2.0 IdPs out of metadata, holding one entity's XML in memory at a time.
///
/// ```no_run
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use sekisho_core::{Certificate, MetadataReader, Timestamp};
///
/// let signer = Certificate::from_bytes(std::fs::read("federation.crt")?)?;
/// let file = std::fs::File::open("federation.xml")?;
/// let metadata = MetadataReader::new().signers([signer]).read(file, Timestamp::now())?;
/// for idp in metadata.identity_providers() {
///     println!("{}", idp.entity_id());
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct MetadataReader {
    signers: Vec<sekisho_xml::Certificate>,
    policy: Policy,
    clock_skew: Option<Duration>,
    max_validity: Option<Duration>,
    limits: Limits,
    filter: Option<Arc<Filter>>,
    completion: Completion,
}

/// What a registration supplies by hand, so that its IdP's metadata may lack it.
#[derive(Clone, Default)]
struct Completion {
    entity_id: Option<String>,
    has_certificate: bool,
    has_sso_url: bool,
}

impl MetadataReader {
    /// A reader that trusts its input: without [`signers`](Self::signers), no signature is checked.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds certificates. Once there is one, the root element must be signed by one of them.
    pub fn signers(mut self, certificates: impl IntoIterator<Item = Certificate>) -> Self {
        self.signers
            .extend(certificates.into_iter().map(|certificate| certificate.0));
        self
    }

    /// Accepts a signature that uses SHA-1 or an RSA key under 2,048 bits.
    pub fn allow_legacy_algorithms(mut self, allow: bool) -> Self {
        self.policy = self.policy.with_legacy(allow);
        self
    }

    /// Replaces the default limits.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// Keeps only the IdPs for which `keep` is true.
    ///
    /// It runs before the signature is known to hold, so it must do nothing but answer.
    pub fn filter(
        mut self,
        keep: impl Fn(&IdentityProvider) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.filter = Some(Arc::new(keep));
        self
    }

    /// Lets the IdP that `template` selects lack a signing certificate or an SSO endpoint, if the
    /// template has one of its own. The template's clock skew, `max_validity` and forbidden
    /// algorithms then hold for the document.
    pub fn completed_by(mut self, template: &RegistrationBuilder) -> Self {
        let settings = template.settings();
        self.policy = settings.policy.with_legacy(self.policy.allows_legacy());
        self.clock_skew = Some(settings.clock_skew);
        self.max_validity = settings.max_validity();
        self.completion = Completion {
            entity_id: template.get_idp_entity_id().map(str::to_owned),
            has_certificate: template.has_verification_certificate(),
            has_sso_url: template.has_sso_url(),
        };
        self
    }

    /// Whether this reader's signers, algorithms and `max_validity` would let through every
    /// document that those of `other` do.
    pub fn trusts_as_much_as(&self, other: &Self) -> bool {
        let has_its_signers = !other.signers.is_empty()
            && (other.signers.iter()).all(|signer| self.signers.contains(signer));
        let longest = |reader: &Self| reader.max_validity.unwrap_or(Duration::MAX);
        longest(self) >= longest(other)
            && (self.signers.is_empty() || (has_its_signers && self.policy.includes(other.policy)))
    }

    /// Reads `input` to its end, judging expiry at the instant `at`, with 5 minutes of clock skew
    /// unless a template says otherwise. It needs no buffering.
    ///
    /// # Errors
    /// When the input is unreadable, not metadata, past a limit, expired or not signed as required,
    /// or is a single entity that is not a usable IdP. In an aggregate, such an IdP is only skipped.
    pub fn read(&self, mut input: impl Read, at: Timestamp) -> Result<Metadata, MetadataError> {
        let stream = Stream {
            trusted: &self.signers,
            policy: self.policy,
            limits: self.limits.xml(),
            size: self.limits.metadata_bytes,
            part_size: MAX_ENTITY_BYTES,
        };
        let skew = self.clock_skew.unwrap_or(CLOCK_SKEW);
        let mut head = Vec::new();
        input
            .by_ref()
            .take(HEAD_BYTES)
            .read_to_end(&mut head)
            .map_err(MetadataError::io)?;
        let streamed = stream
            .read(
                head.as_slice().chain(input),
                Collector::new(
                    Moment { now: at, skew },
                    self.filter.as_deref(),
                    &self.completion,
                ),
            )
            .map_err(|error| MetadataError::from_stream(error, &head, &self.signers))?;
        let metadata = Metadata {
            read_at: at,
            has_signature: streamed.has_signature,
            is_verified: !self.signers.is_empty(),
            ..streamed.visitor.finish()
        };
        (metadata.term().require(self.max_validity, skew)).map_err(MetadataError::unbounded)?;
        Ok(metadata)
    }
}

impl fmt::Debug for MetadataReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MetadataReader")
            .field("signers", &self.signers)
            .field("policy", &self.policy)
            .field("limits", &self.limits)
            .finish_non_exhaustive()
    }
}

/// What a metadata document says about IdPs.
#[derive(Clone, Debug, Default)]
pub struct Metadata {
    identity_providers: Vec<IdentityProvider>,
    warnings: Vec<MetadataWarning>,
    valid_until: Option<Timestamp>,
    cache_duration: Option<Duration>,
    entity_count: usize,
    is_aggregate: bool,
    has_signature: bool,
    is_verified: bool,
    read_at: Timestamp,
}

impl Metadata {
    /// The usable SAML 2.0 IdPs, in document order. Of several with one entity id, the first counts.
    pub fn identity_providers(&self) -> &[IdentityProvider] {
        &self.identity_providers
    }

    /// Like [`identity_providers`](Self::identity_providers), by value.
    pub fn into_identity_providers(self) -> Vec<IdentityProvider> {
        self.identity_providers
    }

    /// Limits where we connect to when this document names the place, as for resolving artifacts.
    #[must_use]
    #[doc(hidden)]
    pub fn within(mut self, reach: &crate::Reach) -> Self {
        for idp in &mut self.identity_providers {
            std::sync::Arc::make_mut(&mut idp.0).reach.narrow(reach);
        }
        self
    }

    /// The IdPs and certificates that were skipped, and why. Past 1,000, the rest are only counted.
    pub fn warnings(&self) -> &[MetadataWarning] {
        &self.warnings
    }

    /// Why the IdP with this entity id, or else the first, was skipped.
    pub fn why_skipped(&self, entity_id: Option<&str>) -> Option<&MetadataWarning> {
        let mut skipped = self
            .warnings
            .iter()
            .filter(|warning| warning.is_of_entity());
        skipped.find(|warning| entity_id.is_none() || warning.entity_id() == entity_id)
    }

    /// The root's `validUntil`. An IdP's own may be earlier.
    pub fn valid_until(&self) -> Option<Timestamp> {
        self.valid_until
    }

    /// The root's `cacheDuration`. An IdP's own may be shorter.
    pub fn cache_duration(&self) -> Option<Duration> {
        self.cache_duration
    }

    /// How many entities the document has, IdPs or not.
    pub fn entity_count(&self) -> usize {
        self.entity_count
    }

    /// Whether the root is an `EntitiesDescriptor`.
    pub fn is_aggregate(&self) -> bool {
        self.is_aggregate
    }

    /// Whether the root carries a signature, checked or not.
    pub fn has_signature(&self) -> bool {
        self.has_signature
    }

    /// Whether one of the reader's signers signed the document.
    pub fn is_verified(&self) -> bool {
        self.is_verified
    }

    pub(super) fn term(&self) -> Term {
        Term {
            valid_until: self.valid_until,
            read_at: self.read_at,
        }
    }
}
