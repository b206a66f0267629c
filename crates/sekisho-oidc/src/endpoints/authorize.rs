//! The authorization endpoint: from a client's request, by way of a SAML login, to a code.
//!
//! The request is the page that the login returns to, so nothing is stored for an anonymous
//! visitor, and every check runs again before the code is issued.

use std::time::Duration;

use http::request::Parts;
use sekisho::{AuthnRequest, Page, SessionWatch};

use crate::{
    claims,
    grants::{self, Terms, token},
    protocol::{
        AuthorizationRequest, Callback, Demand, Parameters, Refusal, Resumed, link, paths,
        reply::{self, Reply},
    },
    provider::Provider,
};

/// How old a login can seem when we have just forced it: the user is slow, or the IdP's clock is.
const JUST_NOW: Duration = Duration::from_mins(5);

/// A valid request, and whom it is for.
struct Authorization<'a> {
    provider: &'a Provider,
    callback: &'a Callback<'a>,
    request: AuthorizationRequest<'a>,
    registration: Option<String>,
    subject: Option<String>,
}

pub(super) async fn authorize(provider: &Provider, request: &Parts) -> Result<Reply, Refusal> {
    let query = Parameters::parse(request.uri.query().unwrap_or_default().as_bytes());
    let callback = Callback::check(&provider.settings, &query)?;
    let outcome = async {
        let authorization = Authorization::check(provider, &callback, &query).await?;
        authorization.decide(request).await
    };
    Ok(outcome.await.unwrap_or_else(|refusal| {
        refusal.log(Some(&callback.client().id));
        let error = [
            ("error", refusal.code),
            ("error_description", &refusal.description),
        ];
        answer(provider, &callback, request, &error)
    }))
}

/// Asks the IdP for what the client asked of us. The service provider holds it to that.
pub(crate) fn shape_login(login: &mut AuthnRequest, request: &Parts, authorize_path: &str) {
    let own = Parameters::parse(request.uri.query().unwrap_or_default().as_bytes());
    let page = own.get("return_to").unwrap_or_default();
    let Some(query) = page.and_then(|page| page.strip_prefix(authorize_path)?.strip_prefix('?'))
    else {
        return;
    };
    let query = Parameters::parse(query.as_bytes());
    let Ok(mut demand) = Demand::of(&query) else {
        return;
    };
    if demand.max_age.is_some() {
        login.force_authn(true);
    }
    // A request's contexts take the place of the registration's, which a client must not loosen.
    let allowed = login.registration().authn_contexts();
    (demand.contexts)
        .retain(|wanted| allowed.is_empty() || allowed.iter().any(|own| own == wanted));
    if !demand.contexts.is_empty() {
        login.authn_contexts(demand.contexts);
    }
}

impl<'a> Authorization<'a> {
    async fn check(
        provider: &'a Provider,
        callback: &'a Callback<'a>,
        query: &'a Parameters,
    ) -> Result<Self, Refusal> {
        let request = AuthorizationRequest::check(callback, query)?;
        let subject = match request.id_token_hint {
            Some(token) => Some(
                provider
                    .hint(token)
                    .await?
                    .map(|hint| hint.sub)
                    .ok_or_else(|| {
                        Refusal::request("id_token_hint is not a recent ID token of this issuer.")
                    })?,
            ),
            None => request.subject.map(str::to_owned),
        };
        Ok(Self {
            registration: wanted_registration(provider, callback, &request).await?,
            provider,
            callback,
            request,
            subject,
        })
    }

    async fn decide(&self, parts: &Parts) -> Result<Reply, Refusal> {
        let session = self.provider.saml.session_of(parts).await?;
        let shortfall = match &session {
            Some(session) => match self.check_login(session) {
                Ok(()) => return self.issue_code(session, parts).await,
                Err(shortfall) => shortfall,
            },
            None => Refusal::new("login_required", "The user is not signed in."),
        };
        match &self.request.resumed {
            Some(resumed) => Err(self.after_failed_login(resumed, shortfall)),
            None if self.request.is_silent => Err(Refusal {
                code: "login_required",
                ..shortfall
            }),
            None => Ok(self.start_login(session.as_ref())),
        }
    }

    /// What another login might put right.
    fn check_login(&self, session: &SessionWatch) -> Result<(), Refusal> {
        let (user, contexts) = (session.user(), &self.request.demand.contexts);
        let is_other = |wanted: &Option<String>, found: &str| {
            wanted.as_ref().is_some_and(|wanted| wanted != found)
        };
        let has_context = (user.authn_context()).is_some_and(|held| contexts.contains(&held));
        let (code, description) = if is_other(&self.registration, user.registration_id())
            || !self
                .callback
                .client()
                .takes_registration(user.registration_id())
        {
            (
                "access_denied",
                "The user is signed in through another IdP.",
            )
        } else if is_other(&self.subject, &claims::subject(&user)) {
            (
                "login_required",
                "Another user than the one in id_token_hint is signed in.",
            )
        } else if !contexts.is_empty() && !has_context {
            (
                "unmet_authentication_requirements",
                "The login has none of acr_values.",
            )
        } else if !self.is_fresh(session) {
            (
                "login_required",
                "The login is older than prompt or max_age allows.",
            )
        } else {
            return Ok(());
        };
        Err(Refusal::new(code, description))
    }

