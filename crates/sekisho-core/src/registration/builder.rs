//! Building a registration by hand, from metadata, or from both.

use std::{fmt, sync::Arc, time::Duration};

use super::{
    Inner, Registration, RegistrationError, Settings, check, error::Problem, explicit::ExplicitIdp,
    federation,
};
use crate::{
    Binding, Certificate, Credential, IdentityProvider, PrivateKey, SignatureAlgorithm,
    identity_provider::Description, max_validity::Term, names,
};

/// Builds a [`Registration`]. Clone it to share our side among several IdPs.
///
/// Our entity id and locations may hold Spring's placeholders: `{baseUrl}`, `{baseScheme}`,
/// `{baseHost}`, `{basePort}`, `{basePath}`, `{registrationId}`, `{relyingPartyEntityId}`,
/// `{assertingPartyEntityId}` and `{entityId}` (the IdP's).
#[derive(Clone)]
#[must_use]
pub struct RegistrationBuilder {
    id: String,
    settings: Arc<Settings>,
    metadata: Option<IdentityProvider>,
    /// Of the document that `metadata` came from.
    term: Option<Term>,
    explicit: ExplicitIdp,
}

impl RegistrationBuilder {
    pub(super) fn new(id: String) -> Self {
        Self {
            id,
            settings: Arc::default(),
            metadata: None,
            term: None,
            explicit: ExplicitIdp::default(),
        }
    }

    /// Replaces the id, in a cloned builder.
    pub fn id(mut self, id: impl Into<String>) -> Self {
        self.id = id.into();
        self
    }

    /// Our entity id. Default: `{baseUrl}/saml2/service-provider-metadata/{registrationId}`.
    pub fn entity_id(self, template: impl Into<String>) -> Self {
        self.set(|settings| settings.entity_id = Some(template.into()))
    }

    /// Where responses arrive. Default: `{baseUrl}/login/saml2/sso/{registrationId}`.
    pub fn acs_location(self, template: impl Into<String>) -> Self {
        self.set(|settings| settings.acs_location = Some(template.into()))
    }

    /// How the IdP is asked to send responses. Default: POST.
    pub fn acs_binding(self, binding: Binding) -> Self {
        self.set(|settings| settings.acs_binding = binding)
    }

    /// Where logout requests arrive. Default: `{baseUrl}/logout/saml2/slo/{registrationId}`.
    pub fn logout_location(self, template: impl Into<String>) -> Self {
        self.set(|settings| settings.logout_location = Some(template.into()))
    }

    /// Where logout responses arrive. Default: the logout location.
    pub fn logout_response_location(self, template: impl Into<String>) -> Self {
        self.set(|settings| settings.logout_response_location = Some(template.into()))
    }

    /// The binding that our metadata lists first for logout; both are accepted. Default: POST.
    pub fn logout_binding(self, binding: Binding) -> Self {
        self.set(|settings| settings.logout_binding = Some(binding))
    }

    /// Adds a signing credential. The first signs; all are published, which allows a rollover.
    pub fn signing_credential(self, credential: Credential) -> Self {
        self.set(|settings| settings.signing_credentials.push(credential))
    }

    /// Adds a decryption credential. All are tried and published.
    pub fn decryption_credential(self, credential: Credential) -> Self {
        self.set(|settings| {
            settings.decryption_keys.push(credential.key.clone());
            settings.decryption_credentials.push(credential);
        })
    }

    /// Adds a decryption key that is tried but not published, such as one that is being retired.
    pub fn decryption_key(self, key: PrivateKey) -> Self {
        self.set(|settings| settings.decryption_keys.push(key.operations()))
    }

    /// The algorithm to sign with, whatever the IdP's metadata prefers.
    pub fn signature_algorithm(self, algorithm: SignatureAlgorithm) -> Self {
        self.set(|settings| settings.signature_algorithm = Some(algorithm))
    }

    /// The NameID format to ask for and to publish: a URI, or the last word of a standard one.
    /// Default: the IdP chooses.
    ///
    /// Okta, when it checks signed requests, needs this to be the application's Name ID format.
    pub fn name_id_format(self, format: impl Into<String>) -> Self {
        self.set(|settings| settings.name_id_format = Some(names::name_id_format(format.into())))
    }

