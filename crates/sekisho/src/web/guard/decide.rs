//! Applying the access rules to a request.

use std::sync::Arc;

use bytes::Bytes;
use http::{Method, Response, StatusCode};
use sekisho_core::BaseUrl;

use super::{Asker, Links, Step, Users, ask::unauthorized};
use crate::{
    Principal, Requirement, SessionWatch,
    access::{Policy, Ruling, Verdict},
    clock::Clock,
    web::{
        exchange::{Lookup, Purpose, Registry},
        pages::{Failure, Reply, Reporter, quoted, reply},
        site::{Place, Site, target},
        visit::Visit,
    },
};

const MOST_LOGGED_AUTHORITIES: usize = 20;
/// Each costs a judgement, and no honest request has two.
const MOST_CLAIMED_METHODS: usize = 4;

/// What the access rules say of a request. From [`ServiceProvider::decide`](crate::ServiceProvider::decide).
#[derive(Debug)]
pub enum Decision {
    /// Let it through, as this user or anonymously.
    Allow(Option<Principal>),
    /// It needs a signed-in user.
    #[non_exhaustive]
    SignIn {
        /// The absolute URL at which to sign in and then return.
        login_url: String,
        /// Whether a person is navigating, who can follow a redirect; a script needs a 401.
        interactive: bool,
    },
    /// Answer it with this.
    Refuse(Response<Bytes>),
}

impl Decision {
    /// Whether the page is public, and the login only a try.
    pub(crate) fn is_passive_login(&self) -> bool {
        let (name, passive) = Step::Passive.parameter();
        let Self::SignIn { login_url, .. } = self else {
            return false;
        };
        let query = login_url.split_once('?').map_or("", |(_, query)| query);
        target::parameter(query.as_bytes(), name).as_deref() == passive
    }
}

pub(crate) struct Guard {
    pub(crate) site: Arc<Site>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) users: Users,
    pub(crate) links: Links,
    pub(crate) reporter: Arc<Reporter>,
    pub(crate) policy: Arc<Policy>,
    pub(crate) clock: Clock,
    pub(crate) passes_preflights: bool,
}

impl Guard {
    /// Without a `requirement`, what no rule matches needs a signed-in user.
    pub(crate) async fn decide(
        &self,
        asker: Asker<'_>,
        requirement: Option<&Requirement>,
    ) -> (Decision, Option<SessionWatch>) {
        self.try_decide(asker, requirement)
            .await
            .unwrap_or_else(|failure| {
                let reply = self
                    .reporter
                    .report(failure, asker.headers, asker.extensions);
                (Decision::Refuse(reply), None)
            })
    }

    /// `GET /saml2/session`.
    pub(crate) async fn session(&self, visit: &Visit) -> Result<Reply, Failure> {
        if let Some(principal) = self.users.of(visit).await? {
            return Ok(reply::json(StatusCode::OK, principal.to_json()));
        }
        let page = target::of_referrer(&visit.base, &visit.parts.headers);
        let link = self.links.sign_in_from(visit, page.as_deref()).await;
        Ok(unauthorized(&format!("{}{link}", visit.base.origin())))
    }

