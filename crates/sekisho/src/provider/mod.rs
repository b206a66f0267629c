//! The service provider: what an application holds.

mod assemble;
mod bridge;
mod builder;
mod hooks;
mod lookup;
mod pages;
mod requests;
mod test_login;

use std::{fmt, sync::Arc};

use http::{HeaderMap, Uri};
use sekisho_core::{BaseUrl, Locations, Registration};

pub use self::builder::ServiceProviderBuilder;
use self::hooks::Hooks;
use crate::{
    EndCause, SessionInfo,
    setup_error::{Problem, SetupError},
    store::StoreError,
    web::routing::Router,
};

/// A SAML service provider. Clones share everything.
#[derive(Clone)]
pub struct ServiceProvider(pub(crate) Arc<Router>);

impl ServiceProvider {
    /// Starts a service provider in code.
    pub fn builder() -> ServiceProviderBuilder {
        ServiceProviderBuilder::new()
    }

    /// Whether the store answers and can be written. An unreachable IdP does not count, since others may work.
    pub async fn is_ready(&self) -> bool {
        self.0.is_ready().await
    }

    /// The registrations that the repositories list and can load right now.
    pub async fn registrations(&self) -> Vec<Registration> {
        self.0
            .registry
            .repositories
            .list()
            .await
            .unwrap_or_default()
    }

    /// A registration's entity id and URLs, as its IdP must know them.
    ///
    /// # Errors
    /// When neither a base URL nor an allowed host says what our address is.
    pub fn locations(&self, registration: &Registration) -> Result<Locations, SetupError> {
        let base = self.0.site.hosts.main()?;
        Ok(self.0.registry.locations(registration, base))
    }

    /// Like [`locations`](Self::locations), for a request to `url`.
    ///
    /// It is no check of the host: a foreign one gets the base URL's locations, as a request for
    /// it would. `None` only if such a request is refused, because there is no base URL or because
    /// hosts are named, in [`application_hosts`](ServiceProviderBuilder::application_hosts) or a rule.
    pub fn locations_at(&self, registration: &Registration, url: &Uri) -> Option<Locations> {
        let base = self.0.site.hosts.for_request(url, &HeaderMap::new()).ok()?;
        Some(self.0.registry.locations(registration, &base))
    }

    /// Our address: the base URL, or else the first allowed host.
    pub fn base_url(&self) -> Option<&BaseUrl> {
        self.0.site.hosts.main().ok()
    }

    /// Our metadata, for one registration or for all, as the metadata routes serve it.
    ///
    /// # Errors
    /// When our address is not configured, there is no such registration, or signing fails.
    pub async fn metadata(&self, registration_id: Option<&str>) -> Result<String, SetupError> {
        let base = self.0.site.hosts.main()?;
        (self.0.publisher.own_metadata(base, registration_id).await)
            .map_err(|failure| Problem::Metadata(failure.message().to_owned()).into())
    }

    /// Where an IdP fetches our metadata for a registration. `None` if our address is not configured.
    #[doc(hidden)]
    pub fn metadata_url(&self, registration_id: &str) -> Option<String> {
        let mut url = url::Url::parse(&format!(
            "{}{}",
            self.base_url()?,
            self.0.site.routes.metadata
        ))
        .ok()?;
        url.path_segments_mut().ok()?.push(registration_id);
        Some(url.into())
    }

    /// A user's live sessions.
    ///
    /// # Errors
    /// When the store does not answer.
    pub async fn sessions(
        &self,
        registration_id: &str,
        name: &str,
    ) -> Result<Vec<SessionInfo>, StoreError> {
        self.0.sessions.list(registration_id, name).await
    }

    /// Ends one session, on every node within a second. Returns whether it existed.
    ///
    /// # Errors
    /// When the store does not answer.
    pub async fn revoke_session(&self, session_id: &str) -> Result<bool, StoreError> {
        self.0.sessions.revoke(session_id).await
    }

    /// Ends all of a user's sessions, and returns how many there were.
    ///
    /// # Errors
    /// When the store does not answer.
    pub async fn revoke_sessions(
        &self,
        registration_id: &str,
        name: &str,
    ) -> Result<usize, StoreError> {
        let ended = (self.0.sessions).end_all(registration_id, name, EndCause::Revoked, None);
        Ok(ended.await?.len())
    }
}

impl fmt::Debug for ServiceProvider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServiceProvider").finish_non_exhaustive()
    }
}
