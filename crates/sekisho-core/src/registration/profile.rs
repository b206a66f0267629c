//! Deployment profiles: stricter defaults, and what is left for the operator to do.

use std::time::Duration;

use sekisho_xml::KeyKind;

use super::{Registration, RegistrationBuilder};
use crate::{Binding, Endpoint, Locations};

/// In characters, for the entity id and every other text that we produce.
const LONGEST_TEXT: usize = 256;

/// A set of defaults that a community asks for. A setting that is made explicitly still wins, but
/// for the NameID format, which is then only published.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// Kantara's SAML V2.0 Deployment Profile for Federation Interoperability, version 2.0.
    ///
    /// Messages go by Redirect where the IdP offers it, never from a frame, and are signed with
    /// SHA-256. Requests name no NameID format. The Response must be signed, and metadata must
    /// expire within 30 days. `FriendlyName` is ignored. The user's name is `subject-id`, else
    /// `pairwise-id`, else the NameID. Our metadata lists that need, and our algorithms.
    Saml2Int,
}

impl RegistrationBuilder {
    /// Takes a profile's defaults for all that is not set, before or after this call.
    pub fn profile(self, profile: Profile) -> Self {
        self.set(|settings| settings.profile = Some(profile))
    }

    /// Refuses metadata whose root has no `validUntil`, or one that is further away than this.
    /// Default: any is accepted, or under a [`profile`](Self::profile) 30 days.
    pub fn max_validity(self, longest: Duration) -> Self {
        self.set(|settings| settings.max_validity = Some(longest))
    }
}

impl Registration {
    /// The profile whose defaults it has.
    pub fn profile(&self) -> Option<Profile> {
        self.settings().profile
    }

    /// The profile's requirements that these settings break, each with its id and its remedy.
    /// None without a profile.
    #[doc(hidden)]
    pub fn profile_gaps(&self, locations: &Locations) -> Vec<&'static str> {
        let settings = self.settings();
        if settings.profile.is_none() {
            return Vec::new();
        }
        let is_long = |text: &str| text.chars().count() > LONGEST_TEXT;
        let published = &settings.published;
        let mut texts = (published.entity_attributes.iter())
            .flat_map(|(name, value)| [name, value])
            .chain(published.requested_attributes.iter().map(|(name, _)| name))
            .chain(&settings.authn_contexts)
            .map(String::as_str)
            .chain([locations.acs(), locations.logout()]);
        let has_short_key = (self.signing_credentials().iter())
            .chain(self.decryption_credentials())
            .any(|credential| matches!(credential.key.kind(), KeyKind::Rsa { bits: ..2048 }));
        let is_post = |endpoint: Option<&Endpoint>| {
            endpoint.is_some_and(|endpoint| endpoint.binding() != Binding::Redirect)
        };
        let signs_otherwise = self.signature_algorithm().is_some_and(|algorithm| {
            algorithm.to_xml().pss().is_some()
                || algorithm.to_xml().hash() != sekisho_xml::Hash::Sha256
        });
        let entity_id = locations.entity_id();
        let skews = Duration::from_mins(3)..=Duration::from_mins(5);
        let gaps = [
            (
                !skews.contains(&settings.clock_skew),
                "SDP-G01: set clock-skew to between 3m and 5m",
            ),
            (
                texts.any(is_long),
                "SDP-G02: keep our URLs and published values within 256 characters",
            ),
            (
                is_long(entity_id) || url::Url::parse(entity_id).is_err(),
                "SDP-G04: make entity-id an absolute URI of at most 256 characters",
            ),
            (
                has_short_key,
                "SDP-MD06: use RSA keys of at least 2,048 bits",
            ),
            (
                self.decryption_credentials().is_empty(),
                "SDP-MD08: add decryption.credentials, with a certificate",
            ),
            (
                self.allows_legacy_algorithms() || signs_otherwise,
                "SDP-ALG01: sign with rsa-sha256 or ecdsa-sha256, and leave allow-legacy-algorithms off",
            ),
            (
                is_post(self.sso_endpoint()),
                "SDP-SP02: send AuthnRequests by Redirect, which the IdP must offer",
            ),
            (
                self.acs_binding() == Binding::Redirect,
                "SDP-SP08: set acs.binding to post",
            ),
            (
                !locations.acs().starts_with("https://"),
                "SDP-SP09: give the ACS an https URL",
            ),
            (
                settings.enforce_scopes == Some(false),
                "SDP-SP17: leave enforce-scopes on",
            ),
            (
                is_post(self.logout_endpoint()),
                "SDP-SP25: send logout messages by Redirect, which the IdP must offer",
            ),
            (
                !self.requires_signed_response(),
                "IIP-SP13: leave require-signed-response on",
            ),
        ];
        (gaps.into_iter())
            .filter_map(|(is_broken, gap)| is_broken.then_some(gap))
            .collect()
    }
}
