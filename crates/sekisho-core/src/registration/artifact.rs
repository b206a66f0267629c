//! The settings of the artifact binding.

use std::{net::IpAddr, sync::Arc, time::Duration};

use super::{Registration, RegistrationBuilder, Settings, error::Problem};
use crate::{BackChannel, Binding, Certificate, Credential, IdentityProvider, PrivateKey, Reach};

impl RegistrationBuilder {
    /// The longest that the IdP may take to resolve an artifact. Default: 10 seconds.
    pub fn artifact_timeout(self, timeout: Duration) -> Self {
        self.set(|settings| settings.back_channel.timeout = timeout)
    }

    /// The TLS client certificate that we show when we resolve an artifact, with any intermediate
    /// certificates. Default: none.
    pub fn artifact_client_certificate(
        self,
        key: PrivateKey,
        chain: impl IntoIterator<Item = Certificate>,
    ) -> Self {
        let mut chain: Vec<_> = chain.into_iter().collect();
        chain.sort_by_cached_key(|certificate| !is_for(&key, certificate));
        self.set(|settings| settings.back_channel.client_certificate = Some((key, chain)))
    }

    /// Resolves artifacts only at addresses for which `allow` is true. Use it for XML or URLs that
    /// tenants supply. The address rules of a metadata source hold without it.
    pub fn restrict_artifact_addresses(
        self,
        allow: impl Fn(IpAddr) -> bool + Send + Sync + 'static,
    ) -> Self {
        let narrower = Reach::default().restricted(Arc::new(allow));
        self.set(|settings| settings.back_channel.reach.narrow(&narrower))
    }
}

impl Registration {
    /// How artifacts are resolved, within the reach of both the settings and the metadata's source.
    #[doc(hidden)]
    pub fn back_channel(&self) -> BackChannel {
        let mut channel = self.settings().back_channel.clone();
        channel.reach.narrow(&self.idp().0.reach);
        channel
    }
}

pub(super) fn check_our_side(settings: &Settings) -> Result<(), Problem> {
    if settings.logout_binding == Some(Binding::Artifact) {
        return Err(Problem::OnlyForResponses("singlelogout"));
    }
    match &settings.back_channel.client_certificate {
        Some((key, chain)) if !chain.first().is_some_and(|own| is_for(key, own)) => {
            Err(Problem::ClientCertificate)
        }
        _ => Ok(()),
    }
}

pub(super) fn has_key(settings: &Settings) -> Result<(), Problem> {
    match settings.acs_binding {
        Binding::Artifact if settings.signing_credentials.is_empty() => Err(Problem::NoResolveKey),
        _ => Ok(()),
    }
}

pub(super) fn can_resolve(settings: &Settings, idp: &IdentityProvider) -> Result<(), Problem> {
    has_key(settings)?;
    match settings.acs_binding {
        Binding::Artifact if idp.0.artifact_services.is_empty() => Err(Problem::NoArtifactService),
        _ => Ok(()),
    }
}

fn is_for(key: &PrivateKey, certificate: &Certificate) -> bool {
    Credential::new(key.clone(), certificate.clone()).is_ok()
}
