//! The notes, cookies and tickets that release 0.2 added. The fixture never changes.
//!
//! It is a store and what some browsers held at `WRITTEN_AT`:
//!
//! - Alice signed in on the wiki and then again, and is on her way to the shop with a ticket.
//! - Bob logged out on the wiki, and is on his way to the base URL with a ticket.
//! - The IdP logged Carol out.
//! - Dave waits for a step-up, for a page too long for one cookie.

use std::time::Duration;

use sekisho::{AccessRules, Rule, ServiceProvider, Timestamp, store::open};
use sekisho_core::secret::SealingKey;
use sekisho_testkit::{Browser, Message, NameId, Page, ResponseBuilder, User};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::sqlite;
use crate::app::*;

const WRITTEN_AT: Timestamp = Timestamp::constant(1_798_761_600, 0);
const SECOND: Duration = Duration::from_secs(1);
const LOGIN: &str = "https://login.localhost";
const WIKI: &str = "https://wiki.localhost";
const SHOP: &str = "https://shop.localhost";

struct Node {
    saml: ServiceProvider,
    key: SealingKey,
    _folder: TempDir,
}

impl Node {
    async fn on_fixture(changes: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let dump = include_str!("../../fixtures/notes-and-cookies-v1/sqlite.sql");
        sqlite::run(&sqlite::url(&folder), format!("{dump}{changes}")).await;
        Self::on(folder).await
    }

    async fn on(folder: TempDir) -> Self {
        let store = open(&sqlite::url(&folder)).await.unwrap();
        let tenant = (registration("one", &IDP).incarnation("first").epoch(3))
            .domains(["corp.example"])
            .principal_attribute("uid");
        let step_up = Rule::path("/payroll/**").unwrap().max_age(60 * SECOND);
        let saml = (provider_with(tenant).base_url(LOGIN))
            .application_hosts([WIKI, SHOP])
            .access(AccessRules::new().rule(step_up))
            .store(store.clone())
            .clock(|| WRITTEN_AT);
        let candidate = [vec![1], SealingKey::generate().to_bytes()].concat();
        let key = store.secret_or_insert("sealing-key", &candidate).await;
        Self {
            saml: saml.build().unwrap(),
            key: SealingKey::from_bytes(&key.unwrap()[1..]).unwrap(),
            _folder: folder,
        }
    }

    fn browser(&self) -> Browser {
        Browser::new(router(&self.saml)).at(LOGIN).across_loopback()
    }

    async fn get(&self, url: &str, cookies: &str) -> Page {
        get_with(&mut self.browser(), url, &[("cookie", cookies)]).await
    }

    async fn post(&self, message: &Message, cookies: &str) -> Page {
        let form = ("content-type", "application/x-www-form-urlencoded");
        let (url, body) = (message.url(), message.form_body().unwrap().to_owned());
        let headers = [form, ("cookie", cookies)];
        send(&mut self.browser(), "POST", url, &headers, body).await
    }

    async fn session_count(&self, name: &str) -> usize {
        self.saml.sessions("one", name).await.unwrap().len()
    }

    /// `text` ends in `=` and a sealed value, whose version becomes `version`.
    fn with_version(&self, text: &str, purpose: &str, version: u8) -> String {
        let (start, sealed) = text.rsplit_once('=').unwrap();
        let mut plain = self.key.open(purpose, sealed).unwrap();
        match serde_json::from_slice::<Value>(&plain) {
            Ok(mut fields) => {
                fields["v"] = version.into();
                plain = fields.to_string().into();
            }
            Err(_) => plain[0] = version,
        }
        format!("{start}={}", self.key.seal(purpose, &plain))
    }
}

#[tokio::test]
async fn a_session_keeps_the_fields_that_were_added() {
    let node = Node::on_fixture("").await;
    let sessions = node.saml.sessions("one", "alice").await.unwrap();
    let alice: &sekisho_core::Principal = sessions[0].principal();
    assert_eq!(alice.email(), None);
    let alice = json!(alice);
    assert_eq!(alice["name_id"]["as_sent"], "\n  alice@other.example\n");
    assert_eq!(
        json!([alice["incarnation"], alice["epoch"], alice["address_check"]]),
        json!(["first", 3, { "verified": true, "foreign_name_id": true }])
    );
}

#[tokio::test]
async fn a_tenants_used_id_stays_used() {
    let node = Node::on_fixture("").await;
    for (id, sessions) in [("_used", 0), ("_unused", 1)] {
        let response = response("erin").edit_assertion(with_id(id));
        node.post(&response.post(), "").await;
        assert_eq!(node.session_count("erin").await, sessions, "{id}");
    }
}

