//! What a client was given of a session: first a code, then a grant with its tokens.
//!
//! A code or a refresh token counts while its record is there, and using it removes the record.
//! The store tells only one caller that it removed something, so each counts once across nodes.

mod records;
mod room;
mod sign_ins;
pub(crate) mod token;

use std::time::{Duration, Instant};

use quick_cache::sync::Cache;
use sekisho::{
    Timestamp,
    store::{Key, StoreError},
};
use serde::{Deserialize, Serialize};

pub(crate) use self::records::Records;
pub(crate) use self::sign_ins::{SignIn, clear_session, note_sign_in, pass_on, sign_ins};
use self::{
    records::Place,
    token::{Code, RefreshToken},
};
use crate::{protocol::Scopes, secret};

const CODE_LIFETIME: Duration = Duration::from_secs(60);
/// The longest that a revoked grant can live on at another node's gateway.
const TRUST_FOR: Duration = Duration::from_millis(500);
const MOST_RECENT: usize = 16_384;

/// What the user's login allowed. A code's record and its grant's both hold it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Terms {
    pub(crate) session: String,
    pub(crate) client: String,
    pub(crate) redirect_uri: String,
    pub(crate) challenge: Option<String>,
    pub(crate) nonce: Option<String>,
    pub(crate) scopes: Scopes,
    /// It stays the client's truth when the user signs in again for something else.
    pub(crate) login: Login,
    pub(crate) issued_ms: i64,
    pub(crate) is_grant: bool,
}

/// When, in Unix seconds, and how the user authenticated.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Login {
    pub(crate) auth_time: Option<i64>,
    pub(crate) acr: Option<String>,
}

/// A refresh token's record, which names that of its grant.
#[derive(Serialize, Deserialize)]
struct Renewal {
    grant: String,
}

pub(crate) struct Grants {
    records: Records,
    recent: Cache<Key, (Instant, Terms)>,
}

impl Grants {
    pub(crate) fn new(records: Records) -> Self {
        Self {
            records,
            recent: Cache::new(MOST_RECENT),
        }
    }

    pub(crate) async fn issue_code(&self, terms: &Terms) -> Result<Code, StoreError> {
        self.make_room(terms).await?;
        let until = after(self.records.now(), CODE_LIFETIME);
        let code = Code {
            secret: secret::random(),
            expires_at: until.as_second(),
        };
        let id = code_id(&code);
        (self.records.insert(terms.place(id, id), until, terms)).await?;
        Ok(code)
    }

    /// `None` for one that is used or too old.
    pub(crate) async fn of_code(&self, code: &Code) -> Result<Option<Terms>, StoreError> {
        match self.records.now().as_second() < code.expires_at {
            true => self.records.get(code_id(code)).await,
            false => Ok(None),
        }
    }

    /// The new grant's first refresh token, or `None` if the code was used meanwhile. The grant is
    /// stored first, so whoever comes second finds it.
    pub(crate) async fn redeem(
        &self,
        code: &Code,
        terms: &Terms,
        until: Timestamp,
    ) -> Result<Option<RefreshToken>, StoreError> {
        let grant = secret::random();
        let place = terms.place(grant_id(&grant), redeemed_key(code));
        let kept = Terms {
            nonce: None,
            is_grant: true,
            ..terms.clone()
        };
        self.records.insert(place, until, &kept).await?;
        let refresh = self.issue_refresh_token(&grant, terms, until).await?;
        if self.records.remove(code_id(code)).await? {
            return Ok(Some(refresh));
        }
        self.records.remove(grant_id(&grant)).await?;
        self.use_up(&refresh).await?;
        Ok(None)
    }

    /// Revokes what a code gave, if `is_meant` holds of it, and says whether there was anything.
    pub(crate) async fn revoke_redeemed(
        &self,
        code: &Code,
        is_meant: impl Fn(&Terms) -> bool,
    ) -> Result<bool, StoreError> {
        let mut revoked = false;
        for found in self.records.find(redeemed_key(code)).await? {
            if is_meant(&found.value) {
                revoked |= self.remove(found.id).await?;
            }
        }
        Ok(revoked)
    }

