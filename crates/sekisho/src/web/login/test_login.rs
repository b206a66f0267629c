//! A test login: a login's checks, with settings that are not in force, and no session.
//!
//! The IdP answers at the real ACS URL. `divert_test` has the browser carry that answer on to the
//! page that started the test, which alone knows the settings.

use std::sync::Arc;

use bytes::Bytes;
use http::Response;
use sekisho_core::{Artifact, AuthnRequest, Error, ErrorCode, Registration, Step, secret};

use super::{Finish, Start, artifact};
use crate::{
    Principal,
    web::{
        exchange::{self, Arrival, Flow, Pending},
        pages::{Block, Failure, Page, Reply, reply},
        visit::Visit,
    },
};

/// Starts the RelayState of a test, before 16 hexadecimal digits.
const MARK: char = 't';
const MOST_FIELDS: usize = 32;

/// What came of a test login.
#[derive(Debug)]
#[doc(hidden)]
pub struct TestLogin {
    steps: Vec<Step>,
    outcome: Result<(Principal, Vec<String>), Failure>,
    onward: Reply,
}

impl TestLogin {
    /// The steps of the validation, as `sekisho verify` lists them. A refusal can also come before
    /// or after them.
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// Whom a login would have signed in.
    ///
    /// # Errors
    /// Why it would have been refused.
    pub fn outcome(&self) -> Result<&Principal, &Failure> {
        self.outcome.as_ref().map(|(principal, _)| principal)
    }

    /// What a login would have warned of.
    pub fn warnings(&self) -> &[String] {
        self.outcome.as_ref().map_or(&[], |(_, warnings)| warnings)
    }

    /// Sends the browser to `path`, and ends the test there.
    pub fn redirect(self, path: &str) -> Response<Bytes> {
        let mut reply = self.onward;
        (reply.headers_mut()).extend(reply::redirect(path).into_parts().0.headers);
        reply
    }
}

impl Start {
    pub(crate) async fn start_test(
        &self,
        visit: &Visit,
        registration: &Registration,
        answer_path: &str,
    ) -> Result<Reply, Failure> {
        let mut request = AuthnRequest::new(registration);
        for customize in &self.hooks.customize_authn_request {
            customize(&mut request, &visit.parts);
        }
        let locations = self.registry.locations(registration, &visit.base);
        let (relay_state, now) = (
            format!("{MARK}{}", secret::random_hex::<8>()),
            self.clock.now(),
        );
        let in_message = relay_state.clone();
        let encode = move || request.encode(&locations, Some(&in_message), now);
        let (message, sent) = self.workers.run_for(registration.id(), encode).await?;

        let target = Some(answer_path.to_owned());
        let test = Pending::new(registration.id(), sent, relay_state, target, now);
        let mut reply = visit.deliver(&message);
        (self.pending)
            .remember(visit.jar(), &mut reply, Flow::Test, test)
            .await?;
        Ok(reply)
    }
}

impl Finish {
    /// `None` for anything but the answer to a test. That never reaches recovery, which would start
    /// a real login.
    pub(super) async fn divert_test(&self, visit: &Visit) -> Result<Option<Reply>, Failure> {
        let is_marked = marked_relay_state(visit).is_some();
        if !is_marked && !Flow::Test.is_waiting(visit.jar()) {
            return Ok(None);
        }
        let test = self.answered_test(visit).await?;
        match test.and_then(|test| test.target) {
            Some(path) => Ok(Some(carry_on(visit, path))),
            None if is_marked => exchange::repost(visit).map(Some).ok_or_else(no_test),
            None => Ok(None),
        }
    }

    pub(crate) async fn finish_test(
        &self,
        visit: &Visit,
        registration: &Registration,
    ) -> Result<TestLogin, Failure> {
        let test = (self.answered_test(visit).await?)
            .filter(|test| test.is_live && test.registration_id == registration.id())
            .ok_or_else(no_test)?;
        let mut onward = reply::redirect("");
        test.forget(visit.jar(), &mut onward, Flow::Test);
        let mut steps = Vec::new();
        let outcome = self.judge(visit, registration, test, &mut steps).await;
        Ok(TestLogin {
            steps,
            outcome,
            onward,
        })
    }

    /// `sign_in`, as far as the session.
    async fn judge(
        &self,
        visit: &Visit,
        registration: &Registration,
        test: Pending,
        steps: &mut Vec<Step>,
    ) -> Result<(Principal, Vec<String>), Failure> {
        let (arrival, is_in_url) = self.arrival(visit, registration, &test).await?;
        // As this never fails, an unknown key does not bring in the settings that are in force.
        let explained = self.validate(
            visit,
            registration,
            &arrival,
            is_in_url,
            std::slice::from_ref(&test),
            |check, message| Ok(check.explain(message)),
        );
        let (taken, login) = explained.await?;
        *steps = taken;
        let login = login?;
        self.refuse_replay(registration, &login).await?;
        let principal = self.convert(login.principal()).await?;
        Ok((principal, login.warnings().to_vec()))
    }

    async fn arrival(
        &self,
        visit: &Visit,
        registration: &Registration,
        test: &Pending,
    ) -> Result<(Arc<Arrival>, bool), Failure> {
        let parameters = artifact::parameters(visit);
        let Some(parameters) = parameters.filter(|_| self.hooks.extract_response.is_none()) else {
            return Ok((self.receive(visit, None).await?, !visit.is_post()));
        };
        let artifact = Artifact::from_parameters(parameters)?;
        let resolved =
            (self.artifacts).resolve_at(visit, registration, &artifact, Some(test), None);
        Ok((resolved.await?, false))
    }

    /// By the RelayState, which also serves when the message cannot be read, or else by its claims.
    async fn answered_test(&self, visit: &Visit) -> Result<Option<Pending>, Failure> {
        let mut tests = self.pending.all(visit.jar(), Flow::Test).await?;
        let relay_state = match marked_relay_state(visit) {
            Some(marked) => Some(marked.to_owned()),
            None => (self.receive(visit, None).await.ok())
                .and_then(|arrival| Some(arrival.answered(&tests)?.relay_state.clone())),
        };
        tests.retain(|test| Some(&test.relay_state) == relay_state.as_ref());
        Ok(tests.pop())
    }
}

/// Every login comes through here, so nothing is decoded.
fn marked_relay_state(visit: &Visit) -> Option<&str> {
    let encoded = match visit.is_post() {
        true => str::from_utf8(&visit.body).ok()?,
        false => visit.raw_query(),
    };
    let relay_state = (encoded.split('&')).find_map(|pair| pair.strip_prefix("RelayState="))?;
    let random = relay_state.strip_prefix(MARK)?;
    (random.len() == 16 && random.bytes().all(|byte| byte.is_ascii_hexdigit()))
        .then_some(relay_state)
}

fn carry_on(visit: &Visit, path: String) -> Reply {
    if !visit.is_post() {
        return reply::redirect(&format!("{path}?{}", visit.raw_query()));
    }
    let fields = form_urlencoded::parse(&visit.body).into_owned();
    visit.show(Page::passing(Block::AutoPost {
        action: path,
        fields: fields.take(MOST_FIELDS).collect(),
    }))
}

fn no_test() -> Failure {
    Failure::from(Error::with_hint(
        ErrorCode::InvalidInResponseTo,
        "this browser has no test login waiting for that answer",
        "Start the test again, and finish it in the same browser.",
    ))
}
