//! The token endpoint.

use http::StatusCode;
use serde_json::{Map, Value, json};

use crate::{
    grants::{
        self, Terms,
        token::{self, AccessToken, Code, RefreshToken},
    },
    keys::KeySet,
    protocol::{
        Parameters, Refusal, Scope, Scopes,
        reply::{self, Reply},
    },
    provider::{ID_TOKEN, Live, Provider},
    secret,
    settings::Client,
};

const SESSION_ENDED: &str = "The user's session has ended.";

/// It is made before a code or a refresh token is used up, so that a client can try again after
/// an outage.
struct Draft<'a> {
    provider: &'a Provider,
    live: Live<'a>,
    terms: &'a Terms,
    scopes: Scopes,
    keys: KeySet,
    claims: Map<String, Value>,
}

pub(super) async fn token(
    provider: &Provider,
    client: &Client,
    form: &Parameters,
) -> Result<Reply, Refusal> {
    match form.required("grant_type")? {
        "authorization_code" => redeem(provider, client, form).await,
        "refresh_token" => refresh(provider, client, form).await,
        _ => Err(Refusal::new(
            "unsupported_grant_type",
            "grant_type must be authorization_code or refresh_token.",
        )),
    }
}

async fn redeem(provider: &Provider, client: &Client, form: &Parameters) -> Result<Reply, Refusal> {
    let code = token::open::<Code>(&provider.saml, form.required("code")?).await?;
    let code = code.ok_or_else(|| Refusal::grant("This is no code of this issuer."))?;
    let (uri, verifier) = (form.get("redirect_uri")?, form.get("code_verifier")?);
    let check = |terms: &Terms| check_binding(terms, client, uri, verifier);

    if let Some(terms) = provider.grants.of_code(&code).await? {
        check(&terms)?;
        let draft = Draft::new(provider, &terms, terms.scopes).await?;
        draft.note_sign_in().await?;
        let until = draft.live.session.ends_at();
        if let Some(refresh) = provider.grants.redeem(&code, &terms, until).await? {
            return draft.issue(refresh, terms.nonce.as_deref()).await;
        }
    }
    // Someone who merely saw the code must not be able to end the user's tokens with it.
    let is_rightful = |terms: &Terms| check(terms).is_ok();
    if provider.grants.revoke_redeemed(&code, is_rightful).await? {
        tracing::warn!(target: "sekisho::audit", client = client.id, "a code was used twice, so its tokens are revoked");
    }
    Err(Refusal::grant("The code was used before, or is too old."))
}

fn check_binding(
    terms: &Terms,
    client: &Client,
    redirect_uri: Option<&str>,
    verifier: Option<&str>,
) -> Result<(), Refusal> {
    if terms.client != client.id {
        return Err(Refusal::grant("The code was issued to another client."));
    }
    if Some(terms.redirect_uri.as_str()) != redirect_uri {
        return Err(Refusal::grant(
            "redirect_uri must be the one of the authorization request.",
        ));
    }
    let is_well_formed = |verifier: &str| {
        (43..=128).contains(&verifier.len())
            && (verifier.bytes())
                .all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
    };
    Err(Refusal::grant(match (&terms.challenge, verifier) {
        (None, None) if !client.is_public() => return Ok(()),
        // RFC 9700 4.8: someone took the challenge out of the request.
        (None, _) => "The authorization request had no code_challenge.",
        (Some(_), None) => "code_verifier is missing.",
        (Some(_), Some(verifier)) if !is_well_formed(verifier) => {
            "code_verifier must have 43 to 128 letters, digits or any of -._~"
        }
        (Some(challenge), Some(verifier)) if *challenge == secret::s256(verifier) => return Ok(()),
        (Some(_), Some(_)) => "code_verifier does not match code_challenge.",
    }))
}