    fn is_fresh(&self, session: &SessionWatch) -> bool {
        let Some(max_age) = self.request.demand.max_age else {
            return true;
        };
        let is_new = (self.request.resumed.as_ref())
            .is_some_and(|resumed| !session.session_id().starts_with(resumed.earlier_session));
        let limit = if is_new {
            max_age.max(JUST_NOW)
        } else {
            max_age
        };
        !limit.is_zero()
            && claims::auth_time(session)
                .is_some_and(|time| self.provider.records.now() < grants::after(time, limit))
    }

    /// The user goes to the IdP once, so that there can be no loop.
    fn after_failed_login(&self, resumed: &Resumed<'_>, shortfall: Refusal) -> Refusal {
        let Some((error, reference)) = resumed.refused else {
            return shortfall;
        };
        let demand = &self.request.demand;
        let code = match (demand.contexts.is_empty(), demand.max_age) {
            (false, _) => "unmet_authentication_requirements",
            (true, Some(_)) => "login_required",
            (true, None) => "access_denied",
        };
        let description = format!(
            "The SAML login failed with {error}. The log of the OpenID provider has the cause under {reference}."
        );
        Refusal::new(code, description)
    }

    /// A step-up stays with the user's IdP.
    fn start_login(&self, session: Option<&SessionWatch>) -> Reply {
        let (base, client) = (&self.provider.settings.base, self.callback.client());
        let page = self.request.resume_at(
            &format!("{}{}", base.path(), paths::AUTHORIZE),
            session.map(SessionWatch::session_id).as_deref(),
            self.subject.as_deref(),
        );
        let user = session.map(SessionWatch::user);
        let present = (user.as_ref().map(|user| user.registration_id())).filter(|id| {
            client.takes_registration(id) && self.subject.is_none() && !self.request.offers_choice
        });
        let registration = self.registration.as_deref().or(present);
        let login = self.provider.saml.login_link(registration, Some(&page));
        let login = link(&login, &[("login_hint", self.request.login_hint)]);
        reply::redirect(&format!("{}{login}", base.origin()))
    }

    async fn issue_code(&self, session: &SessionWatch, parts: &Parts) -> Result<Reply, Refusal> {
        let (provider, client, user) = (self.provider, self.callback.client(), session.user());
        let (name, registration) = (user.name(), user.registration_id());
        if !client.admits(&user) {
            tracing::warn!(target: "sekisho::audit", client = client.id, registration, name, authorities = ?user.authorities(),
                "the client's registrations or authorities shut this user out; groups count as authorities only with the registration's authorities-attribute");
            return Err(Refusal::new(
                "access_denied",
                "The user may not use this application.",
            ));
        }
        claims::check_stable_name(&user)?;
        let terms = Terms {
            session: session.session_id(),
            client: client.id.clone(),
            redirect_uri: self.callback.uri().to_owned(),
            challenge: self.request.challenge.map(str::to_owned),
            nonce: self.request.nonce.map(str::to_owned),
            scopes: self.request.scopes,
            login: claims::login(session),
            issued_ms: provider.records.now().as_millisecond(),
            is_grant: false,
        };
        let code = token::seal(&provider.saml, &provider.grants.issue_code(&terms).await?).await?;
        tracing::info!(target: "sekisho::audit", client = client.id, registration, name, "signed in to a client");
        Ok(answer(provider, self.callback, parts, &[("code", &code)]))
    }
}

/// By `registration`, by the domain of `login_hint`, or as the only one that the client takes.
async fn wanted_registration(
    provider: &Provider,
    callback: &Callback<'_>,
    request: &AuthorizationRequest<'_>,
) -> Result<Option<String>, Refusal> {
    let client = callback.client();
    if let Some(id) = request.registration {
        if !client.takes_registration(id) {
            return Err(Refusal::new(
                "access_denied",
                "registration is not one of the client's registrations.",
            ));
        }
        return match provider.saml.registration_by_id(id).await? {
            Some(_) => Ok(Some(id.to_owned())),
            None => Err(Refusal::request("registration names no registration.")),
        };
    }
    if let [only] = &client.registrations[..] {
        return Ok(Some(only.clone()));
    }
    let Some(hint) = request.login_hint else {
        return Ok(None);
    };
    Ok((provider.owner_of(hint).await?).filter(|id| client.takes_registration(id)))
}

/// With `iss`, by which a client of several providers knows who answered (RFC 9207).
fn answer(
    provider: &Provider,
    callback: &Callback<'_>,
    request: &Parts,
    fields: &[(&str, &str)],
) -> Reply {
    let own = fields.iter().map(|(name, value)| (*name, Some(*value)));
    let issuer = Some(provider.settings.issuer());
    let fields: Vec<_> = (own.chain([("state", callback.state()), ("iss", issuer)])).collect();
    if !callback.posts() {
        return reply::redirect(&link(callback.uri(), &fields));
    }
    let present =
        (fields.into_iter()).filter_map(|(name, value)| Some((name.into(), value?.into())));
    let page = Page::auto_post(callback.uri().to_owned(), present.collect());
    provider.saml.render(page, &request.headers)
}
