//! What the old node makes of tenants, which only the new one knows.

use reqwest::Method;
use sekisho_testkit::User;
use serde_json::{Value, json};

use crate::{
    nodes::*,
    support::{IDP, Sekisho, free_port, http_client},
};

const TOKEN: &str = "0123456789abcdef0123456789abcdef";

on_every_store!(a_tenant_counts_only_if_the_old_file_has_its_id);

async fn a_tenant_counts_only_if_the_old_file_has_its_id(store: &str) {
    let (common, port) = (config(store), free_port());
    let admin = format!("  admin: {{ listen: '127.0.0.1:{port}', token: {TOKEN} }}\n");
    let new = Release::New.start(&(common.clone() + &admin)).await;
    let api = async |method, path: &str, body: Value| {
        let url = format!("http://127.0.0.1:{port}/v1/tenants/{path}");
        let request = http_client().request(method, url).bearer_auth(TOKEN);
        let response = request.json(&body).send().await.unwrap();
        let response = response.error_for_status().unwrap();
        response.json::<Value>().await.unwrap()
    };
    // Both claim the entity id of the file's IdP.
    for id in ["acme", "moved"] {
        let domains = [format!("{id}.example")];
        let tenant = json!({ "name": id, "domains": domains, "metadata": IDP.metadata() });
        api(Method::PUT, id, tenant).await;
    }
    // Started last, since PostgreSQL now has the tenants' tables too.
    let moved = "  registration.moved:
    assertingparty.metadata-uri: idp.xml
    signing.credentials: [{ private-key-location: sp.key, certificate-location: sp.crt }]
";
    let old = Release::Old.start(&(common + moved)).await;

    for (id, counts) in [("acme", false), ("moved", true)] {
        let (mut visitor, login) = (Visitor::new(), format!("/saml2/authenticate/{id}"));
        let request = visitor.start_login(&new, &login).await;
        let answer = || IDP.answer(&request).user(&User::new("alice")).post();
        let ends_at_old = visitor.clone().is_signed_in_by(&old, &answer()).await;
        assert!(visitor.is_signed_in_by(&new, &answer()).await);
        let is_honoured = visitor.session(&old).await.is_some();
        assert_eq!([ends_at_old, is_honoured], [counts; 2], "{id}");

        let link = api(Method::POST, &format!("{id}/setup-links"), json!({})).await;
        a_test_login_starts_no_session(&old, &new, link["url"].as_str().unwrap()).await;
    }
}

async fn a_test_login_starts_no_session(old: &Sekisho, new: &Sekisho, setup_link: &str) {
    let (root, _) = setup_link.split_once('?').unwrap();
    let mut customer = Visitor::new();
    customer.at(new).get(setup_link).await;
    let form = customer.at(new).get(&format!("{root}/test")).await;
    let page = customer.at(new).submit(&form, &[]).await;
    let request = page.message().unwrap_or_else(|| panic!("{page:?}"));
    let response = IDP.answer(&request).user(&User::new("alice")).post();
    let page = customer.at(old).deliver(&response).await;
    assert!(page.status().is_client_error(), "{page:?}");
    assert_eq!(customer.session(old).await, None);
}