    /// Whether the IdP may make a new identifier for the user. Without a format, it sends a
    /// NameIDPolicy that has none. Default: true with any format but transient, and otherwise unsaid.
    pub fn allow_create(self, allow: bool) -> Self {
        self.set(|settings| settings.allow_create = Some(allow))
    }

    /// The name that the picker shows.
    pub fn display_name(self, name: impl Into<String>) -> Self {
        self.set(|settings| settings.display_name = Some(name.into()))
    }

    /// Asks for a fresh login every time, and refuses an older one, unsolicited ones too.
    pub fn force_authn(self, force: bool) -> Self {
        self.set(|settings| settings.force_authn = force)
    }

    /// Asks for one of these authentication contexts, and refuses any other, in unsolicited logins too.
    pub fn authn_contexts(self, class_refs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.set(|settings| {
            settings.authn_contexts = class_refs.into_iter().map(Into::into).collect()
        })
    }

    /// Takes the user's name from this attribute's first value. The NameID is then optional.
    pub fn principal_attribute(self, name: impl Into<String>) -> Self {
        self.principal_attributes([name])
    }

    /// Takes the user's name from the first of these attributes that has a value. They share one
    /// set of names, so no user may be able to choose a value of one that another has.
    pub fn principal_attributes(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.set(|settings| {
            settings.principal_attributes = names.into_iter().map(Into::into).collect()
        })
    }

    /// Makes each value of this attribute an authority, beside `ROLE_USER`.
    pub fn authorities_attribute(self, name: impl Into<String>) -> Self {
        self.authorities_attributes([name])
    }

    /// Makes each value of all these attributes an authority, beside `ROLE_USER`.
    pub fn authorities_attributes(
        self,
        names: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.set(|settings| {
            settings.authorities.attributes = names.into_iter().map(Into::into).collect()
        })
    }

    /// Splits a value that holds several groups, and trims the pieces. No group's name may hold it.
    pub fn authorities_separator(self, separator: impl Into<String>) -> Self {
        self.set(|settings| settings.authorities.separator = Some(separator.into()))
    }

    /// Gives the members of `group`, a value of an authorities attribute, these authorities in its
    /// place. Calls add up, and groups that none names stay authorities themselves.
    pub fn map_group(
        self,
        group: impl Into<String>,
        authorities: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.set(|settings| {
            let mapped = settings
                .authorities
                .by_group
                .entry(group.into())
                .or_default();
            mapped.extend(authorities.into_iter().map(Into::into));
        })
    }

    /// Keeps the line breaks and indentation around a NameID or attribute value that stands on lines
    /// of its own. Other spaces are always kept. Default: false.
    pub fn keep_indentation(self, keep: bool) -> Self {
        self.set(|settings| settings.keep_indentation = keep)
    }

    /// Ignores when the IdP wants the session to end, for one that allows only minutes. Our own
    /// time-outs still hold. Default: false.
    pub fn ignore_session_not_on_or_after(self, ignore: bool) -> Self {
        self.set(|settings| settings.ignore_session_not_on_or_after = ignore)
    }

    /// Whether the IdP may start a login. Default: true.
    pub fn allow_unsolicited(self, allow: bool) -> Self {
        self.set(|settings| settings.allow_unsolicited = allow)
    }

    /// Accepts unsigned logout messages, so that whoever knows a NameID can sign that user out.
    /// Default: false.
    pub fn allow_unsigned_logout(self, allow: bool) -> Self {
        self.set(|settings| settings.allow_unsigned_logout = allow)
    }

    /// Accepts an unsigned answer to our own LogoutRequest, which ends no session. The IdP's
    /// LogoutRequests must still be signed. Default: false.
    pub fn allow_unsigned_logout_response(self, allow: bool) -> Self {
        self.set(|settings| settings.allow_unsigned_logout_response = allow)
    }

    /// Sends no LogoutRequests, for an IdP whose advertised endpoint is broken. The user then stays
    /// signed in there. The IdP's own requests are still taken and answered. Default: false.
    pub fn local_logout(self, local: bool) -> Self {
        self.set(|settings| settings.local_logout = local)
    }

    /// Refuses a Response without a signature of its own, before anything in it is decrypted.
    /// Otherwise anyone can take that signature off and have us decrypt a forged ciphertext.
    /// Default: false, as many IdPs sign only the assertion.
    pub fn require_signed_response(self, require: bool) -> Self {
        self.set(|settings| settings.require_signed_response = Some(require))
    }

