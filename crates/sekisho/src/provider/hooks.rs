//! The steps that an application can add to or replace. None of them can skip a signature.

use std::sync::Arc;

use bytes::Bytes;
use http::{Response, request::Parts};
use sekisho_core::{
    AuthnRequest, Error, IncomingMessage, LogoutRequest, LogoutResponse, OwnMetadata, Registration,
    XmlElement,
};

use super::ServiceProviderBuilder;
use crate::{
    Failure, LoginPage, Lookup, Principal, SessionEnd, SignedIn,
    session::EndHook,
    web::{exchange::Resolver, login, logout, metadata, pages::FailureHandler},
};

#[derive(Default)]
pub(super) struct Hooks {
    pub(super) resolve_registration: Option<Box<Resolver>>,
    pub(super) on_failure: Option<Box<FailureHandler>>,
    pub(super) on_session_end: Option<Arc<EndHook>>,
    pub(super) return_refusals_to: Option<String>,
    pub(super) login: login::Hooks,
    pub(super) logout: logout::Hooks,
    pub(super) metadata: metadata::Hooks,
}

/// Extension points. Customizers, validators and converters add up and run in order; each of the
/// others replaces the one before.
impl ServiceProviderBuilder {
    /// Chooses the registration for a request, by its id. `None` leaves the choice to the path, the
    /// pending login and the Issuer. A session from another registration than the chosen one
    /// counts as signed out. It runs for every request.
    pub fn resolve_registration(
        mut self,
        resolve: impl Fn(&Lookup<'_>) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.hooks.resolve_registration = Some(Box::new(resolve));
        self
    }

    /// Changes each AuthnRequest, given the request to the authenticate route.
    pub fn customize_authn_request(
        mut self,
        customize: impl Fn(&mut AuthnRequest, &Parts) + Send + Sync + 'static,
    ) -> Self {
        self.hooks
            .login
            .customize_authn_request
            .push(Box::new(customize));
        self
    }

    /// Takes the response out of a request to the ACS and its body, in place of the standard form.
    pub fn extract_response(
        mut self,
        extract: impl Fn(&Parts, &[u8]) -> Result<IncomingMessage, Error> + Send + Sync + 'static,
    ) -> Self {
        self.hooks.login.extract_response = Some(Box::new(extract));
        self
    }

    /// Adds a check of the Response, which runs after all of ours have passed.
    pub fn validate_response(
        mut self,
        validate: impl Fn(XmlElement<'_>, &Registration) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Self {
        self.hooks.login.validate_response.push(Box::new(validate));
        self
    }

    /// Adds a check of each verified and decrypted assertion, which runs after all of ours have passed.
    pub fn validate_assertion(
        mut self,
        validate: impl Fn(XmlElement<'_>, &Registration) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Self {
        self.hooks.login.validate_assertion.push(Box::new(validate));
        self
    }

    /// Turns the validated user into the application's own, or refuses the login. The registration
    /// and the issuer must stay as they are.
    pub fn convert_principal<F>(
        mut self,
        convert: impl Fn(Principal) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Principal, Error>> + Send + 'static,
    {
        self.hooks
            .login
            .convert_principal
            .push(Box::new(move |principal| Box::pin(convert(principal))));
        self
    }

    /// Answers a successful login, in place of the redirect. The session cookie is added to it,
    /// unless its status is 400 or above, which ends the new session.
    pub fn on_success<F>(mut self, handle: impl Fn(SignedIn) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Response<Bytes>> + Send + 'static,
    {
        self.hooks.login.on_success = Some(Box::new(move |signed_in| Box::pin(handle(signed_in))));
        self
    }

    /// Hears of each login that the audit log tells of, failed ones too. It must not block. Several
    /// such hooks run in order.
    #[doc(hidden)]
    pub fn on_login(
        mut self,
        observe: impl Fn(&crate::LoginOutcome<'_>) + Send + Sync + 'static,
    ) -> Self {
        self.hooks.login.on_login.push(Box::new(observe));
        self
    }

    /// Answers every failure, in place of our error page. The log line is written either way.
    pub fn on_failure(
        mut self,
        handle: impl Fn(&Failure) -> Response<Bytes> + Send + Sync + 'static,
    ) -> Self {
        self.hooks.on_failure = Some(Box::new(handle));
        self
    }

    /// Renders the login page, in place of our picker.
    pub fn login_page(
        mut self,
        render: impl Fn(&LoginPage) -> Response<Bytes> + Send + Sync + 'static,
    ) -> Self {
        self.hooks.login.login_page = Some(Box::new(render));
        self
    }

    /// Changes our metadata before it is signed.
    pub fn customize_metadata(
        mut self,
        customize: impl Fn(&mut OwnMetadata) + Send + Sync + 'static,
    ) -> Self {
        self.hooks
            .metadata
            .customize_metadata
            .push(Box::new(customize));
        self
    }

    /// Changes or replaces the HTTP response that carries our metadata.
    pub fn metadata_response(
        mut self,
        map: impl Fn(Response<Bytes>, &Parts) -> Response<Bytes> + Send + Sync + 'static,
    ) -> Self {
        self.hooks.metadata.metadata_response = Some(Box::new(map));
        self
    }

    /// Changes each LogoutRequest that we send.
    pub fn customize_logout_request(
        mut self,
        customize: impl Fn(&mut LogoutRequest, &Principal) + Send + Sync + 'static,
    ) -> Self {
        self.hooks
            .logout
            .customize_logout_request
            .push(Box::new(customize));
        self
    }

    /// Changes each LogoutResponse that we send, given the users of the sessions that were ended.
    pub fn customize_logout_response(
        mut self,
        customize: impl Fn(&mut LogoutResponse, &[Principal]) + Send + Sync + 'static,
    ) -> Self {
        self.hooks
            .logout
            .customize_logout_response
            .push(Box::new(customize));
        self
    }

    /// Runs once for each session that ends, on one node, whatever the cause. A logout waits for
    /// it; a time-out is reported a minute or two late. Several such hooks run in order.
    pub fn on_session_end<F>(
        mut self,
        handle: impl Fn(SessionEnd) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let (earlier, handle) = (self.hooks.on_session_end.take(), Arc::new(handle));
        self.hooks.on_session_end = Some(Arc::new(move |end| {
            let (earlier, handle) = (earlier.clone(), handle.clone());
            Box::pin(async move {
                if let Some(earlier) = earlier {
                    earlier(end.clone()).await;
                }
                handle(end).await;
            })
        }));
        self
    }

    /// Answers a finished logout, in place of the redirect. When it is not certain that the IdP's
    /// session ended too, our own page says so, and takes only this answer's cookies.
    pub fn after_logout(
        mut self,
        respond: impl Fn(&Parts) -> Response<Bytes> + Send + Sync + 'static,
    ) -> Self {
        self.hooks.logout.after_logout = Some(Box::new(respond));
        self
    }
}
