//! Where registrations come from.

mod all;
mod caching;
mod in_memory;
mod index;
mod memo;

use std::{any::Any, fmt, sync::Arc};

use async_trait::async_trait;
use sekisho_core::{Registration, ServedPath};

pub(crate) use self::{all::Repositories, index::Index};
pub use self::{caching::CachingRepository, in_memory::InMemoryRepository};

/// A source of registrations.
///
/// `find_by_id` is called for every signed-in request, so that removing a registration ends its
/// sessions' access, and `list` for every anonymous one. Wrap a slow repository in a
/// [`CachingRepository`].
#[async_trait]
pub trait RegistrationRepository: Any + Send + Sync {
    /// The registration with this id.
    async fn find_by_id(&self, id: &str) -> Result<Option<Registration>, RepositoryError>;

    /// The registrations for the IdP with this entity id.
    async fn find_by_idp_entity_id(
        &self,
        entity_id: &str,
    ) -> Result<Vec<Registration>, RepositoryError>;

    /// The registration whose `domains` hold this one, which is in lower case and punycode.
    /// Default: none.
    async fn find_by_domain(&self, domain: &str) -> Result<Option<Registration>, RepositoryError> {
        let _ = domain;
        Ok(None)
    }

    /// Our side of a registration, where its metadata is needed before anyone can sign in through
    /// it. Default: none, so that `find_by_id` is asked.
    #[doc(hidden)]
    async fn find_published(&self, id: &str) -> Result<Option<Registration>, RepositoryError> {
        let _ = id;
        Ok(None)
    }

    /// Whether it holds customers, who are found by their users' e-mail addresses and never listed.
    /// They cannot have the id of a registration or federation in the settings. Default: false.
    fn has_unlisted(&self) -> bool {
        false
    }

    /// Whether this id is the repository's, even while it cannot load the registration.
    /// Default: false.
    #[doc(hidden)]
    fn reserves(&self, id: &str) -> bool {
        let _ = id;
        false
    }

    /// The registrations that the picker shows to anyone. Default: none.
    async fn list(&self) -> Result<Arc<[Registration]>, RepositoryError> {
        Ok(Arc::default())
    }

    /// The registrations that our own metadata describes. Default: those listed.
    async fn published(&self) -> Result<Arc<[Registration]>, RepositoryError> {
        self.list().await
    }

    /// Paths to serve beside the [`Routes`](crate::Routes), for registrations that set their own
    /// ACS or logout location. Called for every request. Default: none.
    fn served_paths(&self) -> Arc<[ServedPath]> {
        Arc::default()
    }

    /// Called when a message for this registration is signed by an unknown key. Anyone can cause
    /// that, so limit the rate. Returns whether the registration changed. Default: false.
    async fn refresh(&self, id: &str) -> bool {
        let _ = id;
        false
    }
}

#[async_trait]
impl<R: RegistrationRepository + ?Sized> RegistrationRepository for Arc<R> {
    async fn find_by_id(&self, id: &str) -> Result<Option<Registration>, RepositoryError> {
        R::find_by_id(self, id).await
    }

    async fn find_by_idp_entity_id(
        &self,
        entity_id: &str,
    ) -> Result<Vec<Registration>, RepositoryError> {
        R::find_by_idp_entity_id(self, entity_id).await
    }

    async fn find_by_domain(&self, domain: &str) -> Result<Option<Registration>, RepositoryError> {
        R::find_by_domain(self, domain).await
    }

    async fn find_published(&self, id: &str) -> Result<Option<Registration>, RepositoryError> {
        R::find_published(self, id).await
    }

    fn has_unlisted(&self) -> bool {
        R::has_unlisted(self)
    }

    fn reserves(&self, id: &str) -> bool {
        R::reserves(self, id)
    }

    async fn list(&self) -> Result<Arc<[Registration]>, RepositoryError> {
        R::list(self).await
    }

    async fn published(&self) -> Result<Arc<[Registration]>, RepositoryError> {
        R::published(self).await
    }

    fn served_paths(&self) -> Arc<[ServedPath]> {
        R::served_paths(self)
    }

    async fn refresh(&self, id: &str) -> bool {
        R::refresh(self, id).await
    }
}

/// A repository could not answer. The request gets 503, and the log gets this text.
#[derive(Clone, thiserror::Error)]
#[error(transparent)]
pub struct RepositoryError(Arc<dyn std::error::Error + Send + Sync>);

impl fmt::Debug for RepositoryError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl RepositoryError {
    /// Wraps the cause.
    pub fn new(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self(Arc::from(cause.into()))
    }
}
