//! How long a request that was let in may go on: while its session lasts and the rules allow it.

use std::future::pending;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Context;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::header::{AUTHORIZATION, COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Uri, request};
use sekisho::{Decision, SessionWatch};
use tokio::sync::watch;

use crate::services::{AccessToken, Services};

/// What ends sooner is never watched.
pub(crate) const GRACE: Duration = Duration::from_millis(500);

/// Gives the services that each reload has put in place of those it was made for.
pub(crate) type Reloads = watch::Receiver<Services>;

/// A request that has gone on to the application.
pub(crate) struct Admission {
    method: Method,
    uri: Uri,
    headers: Vec<(HeaderName, HeaderValue)>,
    session: Mutex<Option<SessionWatch>>,
    /// `None` when it may outlive its session.
    reloads: Option<Arc<Reloads>>,
}

#[derive(Debug, thiserror::Error)]
#[error("its session has ended, or the access rules no longer allow it")]
pub(crate) struct Withdrawn;

impl Admission {
    pub(crate) fn new(head: &mut request::Parts, reloads: Option<Arc<Reloads>>) -> Arc<Self> {
        let mut headers = Vec::with_capacity(10);
        headers.extend(
            (head.headers.iter())
                .filter(|(name, _)| is_read_by_the_library(name))
                .map(|(name, value)| (name.clone(), value.clone())),
        );
        if let Some(AccessToken(token)) = head.extensions.remove() {
            // The cookie may be another user's, and must not stand in when the token has ended.
            headers.retain(|(name, _)| name != COOKIE);
            headers.push((AUTHORIZATION, token));
        }
        Arc::new(Self {
            method: head.method.clone(),
            uri: head.uri.clone(),
            headers,
            session: Mutex::new(head.extensions.remove()),
            reloads,
        })
    }

    /// Enough of the request's headers to judge it again, or to show it a page.
    pub(crate) fn headers(&self) -> HeaderMap {
        self.headers.iter().cloned().collect()
    }

    /// Data has moved, so the session is not idle.
    pub(crate) fn note_activity(&self) {
        if let Some(session) = self.session().as_ref().filter(|_| self.reloads.is_some()) {
            session.note_activity();
        }
    }

    /// Completes when the session has ended, or a reload has shut the request out.
    pub(crate) async fn withdrawn(&self) -> Withdrawn {
        let Some(mut reloads) = self.reloads.as_deref().cloned() else {
            return pending().await;
        };
        loop {
            let session = self.session().clone();
            let ended = async {
                match &session {
                    Some(session) => session.ended().await,
                    None => pending().await,
                }
            };
            let services = reloads.borrow().clone();
            tokio::select! {
                () = ended => break,
                () = self.revoked(&services) => break,
                () = disowned(session.as_ref(), &services) => break,
                Ok(()) = reloads.changed() => {}
            }
            let services = reloads.borrow_and_update().clone();
            if !self.is_admitted_again(&services).await {
                break;
            }
        }
        tracing::debug!(path = self.uri.path(), "ending a request: {Withdrawn}");
        Withdrawn
    }

    /// Completes when the access token that opened it no longer counts, whether or not it has expired.
    async fn revoked(&self, services: &Services) {
        let has_token = self.headers.iter().any(|(name, _)| name == AUTHORIZATION);
        let Some(oidc) = services.oidc.as_ref().filter(|_| has_token) else {
            return pending().await;
        };
        let headers = self.headers();
        while Box::pin(oidc.stream_session(&headers)).await.is_some() {
            tokio::time::sleep(GRACE).await;
        }
    }

    async fn is_admitted_again(&self, services: &Services) -> bool {
        let (mut head, ()) = Request::new(()).into_parts();
        (head.method, head.uri) = (self.method.clone(), self.uri.clone());
        head.headers = self.headers();
        let decision = match &services.oidc {
            Some(oidc) if head.headers.contains_key(AUTHORIZATION) => {
                match oidc.stream_session(&head.headers).await {
                    Some(session) => services.saml.decide_with_session(&mut head, session).await,
                    None => return false,
                }
            }
            _ => services.saml.decide_request(&mut head).await,
        };
        let Decision::Allow(user) = decision else {
            return false;
        };
        // A public path admits a user whose session no longer counts, but not under their name.
        match &mut *self.session() {
            Some(_) if user.is_none() => return false,
            session @ Some(_) => *session = head.extensions.remove(),
            None => {}
        }
        true
    }

    fn session(&self) -> MutexGuard<'_, Option<SessionWatch>> {
        self.session.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Completes when a tenant no longer stands behind its session, which may leave the store later.
async fn disowned(session: Option<&SessionWatch>, services: &Services) {
    let Some(session) = session.filter(|session| session.user().incarnation().is_some()) else {
        return pending().await;
    };
    let id = session.session_id();
    while !matches!(Box::pin(services.saml.session_by_id(&id)).await, Ok(None)) {
        tokio::time::sleep(2 * GRACE).await;
    }
}

fn is_read_by_the_library(name: &HeaderName) -> bool {
    let name = name.as_str();
    // The method overrides count in any spelling.
    (name.starts_with('x') && name.contains("method"))
        || matches!(
            name,
            "accept"
                | "accept-language"
                | "access-control-request-method"
                | "cookie"
                | "host"
                | "origin"
                | "sec-fetch-dest"
                | "sec-fetch-mode"
                | "sec-fetch-site"
        )
}

/// Watches an admission on behalf of a body. One that arrives in one piece costs it nothing.
#[derive(Default)]
pub(crate) struct Lookout {
    admission: Option<Arc<Admission>>,
    withdrawn: Option<BoxFuture<'static, Withdrawn>>,
    had_data: bool,
}

impl Lookout {
    pub(crate) fn new(admission: Arc<Admission>) -> Self {
        Self {
            admission: Some(admission),
            ..Self::default()
        }
    }

    /// For each poll of a body that has more to come. `moved` says whether it gave data.
    pub(crate) fn check(&mut self, cx: &mut Context<'_>, moved: bool) -> Result<(), Withdrawn> {
        let Some(admission) = &self.admission else {
            return Ok(());
        };
        if moved {
            if !std::mem::replace(&mut self.had_data, true) {
                return Ok(());
            }
            admission.note_activity();
        }
        let withdrawn = self.withdrawn.get_or_insert_with(|| {
            let admission = Arc::clone(admission);
            Box::pin(async move {
                tokio::time::sleep(GRACE).await;
                Box::pin(admission.withdrawn()).await
            })
        });
        if withdrawn.poll_unpin(cx).is_pending() {
            return Ok(());
        }
        self.withdrawn = Some(Box::pin(std::future::ready(Withdrawn)));
        Err(Withdrawn)
    }
}
