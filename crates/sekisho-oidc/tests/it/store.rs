//! What we keep in the store, and what becomes of us without it.

use std::sync::{Arc, atomic::Ordering::SeqCst};

use base64_simd::URL_SAFE_NO_PAD;
use sekisho::{
    Timestamp,
    store::{Key, MemoryStore, SessionRecord, Store},
};
use serde_json::Value;
use sqlx::{Connection, SqliteConnection};

use crate::support::*;

#[tokio::test]
async fn an_anonymous_request_stores_nothing_and_junk_reads_nothing() {
    let store = Arc::new(Spy::default());
    let node = Node::on(store.clone(), &[]).await;
    to_idp(&node.browser().get(&request(&[])).await);
    node.browser().get(&request(&[("prompt", "none")])).await;
    let junk = |kind| format!("sekisho_{kind}_{}", "A".repeat(120));
    assert_error(
        &node.redeem(&junk("ac"), AS_APP).await,
        400,
        "invalid_grant",
    );
    assert_error(
        &node.refresh(&junk("rt"), AS_APP).await,
        400,
        "invalid_grant",
    );
    assert_error(&node.userinfo(&junk("at")).await, 401, "invalid_token");
    assert_eq!(
        (
            store.records.lock().unwrap().len(),
            store.reads.load(SeqCst)
        ),
        (0, 0)
    );
}

#[tokio::test]
async fn whoever_reads_the_store_can_make_no_code_and_no_token() {
    let store = Arc::new(Spy::default());
    let node = Node::on(store.clone(), &[]).await;
    let (saml, mut browser) = (node.oidc.service_provider(), node.alice().await);
    let (tokens, code) = (
        node.tokens(&mut browser, &[]).await,
        code(&mut browser, &[]).await,
    );
    let records = store.records.lock().unwrap().clone();
    let everything: String = (records.iter())
        .map(|record| format!("{} {}", record.id, String::from_utf8_lossy(&record.data)))
        .collect();
    // The reader has the sealing key, and so lacks only these fields.
    for (token, secret) in [(&code, "c"), (&tokens.access, "g"), (&tokens.refresh, "r")] {
        let (prefix, sealed) = token.split_at(11);
        let plain = saml.unseal(prefix, sealed).await.unwrap().unwrap();
        let mut fields: Value = serde_json::from_slice(&plain[1..]).unwrap();
        assert!(!everything.contains(fields[secret].as_str().unwrap()));
        if secret == "r" {
            fields["g"] = "unknown".into();
        }
        for record in &records {
            fields[secret] = record.id.to_string().into();
            let plain = format!("\x01{fields}");
            let forged = format!(
                "{prefix}{}",
                saml.seal(prefix, plain.as_bytes()).await.unwrap()
            );
            assert_eq!(node.redeem(&forged, &[]).await.status(), 400);
            assert_eq!(node.refresh(&forged, &[]).await.status(), 400);
            assert_eq!(node.userinfo(&forged).await.status(), 401);
        }
    }
}

#[tokio::test]
async fn an_outage_refuses_with_503_and_uses_nothing_up() {
    let store = Arc::new(Spy::default());
    let node = Node::on(store.clone(), &[]).await;
    let mut browser = node.alice().await;
    let (tokens, code) = (
        node.tokens(&mut browser, &[]).await,
        code(&mut browser, &[]).await,
    );
    store.is_down.store(true, SeqCst);
    for page in [
        node.redeem(&code, &[]).await,
        node.refresh(&tokens.refresh, &[]).await,
        node.userinfo(&tokens.access).await,
        node.post("/oidc/revoke", &[("token", &tokens.access)], &[])
            .await,
        node.post("/oidc/introspect", &[("token", &tokens.access)], &[])
            .await,
    ] {
        assert_error(&page, 503, "temporarily_unavailable");
    }
    assert_eq!(
        outcome(&browser.get(&request(&[])).await),
        "temporarily_unavailable"
    );
    let logout = browser
        .get(&format!("/oidc/logout?id_token_hint={}", tokens.id))
        .await;
    assert_eq!(logout.status(), 503);

    store.is_down.store(false, SeqCst);
    eventually(async || node.userinfo(&tokens.access).await.status() == 200).await;
    assert_eq!(node.redeem(&code, &[]).await.status(), 200);
    assert_eq!(node.refresh(&tokens.refresh, &[]).await.status(), 200);
}

#[tokio::test]
async fn the_end_of_a_session_clears_its_records() {
    let (listener, store) = (Listener::start(&[]).await, Arc::new(Spy::default()));
    let node = Node::on(store.clone(), &[&listener.setting("wiki")]).await;
    let mut browser = node.alice().await;
    node.tokens(&mut browser, &[]).await;
    browser.post("/logout", &[]).await;
    let records = store.records.lock().unwrap().clone();
    assert_eq!(records.len(), 5);
    for record in records {
        eventually(async || store.session(record.id).await.unwrap().is_none()).await;
    }
}