#[tokio::test]
async fn a_logout_note_refuses_an_earlier_assertion_and_a_mark_tells_a_replay() {
    let node = Node::on_fixture("").await;
    for (issued_at, sessions) in [(WRITTEN_AT - SECOND, 0), (WRITTEN_AT + SECOND, 1)] {
        let response = response("carol").at(issued_at).session_index("_carol");
        node.post(&response.post(), "").await;
        assert_eq!(node.session_count("carol").await, sessions);
    }
    for (id, sessions) in [("_finished", 1), ("_another", 0)] {
        node.post(&carols_logout(id), "").await;
        assert_eq!(node.session_count("carol").await, sessions, "{id}");
    }
}

#[tokio::test]
async fn a_note_of_a_later_version_is_an_error() {
    let raise = "UPDATE sekisho_sessions SET data = CAST(x'02' || substr(data, 2) AS BLOB)
        WHERE id = user_key";
    let (node, log) = (Node::on_fixture(raise).await, Log::start());
    let by_logout_note = node.post(&response("carol").post(), "").await;
    let by_successor = node.get(WIKI, &held("host_cookie")).await;
    for (page, what) in [(by_logout_note, "logout"), (by_successor, "successor")] {
        assert!(page.status().is_server_error(), "{page:?}");
        let cause = log.cause_of(&page);
        let words = [what, "version 2", "version 1"];
        assert!(words.iter().all(|word| cause.contains(word)), "{cause}");
    }
}

#[tokio::test]
async fn a_host_cookie_leads_to_its_sessions_successor() {
    let (node, cookie) = (Node::on_fixture("").await, held("host_cookie"));
    assert_eq!(node.get(WIKI, &cookie).await.status(), 200);
    let later = node.with_version(&cookie, WIKI, 2);
    assert!(node.get(WIKI, &later).await.status().is_redirection());
}

#[tokio::test]
async fn a_held_session_ends_with_the_browsers_next_login() {
    let (node, cookie) = (Node::on_fixture("").await, held("held_session"));
    for (cookie, sessions) in [(node.with_version(&cookie, "held", 2), 1), (cookie, 0)] {
        node.post(&response("erin").post(), &cookie).await;
        assert_eq!(node.session_count("alice").await, sessions);
    }
}

#[tokio::test]
async fn a_ticket_hands_a_session_over_once() {
    let (node, url) = (Node::on_fixture("").await, held("handover_url"));
    let later = node.with_version(&url, &format!("handover {SHOP}"), 2);
    for (url, counts) in [(&later, false), (&url, true), (&url, false)] {
        let page = node.get(url, &held("handover_cookies")).await;
        let has_session = set_cookies(&page).concat().contains("session=");
        let is_back = page.location() == Some("/cart");
        assert_eq!([has_session, is_back], [counts; 2], "{page:?}");
    }
}

#[tokio::test]
async fn a_ticket_carries_a_logout_on_to_the_idp() {
    let node = Node::on_fixture("").await;
    let page = node.get(&held("logout_url"), &held("logout_cookies")).await;
    let request = page.message().unwrap_or_else(|| panic!("{page:?}"));
    assert_eq!(request.name_id().unwrap().value(), "bob");
    assert_eq!(request.session_indexes(), ["_bob"]);
}

#[tokio::test]
async fn a_pending_step_up_keeps_its_rule_its_page_and_the_session_that_it_replaces() {
    let (node, cookies) = (Node::on_fixture("").await, held("step_up_cookies"));
    let answer = || response("dave").in_response_to(&held("step_up_request"));
    let stale = answer().at(WRITTEN_AT - 120 * SECOND).post();
    assert_refused(&node.post(&stale, &cookies).await, "access_denied");

    let page = node
        .post(&answer().session_index("_new").post(), &cookies)
        .await;
    assert_eq!(page.location(), Some(long_page().as_str()));
    let [session] = &node.saml.sessions("one", "dave").await.unwrap()[..] else {
        panic!("the earlier session is still there");
    };
    assert_eq!(session.principal().session_indexes(), ["_new"]);
}

/// Something that a browser held.
fn held(name: &str) -> String {
    let all = include_str!("../../fixtures/notes-and-cookies-v1/browsers.json");
    let all: Value = serde_json::from_str(all).unwrap();
    all[name].as_str().unwrap().to_owned()
}

fn long_page() -> String {
    format!("/payroll?q={}", "a;b,".repeat(800))
}

fn response(name: &str) -> ResponseBuilder<'static> {
    let audience = format!("{LOGIN}/saml2/service-provider-metadata/one");
    (IDP.response(&audience, &format!("{LOGIN}/login/saml2/sso/one")))
        .user(&User::new(name).attribute("uid", [name]))
        .at(WRITTEN_AT)
}

fn carols_logout(id: &'static str) -> Message {
    (IDP.logout_request(&format!("{LOGIN}/logout/saml2/slo"), &NameId::new("carol")))
        .session_index("_carol")
        .at(WRITTEN_AT)
        .edit(with_id(id))
        .post()
}

fn with_id(id: &'static str) -> impl Fn(String) -> String + Send + Sync {
    move |xml| {
        let (_, rest) = xml.split_once(" ID=\"").unwrap();
        xml.replace(rest.split_once('"').unwrap().0, id)
    }
}
