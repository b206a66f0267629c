use std::{fs, sync::Arc, time::Duration};

use sekisho::store::{MemoryStore, Store};
use sekisho_tenants::{AdminSettings, Tenants};
use sekisho_testkit::User;
use serde_json::json;
use tempfile::TempDir;

use crate::{
    node::*,
    servers::{Database, Server},
};

const VERSION_1: &str = include_str!("../fixtures/version-1.sql");
const VERSION_1_SECRET: &str = "the secret of the fixture for version 1";
const TWO_SECONDS: Duration = Duration::from_secs(2);

async fn start(settings: AdminSettings, store: &Arc<dyn Store>) -> Node {
    Node::with(|_| settings, |builder| builder.store(store.clone())).await
}

/// Also runs each kind of statement, since the two databases must both take them.
async fn two_nodes_agree(settings: AdminSettings) -> (Node, Node) {
    let store: Arc<dyn Store> = Arc::new(MemoryStore::new());
    let (one, other) = tokio::join!(start(settings.clone(), &store), start(settings, &store));
    one.put(
        "acme",
        json!({ "metadata": IDP.metadata(), "encryption": true }),
    )
    .await;
    let mut browser = other.signed_in("acme", &IDP, "alice").await;
    assert_eq!(
        one.encryption_certificate("acme").await,
        other.encryption_certificate("acme").await
    );
    assert_eq!(
        other
            .try_put("globex", json!({ "domains": ["acme.example"] }))
            .await
            .0,
        409
    );

    one.add("acme", &TWIN).await;
    tokio::time::sleep(TWO_SECONDS).await;
    for _ in 0..10 {
        let (_, page) = other.login("acme", &IDP, &User::new("bob")).await;
        assert!(page.text().contains("invalid_signature"));
    }
    assert_eq!(other.items("/tenants/acme/logins?ok=false").await.len(), 10);
    assert_eq!(one.items("/tenants/acme/logins?ok=true").await.len(), 1);
    assert_eq!(one.items("/tenants/acme/sessions").await.len(), 1);
    assert!(one.items("/tenants?expiring=true").await.is_empty());
    assert_eq!(one.items("/tenants?cursor=a").await.len(), 1);
    other.expect(201, "POST /tenants/acme/setup-links").await;
    assert_eq!(one.items("/tenants/acme/setup-links").await.len(), 1);
    one.expect(204, "DELETE /tenants/acme/setup-links").await;

    one.expect(204, "DELETE /tenants/acme").await;
    tokio::time::sleep(TWO_SECONDS).await;
    assert!(!is_signed_in(&mut browser).await);
    assert_eq!(
        other
            .browser()
            .get("/saml2/authenticate/acme")
            .await
            .status(),
        404
    );
    (one, other)
}

async fn version_1_opens_whole(settings: AdminSettings) {
    let node = Node::with(|_| settings.secret(VERSION_1_SECRET), |builder| builder).await;
    let acme = node.expect(200, "GET /tenants/acme").await;
    assert_eq!(
        json!([
            acme["name"],
            acme["domains"],
            acme["status"],
            acme["principal_attribute"],
            acme["idp"]["entity_id"]
        ]),
        json!(["Acme", ["acme.example"], "live", "uid", IDP.entity_id()])
    );
    assert_eq!(
        node.expect(200, "GET /tenants/globex").await["status"],
        "disabled"
    );
    assert_eq!(node.items("/tenants/acme/setup-links").await.len(), 1);
    let logins = node.items("/tenants/acme/logins").await;
    assert_eq!(
        json!([logins[0]["error"], logins[1]["name"]]),
        json!(["invalid_signature", "alice"])
    );
    assert_eq!(
        node.try_put("other", json!({ "domains": ["acme.example"] }))
            .await
            .0,
        409
    );
    assert_eq!(node.ask("acme").await.1.destination(), Some(IDP.sso_url()));

    let certificate = node.encryption_certificate("acme").await.unwrap();
    assert!(VERSION_1.contains(certificate.lines().nth(3).unwrap()));
    node.add("acme", &IDP).await;
    let (mut browser, request) = node.ask("acme").await;
    let alice = User::new("x").attribute("uid", ["alice"]);
    let answer = IDP
        .answer(&request)
        .user(&alice)
        .encrypt_assertion(&certificate)
        .post();
    assert_eq!(
        browser.deliver(&answer).await.text(),
        "alice of acme, no address"
    );
}

#[tokio::test]
async fn two_nodes_share_a_file() {
    let folder = TempDir::new().unwrap();
    two_nodes_agree(settings_in(&folder)).await;
}

