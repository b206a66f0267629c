//! The OpenID provider: what a server holds.

use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use bytes::Bytes;
use http::{HeaderMap, Request, Response, header::AUTHORIZATION, request::Parts};
use http_body::Body;
use sekisho::{ServiceProvider, ServiceProviderBuilder, SessionWatch, SetupError};

use crate::{
    OidcSettings,
    back_channel::BackChannel,
    endpoints::{self, Route},
    grants::{
        Grants, Records,
        token::{AccessToken, Token},
    },
    keys::Keys,
    protocol::paths,
    provider::Provider,
};

/// An OpenID provider. Clones share everything, and all that lasts is in the store, so a reload
/// simply starts another.
#[derive(Clone)]
pub struct Oidc(Arc<Provider>);

impl OidcSettings {
    /// Builds the service provider, with the hooks that we need, and an OpenID provider on top of it.
    ///
    /// # Errors
    /// As for [`ServiceProviderBuilder::build`].
    pub fn start(&self, builder: ServiceProviderBuilder) -> Result<Oidc, SetupError> {
        for warning in self.warnings() {
            tracing::warn!("{warning}");
        }
        let settings = self.0.clone();
        let authorize = format!("{}{}", settings.base.path(), paths::AUTHORIZE);
        let back_channel = Arc::new(OnceLock::<Arc<BackChannel>>::new());
        let listening = back_channel.clone();
        let saml = (builder.return_refusals_to(authorize.clone()))
            .follow_successors()
            .customize_authn_request(move |request, parts| {
                endpoints::shape_login(request, parts, &authorize);
            })
            .on_session_end(move |end| {
                if let Some(back_channel) = listening.get() {
                    back_channel.announce(&end);
                }
                async {}
            })
            .build()?;

        let records = Records::of(&saml);
        let keys = Arc::new(Keys::new(settings.keys.clone(), records.clone()));
        let back_channel = back_channel.get_or_init(|| {
            Arc::new(BackChannel::new(
                settings.clone(),
                records.clone(),
                keys.clone(),
            ))
        });
        // Making keys takes a moment, which the first login should not wait for.
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            let keys = keys.clone();
            runtime.spawn(async move { keys.current().await.is_ok() });
        }
        Ok(Oidc(Arc::new(Provider {
            grants: Grants::new(records.clone()),
            back_channel: back_channel.clone(),
            settings,
            saml,
            records,
            keys,
        })))
    }

    /// The paths that it serves, without the base URL's prefix.
    #[doc(hidden)]
    pub fn route_paths(&self) -> Vec<String> {
        Route::paths(&self.0)
    }
}

impl Oidc {
    /// The service provider beneath it, whose routes must be served too.
    pub fn service_provider(&self) -> &ServiceProvider {
        &self.0.saml
    }

    /// Whether the request is for one of the routes that [`serve`](Self::serve) answers.
    pub fn is_own_route(&self, request: &Parts) -> bool {
        Route::of(&self.0.settings, request.uri.path()).is_some()
    }

    /// Answers a request to one of our routes, and any other with 404.
    pub async fn serve(&self, request: Request<impl Body>) -> Response<Bytes> {
        let (parts, body) = request.into_parts();
        endpoints::serve(&self.0, &parts, body).await
    }

    /// Whether the request has what looks like one of our access tokens. Any other bearer token is
    /// the application's own business.
    #[doc(hidden)]
    pub fn has_access_token(headers: &HeaderMap) -> bool {
        headers.get_all(AUTHORIZATION).iter().any(|header| {
            let split = header.as_bytes().split_at_checked("Bearer ".len());
            split.is_some_and(|(scheme, token)| {
                scheme.eq_ignore_ascii_case(b"Bearer ")
                    && (token.trim_ascii()).starts_with(AccessToken::PREFIX.as_bytes())
            })
        })
    }

    /// The session that a request's access token stands for, in place of a cookie. It counts as
    /// activity. `None` if it has none of ours.
    ///
    /// # Errors
    /// The response to send, when the token has ended, its client lacks `api-access`, or the store is down.
    #[allow(clippy::result_large_err, reason = "it is sent at once")]
    pub async fn bearer_session(
        &self,
        headers: &HeaderMap,
    ) -> Result<Option<SessionWatch>, Response<Bytes>> {
        if !Self::has_access_token(headers) {
            return Ok(None);
        }
        let session = endpoints::api_session(&self.0, headers).await;
        session.map(Some).map_err(|refusal| refusal.to_json())
    }

    /// For a stream that an access token opened: its session, unless the token was revoked or shut
    /// out since, or the store is down. The token may have expired, and this is no activity.
    #[doc(hidden)]
    pub async fn stream_session(&self, headers: &HeaderMap) -> Option<SessionWatch> {
        endpoints::stream_session(&self.0, headers).await.ok()
    }

    /// Before the process ends: waits a few seconds for logout tokens that are on their way.
    pub async fn close(&self) {
        self.0.back_channel.finish().await;
    }
}

impl fmt::Debug for Oidc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Oidc").finish_non_exhaustive()
    }
}
