//! One release creates a store and stops, and the other takes it over.

use sekisho_testkit::{NameId, User};
use serde_json::json;

use crate::{nodes::*, support::IDP};

on_every_store!(upgrading);
on_every_store!(rolling_back);

async fn upgrading(store: &str) {
    nothing_is_lost(store, Release::Old, Release::New).await;
}

async fn rolling_back(store: &str) {
    nothing_is_lost(store, Release::New, Release::Old).await;
}

async fn nothing_is_lost(store: &str, first: Release, second: Release) {
    let node = first.start(&config(store)).await;
    let user = user_with_everything();
    let mut alice = Visitor::signed_in(&node, &user).await;
    let session = alice.session(&node).await.unwrap();
    assert_eq!(session["attributes"]["displayName"], json!(["Alice 関所"]));
    assert_eq!(session["authorities"].as_array().unwrap().len(), 301);

    let mut waiting = Visitor::new();
    let request = waiting.start_login(&node, "/reports?year=2027").await;
    let used = unsolicited(&User::new("carol"));
    let mut carol = Visitor::new();
    assert!(carol.is_signed_in_by(&node, &used).await);
    carol.clone().at(&node).post("/logout", &[]).await;
    drop(node);

    let node = second.start(&config(store)).await;
    assert_eq!(alice.session(&node).await, Some(session));
    assert_eq!(alice.address(&node).await.unwrap(), "alice@corp.example");
    assert_eq!(carol.session(&node).await, None);
    assert!(!Visitor::new().is_signed_in_by(&node, &used).await);

    // Its cookie opens only with the first release's sealing key.
    let response = IDP.answer(&request).user(&User::new("bob")).post();
    let page = waiting.at(&node).deliver(&response).await;
    assert_eq!(page.url(), format!("{BASE_URL}/reports?year=2027"));
    assert_eq!(waiting.session(&node).await.unwrap()["name"], "bob");

    assert!(accepts_logout(&node, &IDP.logout_request(SLO, user.name_id()).post()).await);
    assert_eq!(alice.session(&node).await, None);
}

fn user_with_everything() -> User {
    let name_id = NameId::new("a1")
        .format("urn:oasis:names:tc:SAML:2.0:nameid-format:persistent")
        .name_qualifier(IDP.entity_id())
        .sp_name_qualifier("urn:example:app");
    let groups = (0..300).map(|number| format!("CN=Group {number},DC=example"));
    User::with_name_id(name_id)
        .attribute("urn:oid:0.9.2342.19200300.100.1.3", ["alice@corp.example"])
        .attribute("displayName", ["Alice 関所"])
        .attribute("notes", ["", " \"quoted\" <&> "])
        .attribute("groups", groups)
}