#[tokio::test]
async fn version_1_opens_in_sqlite_and_a_newer_one_is_refused() {
    let folder = TempDir::new().unwrap();
    run_sql(&folder, VERSION_1).await;
    version_1_opens_whole(settings_in(&folder)).await;
    run_sql(&folder, "UPDATE sekisho_tenant_schema SET version = 2").await;
    let refusal = Tenants::open(settings_in(&folder))
        .await
        .unwrap_err()
        .to_string();
    assert!(
        refusal.contains("version 2") && refusal.contains("newer release"),
        "{refusal}"
    );
}

#[tokio::test]
async fn a_running_node_neither_reads_nor_writes_tables_that_a_newer_release_took_over() {
    let node = Node::new().await;
    node.add("acme", &IDP).await;
    let mut browser = node.signed_in("acme", &IDP, "alice").await;
    node.sql("UPDATE sekisho_tenant_schema SET version = 2")
        .await;
    node.expect(503, "DELETE /tenants/acme").await;
    tokio::time::sleep(TWO_SECONDS).await;
    assert_eq!(browser.get("/").await.status(), 503);

    node.sql("UPDATE sekisho_tenant_schema SET version = 1")
        .await;
    assert!(is_signed_in(&mut browser).await);
}

#[tokio::test]
async fn a_signed_in_request_reads_no_tenant() {
    let node = Node::new().await;
    node.add("acme", &IDP).await;
    let mut browser = node.signed_in("acme", &IDP, "alice").await;
    node.add("other", &IDP).await;
    // Until the node has heard of its own changes, it may read the tenant once more.
    tokio::time::sleep(TWO_SECONDS).await;
    assert!(is_signed_in(&mut browser).await);
    node.sql("ALTER TABLE sekisho_tenants RENAME TO hidden")
        .await;
    assert!(is_signed_in(&mut browser).await);
    assert_eq!(
        node.browser()
            .get("/saml2/authenticate/other")
            .await
            .status(),
        503
    );
}

#[tokio::test]
async fn a_node_that_has_missed_changes_forgets_what_it_knew() {
    let node = Node::new().await;
    node.add("acme", &IDP).await;
    let mut browser = node.signed_in("acme", &IDP, "alice").await;
    node.sql("BEGIN; DELETE FROM sekisho_tenants; DELETE FROM sekisho_tenant_changes; INSERT INTO sekisho_tenant_changes VALUES (9999, 'other'); COMMIT").await;
    tokio::time::sleep(TWO_SECONDS).await;
    assert!(!is_signed_in(&mut browser).await);
}

#[tokio::test]
async fn the_keys_need_their_secret_which_can_be_rotated() {
    let node = Node::new().await;
    let (file, away) = (
        node.folder.path().join("tenants.db.key"),
        node.folder.path().join("away"),
    );
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(&fs::metadata(&file).unwrap()) & 0o77,
        0
    );
    let open = async |secrets: &[&str]| {
        let with = |settings: AdminSettings, letter: &&str| settings.secret(letter.repeat(32));
        Tenants::open(secrets.iter().fold(settings_in(&node.folder), with)).await
    };
    fs::rename(&file, &away).unwrap();
    assert!(
        open(&[])
            .await
            .unwrap_err()
            .to_string()
            .contains("tenants.db.key")
    );
    fs::rename(&away, &file).unwrap();
    for (secrets, opens) in [
        (&["a"][..], true),
        (&["b"], false),
        (&["a", "b"], true),
        (&["b"], true),
        (&["a"], false),
        (&[], false),
    ] {
        assert_eq!(open(secrets).await.is_ok(), opens, "{secrets:?}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL; run scripts/test"]
async fn postgres_serves_two_nodes_and_refuses_while_it_is_down() {
    let mut server = Server::start(Database::Postgres);
    let settings = AdminSettings::new(TOKEN).database(server.url());
    let (one, other) = two_nodes_agree(settings.clone()).await;
    eventually("the upkeep has run", async || {
        server.run("SELECT count(*) FROM sekisho_tenant_users") == "0"
    })
    .await;

    one.add("acme", &IDP).await;
    let mut browser = other.signed_in("acme", &IDP, "alice").await;
    server.stop();
    tokio::time::sleep(TWO_SECONDS).await;
    assert_eq!(browser.get("/saml2/session").await.status(), 503);
    one.expect(503, "GET /tenants").await;
    server.resume();
    eventually("the session is back", async || {
        is_signed_in(&mut browser).await
    })
    .await;

    let next = || AdminSettings::new("n".repeat(32)).database(server.url());
    let refusal = Tenants::open(next()).await.unwrap_err().to_string();
    assert!(refusal.contains("earlier admin.token"), "{refusal}");
    Tenants::open(next().token(TOKEN)).await.unwrap();
    Tenants::open(next()).await.unwrap();
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer; run scripts/test"]
async fn version_1_opens_in_postgres_behind_pgbouncer() {
    let server = Server::start(Database::Postgres);
    server.run(VERSION_1);
    let pooler = server.behind_pgbouncer("transaction");
    version_1_opens_whole(AdminSettings::new(TOKEN).database(pooler.url())).await;
}