    /// `None` once it is revoked.
    pub(crate) async fn of_grant(&self, grant: &str) -> Result<Option<Terms>, StoreError> {
        self.records.get(grant_id(grant)).await
    }

    /// Like [`of_grant`](Self::of_grant), and cheap enough for every request to an API.
    pub(crate) async fn of_busy_grant(&self, grant: &str) -> Result<Option<Terms>, StoreError> {
        let id = grant_id(grant);
        if let Some((_, terms)) = (self.recent.get(&id)).filter(|(at, _)| at.elapsed() < TRUST_FOR)
        {
            return Ok(Some(terms));
        }
        let asked_at = Instant::now();
        let terms = self.records.get::<Terms>(id).await?;
        if let Some(terms) = &terms {
            self.recent.insert(id, (asked_at, terms.clone()));
        }
        Ok(terms)
    }

    /// Ends all of its tokens.
    pub(crate) async fn revoke(&self, grant: &str) -> Result<(), StoreError> {
        self.remove(grant_id(grant)).await.map(drop)
    }

    pub(crate) async fn issue_refresh_token(
        &self,
        grant: &str,
        terms: &Terms,
        until: Timestamp,
    ) -> Result<RefreshToken, StoreError> {
        let token = RefreshToken {
            grant: grant.to_owned(),
            secret: secret::random(),
        };
        let id = refresh_id(&token);
        let renewal = Renewal {
            grant: grant_id(grant).to_string(),
        };
        self.records
            .insert(terms.place(id, id), until, &renewal)
            .await?;
        Ok(token)
    }

    pub(crate) async fn is_unused(&self, token: &RefreshToken) -> Result<bool, StoreError> {
        self.records.has(refresh_id(token)).await
    }

    /// False if it was used before.
    pub(crate) async fn use_up(&self, token: &RefreshToken) -> Result<bool, StoreError> {
        self.records.remove(refresh_id(token)).await
    }

    /// Before its first use, so that a use which loses the race finds this.
    pub(crate) async fn allow_reuse(
        &self,
        token: &RefreshToken,
        terms: &Terms,
        interval: Duration,
    ) -> Result<(), StoreError> {
        if !self.is_unused(token).await? {
            return Ok(());
        }
        let place = Place::of_note(&terms.session, reuse_key(token));
        (self
            .records
            .insert(place, after(self.records.now(), interval), &()))
        .await
    }

    pub(crate) async fn may_be_reused(&self, token: &RefreshToken) -> Result<bool, StoreError> {
        let marks = self.records.find::<()>(reuse_key(token)).await?;
        Ok(marks.iter().any(|mark| self.records.now() < mark.until))
    }

    async fn remove(&self, grant: Key) -> Result<bool, StoreError> {
        let removed = self.records.remove(grant).await;
        self.recent.remove(&grant);
        removed
    }
}

impl Terms {
    fn place(&self, id: Key, family: Key) -> Place {
        Place {
            id,
            session: sign_ins::session_key(&self.session),
            family,
        }
    }
}

pub(crate) fn after(time: Timestamp, duration: Duration) -> Timestamp {
    time.checked_add(duration).unwrap_or(Timestamp::MAX)
}

fn code_id(code: &Code) -> Key {
    secret::key(&["oidc-code", &code.secret])
}

fn redeemed_key(code: &Code) -> Key {
    secret::key(&["oidc-redeemed", &code.secret])
}

fn grant_id(grant: &str) -> Key {
    secret::key(&["oidc-grant", grant])
}

fn refresh_id(token: &RefreshToken) -> Key {
    secret::key(&["oidc-refresh", &token.grant, &token.secret])
}

fn reuse_key(token: &RefreshToken) -> Key {
    secret::key(&["oidc-reuse", &token.grant, &token.secret])
}
