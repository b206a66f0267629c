//! A node of each release on one store, with one configuration.

use std::time::Duration;

use sekisho::Timestamp;
use sekisho_testkit::{NameId, User};

use crate::{
    nodes::*,
    support::{IDP, Sekisho},
};

on_every_store!(both_act_as_one);

async fn both_act_as_one(store: &str) {
    let config = config(store);
    let (old, new) = tokio::join!(Release::Old.start(&config), Release::New.start(&config));
    for (a, b, name) in [(&old, &new, "alice"), (&new, &old, "bob")] {
        let user = User::new(name).attribute("groups", ["staff"]);
        a_login_crosses(a, b, &user).await;
        a_response_counts_once(a, b, &user).await;
        a_users_logout_crosses(a, b, &user).await;
        the_idps_logout_crosses(a, b, &user).await;
    }
    a_replayed_logout_is_refused(&old, &new).await;
    only_the_new_node_refuses_an_assertion_from_before_a_logout(&old, &new).await;
    an_indented_name_id_needs_keep_indentation(&old, &new, &config).await;
}

async fn a_login_crosses(a: &Sekisho, b: &Sekisho, user: &User) {
    let mut visitor = Visitor::new();
    let request = visitor.start_login(a, "/page?x=1").await;
    let response = IDP.answer(&request).user(user).post();
    assert!(!Visitor::new().is_signed_in_by(b, &response).await);
    let page = visitor.at(b).deliver(&response).await;
    assert_eq!(page.url(), format!("{BASE_URL}/page?x=1"));
    let session = visitor.session(b).await.unwrap();
    assert_eq!(session["name"], user.name_id().value());
    assert_eq!(visitor.session(a).await, Some(session));
}

async fn a_response_counts_once(a: &Sekisho, b: &Sekisho, user: &User) {
    let mut waiting = Visitor::new();
    let request = waiting.start_login(a, LOGIN).await;
    let solicited = IDP.answer(&request).user(user).post();
    for (mut visitor, response) in [(waiting, solicited), (Visitor::new(), unsolicited(user))] {
        assert!(visitor.clone().is_signed_in_by(a, &response).await);
        assert!(!visitor.is_signed_in_by(b, &response).await);
    }
}

async fn a_users_logout_crosses(a: &Sekisho, b: &Sekisho, user: &User) {
    let mut local = Visitor::signed_in(a, user).await;
    local.clone().at(b).post("/logout?local=true", &[]).await;

    let mut visitor = Visitor::signed_in(a, user).await;
    let mut copy = visitor.clone();
    let page = visitor.at(b).post("/logout", &[]).await;
    let answer = IDP.logout_response(SLO, page.message().unwrap().id());
    let page = visitor.at(a).deliver(&answer.post()).await;
    assert_eq!(page.url(), format!("{BASE_URL}/login?logout"), "{page:?}");

    let_nodes_catch_up().await;
    assert_eq!(local.session(a).await, None);
    assert_eq!(copy.session(a).await, None);
}

async fn the_idps_logout_crosses(a: &Sekisho, b: &Sekisho, user: &User) {
    let mut visitor = Visitor::signed_in(a, user).await;
    let mut bystander = Visitor::signed_in(a, &User::new("carol")).await;
    assert!(accepts_logout(b, &IDP.logout_request(SLO, user.name_id()).post()).await);
    let_nodes_catch_up().await;
    assert_eq!(visitor.session(a).await, None);
    assert!(bystander.session(a).await.is_some());
}

/// The old node leaves no mark of a finished logout, so the new one takes the replay for a retry
/// before it finds the id used.
async fn a_replayed_logout_is_refused(old: &Sekisho, new: &Sekisho) {
    for (a, b, name, later_session_lasts) in [(new, old, "dave", true), (old, new, "erin", false)] {
        let user = User::new(name);
        let request = IDP.logout_request(SLO, user.name_id()).post();
        assert!(accepts_logout(a, &request).await);
        let mut later = Visitor::signed_in(b, &user).await;
        assert!(!accepts_logout(b, &request).await);
        assert_eq!(later.session(b).await.is_some(), later_session_lasts);
    }
}

async fn only_the_new_node_refuses_an_assertion_from_before_a_logout(old: &Sekisho, new: &Sekisho) {
    let user = User::new("frank");
    let [first, second] = [(); 2].map(|()| unsolicited(&user));
    let request = IDP.logout_request(SLO, user.name_id());
    let request = request.at(Timestamp::now() + Duration::from_secs(2));
    assert!(accepts_logout(new, &request.post()).await);
    assert!(!Visitor::new().is_signed_in_by(new, &first).await);
    assert!(Visitor::new().is_signed_in_by(old, &second).await);
}

/// The old node looks for the NameID only as it was sent.
async fn an_indented_name_id_needs_keep_indentation(old: &Sekisho, new: &Sekisho, config: &str) {
    let keeping = format!("{config}    keep-indentation: true\n");
    let keeping = Release::New.start(&keeping).await;
    for (login_at, logout_at, name, ends) in [
        (old, new, "grace", true),
        (&keeping, old, "heidi", true),
        (new, old, "ivan", false),
    ] {
        let user = User::with_name_id(NameId::new(format!("\n  {name}\n")));
        let mut visitor = Visitor::signed_in(login_at, &user).await;
        let request = IDP.logout_request(SLO, user.name_id()).post();
        assert!(accepts_logout(logout_at, &request).await);
        assert_eq!(visitor.session(logout_at).await.is_none(), ends, "{name}");
    }
}