    /// Refuses an assertion without a signature of its own, and says so in our metadata
    /// (`WantAssertionsSigned`). Default: false.
    pub fn require_signed_assertions(self, require: bool) -> Self {
        self.set(|settings| settings.require_signed_assertions = require)
    }

    /// Accepts SHA-1, RSA keys under 2,048 bits, RSA-1_5 and 3DES. Default: false.
    pub fn allow_legacy_algorithms(self, allow: bool) -> Self {
        self.set(|settings| settings.policy = settings.policy.with_legacy(allow))
    }

    /// Drops scoped identifiers that lie outside the IdP's `shibmd:Scope` values. Default: whenever
    /// the IdP's metadata has any.
    pub fn enforce_scopes(self, enforce: bool) -> Self {
        self.set(|settings| settings.enforce_scopes = Some(enforce))
    }

    /// How far the IdP's clock may differ from ours, in messages and metadata. Default: 5 minutes.
    pub fn clock_skew(self, skew: Duration) -> Self {
        self.set(|settings| settings.clock_skew = skew)
    }

    /// The IdP as its metadata describes it. The methods below override it, in whichever order
    /// they are called; certificates are added to it.
    pub fn identity_provider(mut self, idp: IdentityProvider) -> Self {
        (self.metadata, self.term) = (Some(idp), None);
        self
    }

    /// The IdP's entity id.
    pub fn idp_entity_id(mut self, entity_id: impl Into<String>) -> Self {
        self.explicit.entity_id = Some(entity_id.into());
        self
    }

    /// Where AuthnRequests go.
    pub fn sso_url(mut self, url: impl Into<String>) -> Self {
        self.explicit.sso.url = Some(url.into());
        self
    }

    /// How AuthnRequests are sent. Default: as the metadata's first endpoint, else Redirect.
    pub fn sso_binding(mut self, binding: Binding) -> Self {
        self.explicit.sso.binding = Some(binding);
        self
    }

    /// Whether to sign AuthnRequests. Default: as the metadata asks; without metadata, true.
    pub fn sign_requests(mut self, sign: bool) -> Self {
        self.explicit.sign_requests = Some(sign);
        self
    }

    /// Where logout requests go.
    pub fn idp_logout_url(mut self, url: impl Into<String>) -> Self {
        self.explicit.logout.url = Some(url.into());
        self
    }

    /// Where logout responses go. Default: the logout URL.
    pub fn idp_logout_response_url(mut self, url: impl Into<String>) -> Self {
        self.explicit.logout.response_url = Some(url.into());
        self
    }

    /// How logout messages are sent. Default: as the metadata's first endpoint, else Redirect.
    pub fn idp_logout_binding(mut self, binding: Binding) -> Self {
        self.explicit.logout.binding = Some(binding);
        self
    }

    /// Where artifacts are resolved, in place of the metadata's services.
    pub fn artifact_resolution_url(mut self, url: impl Into<String>) -> Self {
        self.explicit.artifact_url = Some(url.into());
        self
    }

    /// Adds a certificate to verify the IdP's signatures with.
    pub fn verification_certificate(mut self, certificate: Certificate) -> Self {
        self.explicit.signing_certificates.push(certificate);
        self
    }

    /// Adds a certificate that the IdP accepts encrypted content for.
    pub fn encryption_certificate(mut self, certificate: Certificate) -> Self {
        self.explicit.encryption_certificates.push(certificate);
        self
    }

    /// The scopes of the IdP's identifiers, in place of those that its metadata claims.
    pub fn idp_scopes(mut self, domains: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.explicit.scopes = Some(domains.into_iter().map(Into::into).collect());
        self.set(|settings| {
            settings.enforce_scopes.get_or_insert(true);
        })
    }

    /// Makes this the template for the members of a federation, which is named by the id so far.
    ///
    /// Whatever id a member then gets, all have one entity id, in which `{registrationId}` is the
    /// federation's name, and one ACS and logout URL without an id. Scopes are enforced unless that
    /// was turned off.
    ///
    /// # Errors
    /// When a setting describes a single IdP, or a location would differ between members.
    pub fn for_federation(self) -> Result<Self, RegistrationError> {
        let id = self.id.clone();
        match federation::check(&id, &self.settings, &self.explicit) {
            Ok(()) => Ok(self.set(|settings| {
                settings.federation = Some(id);
                settings.display_name = None;
                settings.enforce_scopes.get_or_insert(true);
            })),
            Err(problem) => Err(RegistrationError { id, problem }),
        }
    }