    async fn try_decide(
        &self,
        asker: Asker<'_>,
        requirement: Option<&Requirement>,
    ) -> Result<(Decision, Option<SessionWatch>), Failure> {
        let Asker {
            method,
            uri,
            headers,
            extensions,
            session,
        } = asker;
        let place = &self.site.hosts.place(uri, headers)?;
        let base = &*place.base;
        let claimed: &Vec<_> = &asker
            .claimed_methods()
            .take(MOST_CLAIMED_METHODS + 1)
            .collect();
        if claimed.len() > MOST_CLAIMED_METHODS {
            return Err(Failure::request(
                StatusCode::BAD_REQUEST,
                "the request claims too many methods",
            ));
        }
        let chosen = (self.registry).chosen_id(&Lookup::new(
            Purpose::Access,
            base,
            uri,
            headers,
            extensions,
        ));
        let jar = self.site.cookies.jar(base, place.named, method, headers);
        let found = match session {
            Some(given) => {
                self.users
                    .if_current(given.clone(), chosen.as_deref())
                    .await
            }
            None => self.users.find(jar, chosen.as_deref()).await,
        };
        let session = match found {
            Ok(session) => session,
            // A public page needs no store.
            Err(_)
                if self.judge(asker, place, claimed, None, requirement).verdict
                    == Verdict::Allow =>
            {
                None
            }
            Err(failure) => return Err(failure),
        };
        let user = session.as_ref().map(SessionWatch::user);
        let ruling = self.judge(asker, place, claimed, user.as_ref(), requirement);
        match ruling.verdict {
            Verdict::Allow => {
                let instead = match &session {
                    Some(session) => self.step_up(asker, place, session).await?,
                    None => self.passive_login(asker, place, jar, chosen).await,
                };
                Ok(
                    instead.map_or((Decision::Allow(user), session), |decision| {
                        (decision, None)
                    }),
                )
            }
            Verdict::SignIn => Ok((self.sign_in(asker, place, chosen).await, None)),
            Verdict::Forbid => {
                let failure = self.forbidden(asker, base, user.as_ref(), ruling, requirement);
                let mut reply = self.reporter.report(failure, headers, extensions);
                // For the request log.
                if let Some(user) = user {
                    reply.extensions_mut().insert(user);
                }
                Ok((Decision::Refuse(reply), None))
            }
            Verdict::BadPath(cause) => {
                Err(Failure::request(StatusCode::BAD_REQUEST, cause.to_string()))
            }
        }
    }

    fn judge(
        &self,
        asker: Asker<'_>,
        place: &Place<'_>,
        claimed: &[Method],
        user: Option<&Principal>,
        requirement: Option<&Requirement>,
    ) -> Ruling<'_> {
        static SIGNED_IN: Requirement = Requirement::signed_in();
        let (path, base_path) = (asker.uri.path(), place.base.path());
        let by_rules = |method: &Method| {
            self.policy.judge(
                asker.asked(place, method),
                user.map(|user| &user.0),
                requirement.unwrap_or(&SIGNED_IN),
            )
        };
        let mut ruling = claimed
            .iter()
            .fold(by_rules(asker.method), |ruling, claimed| {
                ruling.stricter(by_rules(claimed))
            });
        if let Some(requirement) = requirement {
            ruling = ruling.stricter(requirement.verdict(user).into());
        }
        let is_exempt = || {
            let local = target::without_prefix(base_path, path).unwrap_or(path);
            (self.site.routes.application_login.as_deref() == Some(local)
                && !place.is_application())
                || (self.passes_preflights && asker.is_preflight())
        };
        match ruling.verdict == Verdict::SignIn && is_exempt() {
            true => Verdict::Allow.into(),
            false => ruling,
        }
    }

    fn forbidden(
        &self,
        asker: Asker<'_>,
        base: &BaseUrl,
        user: Option<&Principal>,
        ruling: Ruling<'_>,
        requirement: Option<&Requirement>,
    ) -> Failure {
        let request = format!("{} {}", asker.method, quoted(asker.uri.path()));
        let why = match (ruling.rule, requirement) {
            (Some(rule), _) => format!("the rule is `{rule}`"),
            (None, Some(requirement)) => format!("the route's guard is for {requirement:?}"),
            (None, None) => String::new(),
        };
        let Some(user) = user else {
            return Failure::forbidden(format!("the access rules let nobody {request}: {why}"));
        };
        let (name, registration) = (quoted(user.name()), quoted(user.registration_id()));
        let held = user.authorities();
        let mut shown: Vec<_> = held
            .iter()
            .take(MOST_LOGGED_AUTHORITIES)
            .map(|name| quoted(name))
            .collect();
        if held.len() > shown.len() {
            shown.push(format!("{} more", held.len() - shown.len()));
        }
        let mut message = format!(
            "the access rules do not let {name} of {registration} {request}: {why}, and the user has [{}]",
            shown.join(", ")
        );
        if user.incarnation().is_some() {
            message += "; a tenant's groups and attributes count only in a rule whose `registration` names it";
        }
        for advice in user.advice() {
            message.extend(["; ", &advice]);
        }
        let sign_out = format!("{}{}", base.path(), self.site.routes.logout);
        Failure::forbidden(message)
            .with_user(user.name())
            .with_link("Sign out", sign_out)
    }
}
