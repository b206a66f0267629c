//! Who is signed in.

use std::{borrow::Cow, sync::Arc};

use crate::{
    Principal, SessionWatch,
    session::{Sessions, session_id},
    store::Key,
    web::{
        exchange::{Lookup, Purpose, Registry, host_cookie},
        pages::Failure,
        site::Jar,
        visit::Visit,
    },
};

#[derive(Clone)]
pub(crate) struct Users {
    pub(crate) registry: Arc<Registry>,
    pub(crate) sessions: Arc<Sessions>,
}

impl Users {
    pub(crate) async fn of(&self, visit: &Visit) -> Result<Option<Principal>, Failure> {
        let session = self.session(visit).await?;
        Ok(session.map(|session| session.user()))
    }

    /// It does not count as activity.
    pub(crate) async fn by_id(&self, id: Key) -> Result<Option<SessionWatch>, Failure> {
        match self.sessions.derived(id).await? {
            Some(session) => self.if_current(session, None).await,
            None => Ok(None),
        }
    }

    pub(crate) async fn session(&self, visit: &Visit) -> Result<Option<SessionWatch>, Failure> {
        let chosen = self.registry.chosen_id(&Lookup::of(Purpose::Access, visit));
        self.find(visit.jar(), chosen.as_deref()).await
    }

    /// The value of the session's cookie at the base URL, which an application host's holds sealed.
    pub(crate) async fn token<'a>(&self, jar: Jar<'a>) -> Result<Option<Cow<'a, str>>, Failure> {
        Ok(match (jar.session(), jar.sealed_for) {
            (Some(cookie), Some(origin)) => {
                let key = self.sessions.sealing_key().await?;
                host_cookie::open(&key, origin, cookie).map(Cow::Owned)
            }
            (cookie, _) => cookie.map(Cow::Borrowed),
        })
    }

    /// A session counts only while its registration exists and still stands behind it.
    pub(super) async fn find(
        &self,
        jar: Jar<'_>,
        chosen: Option<&str>,
    ) -> Result<Option<SessionWatch>, Failure> {
        let Some(token) = self.token(jar).await? else {
            return Ok(None);
        };
        let session = match jar.sealed_for {
            Some(_) => (self.sessions.derived(session_id(&token)).await?)
                .inspect(SessionWatch::note_request),
            None => self.sessions.get(&token).await?,
        };
        match session {
            Some(session) => self.if_current(session, chosen).await,
            None => Ok(None),
        }
    }

    pub(super) async fn if_current(
        &self,
        session: SessionWatch,
        chosen: Option<&str>,
    ) -> Result<Option<SessionWatch>, Failure> {
        let principal = session.principal();
        if chosen.is_some_and(|id| id != principal.registration_id()) {
            return Ok(None);
        }
        let registration = (self.registry.repositories)
            .find_by_id(principal.registration_id())
            .await?;
        let is_current =
            registration.is_some_and(|registration| registration.stands_behind(principal));
        Ok(is_current.then_some(session))
    }
}