#[tokio::test]
async fn a_session_in_a_store_of_the_first_release_signs_in_to_a_client() {
    let folder = folder();
    let url = format!("sqlite://{}/old.db", folder.path().display());
    let mut database = SqliteConnection::connect(&format!("{url}?mode=rwc"))
        .await
        .unwrap();
    let dump = include_str!("../../../sekisho/tests/fixtures/store-v1/sqlite.sql");
    sqlx::raw_sql(dump).execute(&mut database).await.unwrap();
    database.close().await.unwrap();

    std::fs::write(
        folder.path().join("okta.xml"),
        sekisho_testkit::TestIdp::shared().metadata(),
    )
    .unwrap();
    let config = config(
        &folder,
        &["registration.okta.assertingparty.metadata-uri: okta.xml"],
    );
    let store = sekisho::store::open(&url).await.unwrap();
    let signed_in_at = Timestamp::constant(1_798_761_600, 0);
    let node = Node::start(store, &config, |builder| {
        builder.clock(move || signed_in_at)
    })
    .await;
    let expected = include_str!("../../../sekisho/tests/fixtures/store-v1/expected.json");
    let expected: Value = serde_json::from_str(expected).unwrap();
    let mut browser = node.browser();
    browser.set_cookie(&format!(
        "__Host-{}; Secure; Path=/",
        expected["cookies"]["alice"].as_str().unwrap()
    ));

    let tokens = node.tokens(&mut browser, &[]).await;
    assert_eq!(
        node.id_claims(&tokens).await["preferred_username"],
        "Alice 関所|okta"
    );
    browser.post("/logout", &[]).await;
    assert!(!node.honours(&tokens).await);
}

/// Alice signed in to `wiki`, which refreshed once. Then she signed in anew, in another way, and
/// `chat` got a code. The fixture never changes: a new version adds another.
#[tokio::test]
async fn records_tokens_and_keys_of_version_1_are_read() {
    const REUSE: &str = "oidc.clients.wiki.refresh-reuse-interval: 10s";
    let fixture: Value = serde_json::from_str(include_str!("../fixtures/version-1.json")).unwrap();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let store = Arc::new(MemoryStore::new());
    for record in fixture["records"].as_array().unwrap() {
        let [id, user, subject] =
            ["id", "user", "subject"].map(|name| Key::from_hex(&text(&record[name])).unwrap());
        let (until, data) = (
            text(&record["expires_at"]).parse().unwrap(),
            text(&record["data"]).into_bytes(),
        );
        store
            .insert_session(&SessionRecord::new(id, user, subject, until, data))
            .await
            .unwrap();
    }
    for (name, value) in fixture["secrets"].as_object().unwrap() {
        let value = URL_SAFE_NO_PAD.decode_to_vec(text(value)).unwrap();
        store.secret_or_insert(name, &value).await.unwrap();
    }
    let (listener, now) = (
        Listener::start(&[]).await,
        text(&fixture["now"]).parse().unwrap(),
    );
    let folder = folder();
    let config = config(&folder, &[&listener.setting("wiki"), REUSE]);
    let node = Node::start(store, &config, |builder| builder.clock(move || now)).await;

    let id = verified(&text(&fixture["id_token"]), "JWT", &node.jwks().await);
    assert_eq!(
        json(&node.userinfo(&text(&fixture["access_token"])).await)["email"],
        "alice@corp.example"
    );
    for token in ["just_used_refresh_token", "refresh_token"] {
        let renewed = Tokens::of(&node.refresh(&text(&fixture[token]), &[]).await);
        let claims = node.id_claims(&renewed).await;
        for claim in ["sid", "acr", "auth_time"] {
            assert_eq!(claims[claim], id[claim], "{claim}");
        }
    }
    let chats = Tokens::of(
        &node
            .redeem(&text(&fixture["code"]), &[("client_id", "chat")])
            .await,
    );
    let chats = node.id_claims(&chats).await;
    assert_eq!(chats["nonce"], "a nonce");
    assert!(chats["sid"] != id["sid"] && chats["acr"] != id["acr"]);

    let saml = node.oidc.service_provider();
    saml.revoke_session(&text(&chats["sid"])).await.unwrap();
    let told = verified(&listener.token(0).await, "logout+jwt", &node.jwks().await);
    assert_eq!([&told["sub"], &told["sid"]], [&id["sub"], &id["sid"]]);
}

#[tokio::test]
async fn a_token_of_a_later_version_is_invalid() {
    let node = Node::new(&[]).await;
    let tokens = node.tokens(&mut node.alice().await, &[]).await;
    let (saml, (prefix, sealed)) = (node.oidc.service_provider(), tokens.access.split_at(11));
    let mut plain = saml.unseal(prefix, sealed).await.unwrap().unwrap();
    for (version, status) in [(1, 200), (2, 401)] {
        plain[0] = version;
        let token = format!("{prefix}{}", saml.seal(prefix, &plain).await.unwrap());
        assert_eq!(node.userinfo(&token).await.status(), status);
    }
}

#[tokio::test]
async fn a_record_of_a_later_version_is_refused_and_left_alone() {
    let store = Arc::new(Spy::default());
    let node = Node::on(store.clone(), &[]).await;
    let code = code(&mut node.alice().await, &[]).await;
    let mut record = store.records.lock().unwrap().pop().unwrap();
    record.data[0] = 2;
    store.remove_session(record.id).await.unwrap();
    store.insert_session(&record).await.unwrap();
    assert_error(
        &node.redeem(&code, &[]).await,
        503,
        "temporarily_unavailable",
    );
    assert_eq!(store.session(record.id).await.unwrap(), Some(record));
}