    /// The id so far.
    pub fn get_id(&self) -> &str {
        &self.id
    }

    /// The IdP's entity id, if one was set. It selects the IdP from an aggregate.
    pub fn get_idp_entity_id(&self) -> Option<&str> {
        self.explicit.entity_id.as_deref()
    }

    /// The clock skew so far.
    #[doc(hidden)]
    pub fn get_clock_skew(&self) -> Duration {
        self.settings.clock_skew
    }

    /// Checks the settings and makes the registration.
    ///
    /// # Errors
    /// When the IdP lacks an entity id, a certificate or an SSO URL, when requests are to be signed
    /// without a key, or when a URL or key is unusable.
    pub fn build(self) -> Result<Registration, RegistrationError> {
        self.finish(true)
    }

    /// Makes a registration for validating responses only, which needs no SSO URL and no signing key.
    ///
    /// # Errors
    /// When the IdP lacks an entity id or a certificate, or when a URL or key is unusable.
    pub fn build_for_validation(self) -> Result<Registration, RegistrationError> {
        self.finish(false)
    }

    /// Makes a registration of our side alone, for publishing our metadata before the IdP is known.
    /// It trusts no key, so nobody can sign in through it.
    ///
    /// # Errors
    /// When a URL or key of ours is unusable.
    pub fn build_for_metadata(self) -> Result<Registration, RegistrationError> {
        let Self {
            id,
            settings,
            explicit,
            ..
        } = self;
        if let Err(problem) = check::our_side(&id, &settings).and(check::our_keys(&settings)) {
            return Err(RegistrationError { id, problem });
        }
        let idp = Description {
            entity_id: explicit.entity_id.unwrap_or_default(),
            wants_signed_requests: explicit.sign_requests.unwrap_or(false),
            ..Description::default()
        };
        Ok(Registration(Arc::new(Inner {
            id,
            settings,
            idp: IdentityProvider(Arc::new(idp)),
            trusted: Vec::new(),
        })))
    }

    pub(super) fn from_registration(registration: &Registration) -> Self {
        let Inner {
            id, settings, idp, ..
        } = &*registration.0;
        Self {
            id: id.clone(),
            settings: settings.clone(),
            metadata: Some(idp.clone()),
            term: None,
            explicit: ExplicitIdp::default(),
        }
    }

    pub(crate) fn has_verification_certificate(&self) -> bool {
        !self.explicit.signing_certificates.is_empty()
    }

    pub(crate) fn with_term(mut self, term: Term) -> Self {
        self.term = Some(term);
        self
    }

    pub(crate) fn has_sso_url(&self) -> bool {
        self.explicit.sso.url.is_some()
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(super) fn set(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(Arc::make_mut(&mut self.settings));
        self
    }

    fn finish(self, sends: bool) -> Result<Registration, RegistrationError> {
        let Self {
            id,
            settings,
            metadata,
            term,
            explicit,
        } = self;
        let checked = explicit
            .apply(metadata, settings.preferred_binding())
            .and_then(|idp| {
                check::our_side(&id, &settings)?;
                if let Some(term) = term {
                    (term.require(settings.max_validity(), settings.clock_skew))
                        .map_err(|why| Problem::Refused(why.to_string()))?;
                }
                check::can_verify(&idp)?;
                if sends {
                    check::can_send(&settings, &idp)?;
                }
                Ok(idp)
            });
        match checked {
            Ok(idp) => {
                let trusted = idp
                    .signing_certificates()
                    .iter()
                    .map(|certificate| certificate.0.clone())
                    .collect();
                Ok(Registration(Arc::new(Inner {
                    id,
                    settings,
                    idp,
                    trusted,
                })))
            }
            Err(problem) => Err(RegistrationError { id, problem }),
        }
    }
}

impl fmt::Debug for RegistrationBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RegistrationBuilder")
            .field("id", &self.id)
            .finish_non_exhaustive()
    }
}
