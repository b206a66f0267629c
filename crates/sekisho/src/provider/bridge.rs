//! What a bridge to another protocol, such as the OpenID provider, needs of a service provider.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use http::{Response, request::Parts};
use sekisho_core::{Registration, Timestamp};

use super::{ServiceProvider, ServiceProviderBuilder};
use crate::{
    Failure, SessionWatch,
    session::session_id,
    store::{Key, Store, StoreError},
    web::visit::Visit,
};

#[doc(hidden)]
impl ServiceProviderBuilder {
    /// A refused login that was to end at this path, with a query, goes there all the same, in
    /// place of our error page. `sekisho_refused=CODE.REFERENCE` is appended.
    pub fn return_refusals_to(mut self, path: impl Into<String>) -> Self {
        self.hooks.return_refusals_to = Some(path.into());
        self
    }

    /// Lets [`session_by_id`](ServiceProvider::session_by_id) follow a session to the same user's
    /// next one in that browser.
    pub fn follow_successors(mut self) -> Self {
        self.options.follow_successors = true;
        self
    }
}

#[doc(hidden)]
impl ServiceProvider {
    /// The session of a request's cookie, whatever the access rules say. It counts as activity.
    pub async fn session_of(&self, request: &Parts) -> Result<Option<SessionWatch>, Failure> {
        let visit = self.bodiless_visit(request)?;
        self.0.guard.users.session(&visit).await
    }

    /// The id of the session that a request's cookie names, live or not.
    pub fn cookie_session_id(&self, request: &Parts) -> Result<Option<String>, Failure> {
        let visit = self.bodiless_visit(request)?;
        Ok((visit.jar().session()).map(|token| session_id(token).to_string()))
    }

    /// A live session whose registration still stands. It does not count as activity.
    pub async fn session_by_id(&self, id: &str) -> Result<Option<SessionWatch>, Failure> {
        match Key::from_hex(id) {
            Some(id) => self.0.guard.users.by_id(id).await,
            None => Ok(None),
        }
    }

    /// The registration with this id.
    pub async fn registration_by_id(&self, id: &str) -> Result<Option<Registration>, Failure> {
        Ok(self.0.registry.repositories.find_by_id(id).await?)
    }

    /// The registration whose `domains` hold this address.
    pub async fn registration_for_address(
        &self,
        address: &str,
    ) -> Result<Option<Registration>, Failure> {
        self.0.registry.by_address(Some(address.trim())).await
    }

    /// Answers as the logout route does, and then sends the browser to `then`, which the caller
    /// vouches for. With `proven`, the id of a session that the request has shown a right to end,
    /// the user is not asked, and that session ends even without its cookie.
    pub async fn sign_out(
        &self,
        request: &Parts,
        proven: Option<&str>,
        then: Option<&str>,
    ) -> Response<Bytes> {
        let answer = async {
            let (visit, proven) = (
                self.bodiless_visit(request)?,
                proven.and_then(Key::from_hex),
            );
            self.0.logout_start.sign_out(&visit, proven, then).await
        };
        (answer.await).unwrap_or_else(|failure| {
            (self.0.reporter).report(failure, &request.headers, &request.extensions)
        })
    }

    /// Encrypts `value` into URL-safe text that any node can open, for the same `purpose` only.
    pub async fn seal(&self, purpose: &str, value: &[u8]) -> Result<String, StoreError> {
        Ok(self.0.sessions.sealing_key().await?.seal(purpose, value))
    }

    /// The inverse of [`seal`](Self::seal).
    pub async fn unseal(&self, purpose: &str, text: &str) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.0.sessions.sealing_key().await?.open(purpose, text))
    }

    /// The store, and how long a call to it may take.
    pub fn store(&self) -> (Arc<dyn Store>, Duration) {
        self.0.sessions.store()
    }

    /// The clock. It does not keep the service provider alive.
    pub fn clock(&self) -> Arc<dyn Fn() -> Timestamp + Send + Sync> {
        let clock = self.0.guard.clock.clone();
        Arc::new(move || clock.now())
    }

    fn bodiless_visit(&self, request: &Parts) -> Result<Visit, Failure> {
        let (site, look) = (self.0.site.clone(), self.0.look.clone());
        let base = (site.hosts.for_request(&request.uri, &request.headers)?).into_owned();
        Ok(Visit::new(site, look, base, request.clone(), Bytes::new()))
    }
}