async fn refresh(
    provider: &Provider,
    client: &Client,
    form: &Parameters,
) -> Result<Reply, Refusal> {
    let used = token::open::<RefreshToken>(&provider.saml, form.required("refresh_token")?).await?;
    let used = used.ok_or_else(|| Refusal::grant("This is no refresh token of this issuer."))?;
    let terms = (provider.grants.of_grant(&used.grant).await?)
        .ok_or_else(|| Refusal::grant("The token was revoked, or the user's session has ended."))?;
    if terms.client != client.id {
        return Err(Refusal::grant("The token was issued to another client."));
    }
    let draft = Draft::new(provider, &terms, narrowed(terms.scopes, form)?).await?;
    let until = draft.live.session.ends_at();
    let next = (provider
        .grants
        .issue_refresh_token(&used.grant, &terms, until))
    .await?;
    if let Some(interval) = client.refresh_reuse_interval {
        provider.grants.allow_reuse(&used, &terms, interval).await?;
    }
    if provider.grants.use_up(&used).await? || provider.grants.may_be_reused(&used).await? {
        return draft.issue(next, None).await;
    }
    // RFC 9700 4.14.2: we cannot tell which of the two callers is the thief.
    provider.grants.revoke(&used.grant).await?;
    tracing::warn!(target: "sekisho::audit", client = client.id, "a refresh token was used twice, so its successors are revoked");
    Err(Refusal::grant(
        "The refresh token was used before. Its successors are revoked.",
    ))
}

fn narrowed(granted: Scopes, form: &Parameters) -> Result<Scopes, Refusal> {
    match Scopes::of(&form.words("scope")?) {
        // Such as `offline_access` alone.
        asked if asked.names().is_empty() => Ok(granted),
        asked => Some(asked)
            .filter(|asked| granted.covers(*asked))
            .ok_or_else(|| Refusal::new("invalid_scope", "scope has more than the login gave.")),
    }
}

impl<'a> Draft<'a> {
    async fn new(
        provider: &'a Provider,
        terms: &'a Terms,
        scopes: Scopes,
    ) -> Result<Self, Refusal> {
        let live =
            (provider.live(Some(terms)).await?).ok_or_else(|| Refusal::grant(SESSION_ENDED))?;
        Ok(Self {
            keys: provider.keys.current().await?,
            claims: provider.claims(&live, scopes).await?,
            provider,
            live,
            terms,
            scopes,
        })
    }

    async fn note_sign_in(&self) -> Result<(), Refusal> {
        let Live {
            client, session, ..
        } = &self.live;
        let goes_on = client.backchannel_logout_uri.is_none()
            || grants::note_sign_in(&self.provider.records, session, self.terms).await?;
        goes_on
            .then_some(())
            .ok_or_else(|| Refusal::grant(SESSION_ENDED))
    }

    async fn issue(self, refresh: RefreshToken, nonce: Option<&str>) -> Result<Reply, Refusal> {
        let (provider, session) = (self.provider, &self.live.session);
        session.note_activity();
        let now = provider.records.now();
        let end = grants::after(now, provider.settings.token_lifetime).min(session.ends_at());
        let access = AccessToken {
            grant: refresh.grant.clone(),
            scopes: self.scopes,
            issued_at: now.as_second(),
            expires_at: end.as_second(),
        };
        let mut body = json!({
            "token_type": "Bearer",
            "access_token": token::seal(&provider.saml, &access).await?,
            "refresh_token": token::seal(&provider.saml, &refresh).await?,
            "expires_in": (access.expires_at - access.issued_at).max(0),
            "scope": self.scopes.to_string(),
        });
        if self.scopes.has(Scope::OpenId) {
            body["id_token"] = self.id_token(&access, nonce).await?.into();
        }
        Ok(reply::json(StatusCode::OK, &body))
    }

    async fn id_token(self, access: &AccessToken, nonce: Option<&str>) -> Result<String, Refusal> {
        let client = &self.live.client;
        let login = &self.terms.login;
        let own = [
            ("iss", json!(self.provider.settings.issuer())),
            ("aud", json!(client.id)),
            ("iat", json!(access.issued_at)),
            ("exp", json!(access.expires_at)),
            ("sid", json!(self.terms.session)),
            ("auth_time", json!(login.auth_time)),
            ("acr", json!(login.acr)),
            ("nonce", json!(nonce)),
        ];
        let present = own.into_iter().filter(|(_, value)| !value.is_null());
        let mut claims = self.claims;
        claims.extend(present.map(|(name, value)| (name.to_owned(), value)));
        self.keys.sign(ID_TOKEN, claims.into()).await
    }
}
