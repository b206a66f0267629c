//! What the old node makes of settings, cookies and records that only the new one knows.

use http::Request;
use sekisho_testkit::{NameId, Page, User};
use serde_json::Value;

use crate::{
    nodes::*,
    support::{IDP, Process, Sekisho},
};

const WIKI: &str = "https://wiki.localhost";
const MFA: &str = "https://refeds.org/profile/mfa";
const CALLBACK: &str = "https://client.test/callback";
const SECRET: &str = "4f1d0c5b9a7e4d2c8b6a0e3f5d7c9b1a";

on_every_store!(none_of_it_signs_anyone_in);

#[tokio::test]
async fn the_old_release_does_not_start_with_a_new_key() {
    for (line, key) in [
        ("    domains: [corp.example]", "domains"),
        ("    keep-indentation: true", "keep-indentation"),
        ("    require-signed-assertions: true", "require-signed"),
        ("    acs.binding: artifact", "artifact"),
        ("  access: [{ path: /**, allow: anyone, host: a }]", "host"),
        ("  access: [{ path: /**, max-age: 5m }]", "max-age"),
        ("  upstreams: [{ host: wiki.localhost }]", "upstreams"),
        ("  embedded-in: [https://portal.test]", "embedded-in"),
        ("  oidc.clients.wiki.secret: x", "oidc"),
        ("  admin.token: x", "admin"),
        ("  gateway.shutdown-delay: 5s", "shutdown-delay"),
    ] {
        let site = Sekisho::new();
        site.write("sekisho.yml", format!("{}{line}\n", config("memory")));
        let mut serve = Release::Old.command();
        (serve.arg("serve").current_dir(site.folder()))
            .env("SEKISHO_LISTEN", format!("127.0.0.1:{}", site.port()));
        let mut serve = Process::spawn(&mut serve);
        assert!(!serve.wait_for_exit().await.success());
        let said = serve.output();
        assert!(
            said.contains("sekisho.yml:10: ") && said.contains(key),
            "{line}: {said}"
        );
    }
}

async fn none_of_it_signs_anyone_in(store: &str) {
    let common = config(store) + "    principal-attribute: uid\n";
    let more = format!(
        "{common}    domains: [corp.example]
  upstreams: [{{ host: wiki.localhost }}]
  access: [{{ path: /payroll/**, authn-context: '{MFA}' }}]
  oidc.clients.wiki: {{ secret: {SECRET}, redirect-uris: ['{CALLBACK}'] }}
"
    );
    let (old, new) = tokio::join!(Release::Old.start(&common), Release::New.start(&more));
    no_cookie_ticket_or_token_passes_for_a_session(&old, &new).await;
    tokens_end_with_a_logout_at_the_old_node(&old, &new).await;
    the_old_node_holds_a_step_up_to_its_context(&old, &new).await;
    a_page_too_long_for_the_old_node_gives_way_to_the_home_page(&old, &new).await;
    only_a_name_id_gets_past_domains(&old, &new).await;
}

fn user(name: &str) -> User {
    User::new(name).attribute("uid", [name])
}

async fn no_cookie_ticket_or_token_passes_for_a_session(old: &Sekisho, new: &Sekisho) {
    let mut alice = Visitor::signed_in(new, &user("alice")).await;
    let own = alice.at(new).cookie(SESSION_COOKIE).unwrap().to_owned();
    let (code, tokens) = (code(&mut alice, new).await, tokens(&mut alice, new).await);
    let mut values = vec![code];
    values.extend(["access_token", "refresh_token", "id_token"].map(|name| text(&tokens, name)));

    alice.at(new).set_following(false);
    let mut url = url::Url::parse(WIKI).unwrap();
    while let Some(next) = alice.at(new).get(url.as_str()).await.location() {
        url = url.join(next).unwrap();
        let ticket = url.query_pairs().find(|(name, _)| name == "sekisho_ticket");
        values.extend(ticket.map(|(_, ticket)| ticket.into_owned()));
    }
    let others = alice.at(new).cookies().filter(|(_, value)| *value != own);
    let (mut names, cookies): (Vec<_>, Vec<_>) = others.unzip();
    names.retain(|name| name.contains("-held-") || name.ends_with("-session"));
    assert_eq!((values.len(), names.len()), (5, 2), "{names:?}");
    values.extend(cookies.into_iter().map(str::to_owned));

    let is_session = async |value: &str| {
        let mut visitor = Visitor::new();
        (visitor.at(old)).set_cookie(&format!("{SESSION_COOKIE}={value}; Secure; Path=/"));
        visitor.session(old).await.is_some()
    };
    assert!(is_session(&own).await);
    for value in values {
        assert!(!is_session(&value).await, "{value}");
    }
    let on_wiki = format!("{WIKI}/saml2/session");
    assert_eq!(alice.at(new).get(&on_wiki).await.status(), 200);
    assert!(alice.at(old).get(&on_wiki).await.status().is_client_error());
}

async fn tokens_end_with_a_logout_at_the_old_node(old: &Sekisho, new: &Sekisho) {
    let user = user("bob");
    let mut bob = Visitor::signed_in(old, &user).await;
    let token = text(&tokens(&mut bob, new).await, "access_token");
    let on_wiki = format!("{WIKI}/saml2/session");
    bob.at(new).get(WIKI).await;
    let statuses = async || {
        let userinfo = call(new, "/oidc/userinfo", format!("access_token={token}")).await;
        let session = bob.clone().at(new).get(&on_wiki).await;
        [userinfo.status(), session.status()]
    };
    assert_eq!(statuses().await, [200; 2]);

    // The old node searches by the subject's key, and must not stumble on a note or a grant.
    let other_session = IDP.logout_request(SLO, user.name_id()).session_index("_x");
    assert!(accepts_logout(new, &other_session.redirect()).await);
    assert!(accepts_logout(old, &IDP.logout_request(SLO, user.name_id()).post()).await);
    let_nodes_catch_up().await;
    assert_eq!(statuses().await, [401; 2]);
}

async fn the_old_node_holds_a_step_up_to_its_context(old: &Sekisho, new: &Sekisho) {
    let user = user("carol");
    let mut carol = Visitor::signed_in(new, &user).await;
    let before = carol.session(old).await;
    let request = carol.start_login(new, "/payroll").await;
    let answer = || IDP.answer(&request).user(&user);

    let page = carol.at(old).deliver(&answer().post()).await;
    assert!(page.status().is_client_error(), "{page:?}");
    assert_eq!(carol.session(old).await, before);

    let strong = answer().authn_context(MFA).post();
    carol.at(old).deliver(&strong).await;
    let page = carol.at(new).get("/payroll").await;
    assert!(page.text().contains("Signed in as carol"), "{page:?}");
}

async fn a_page_too_long_for_the_old_node_gives_way_to_the_home_page(old: &Sekisho, new: &Sekisho) {
    let mut dave = Visitor::new();
    let long = format!("/search?q={}", "x".repeat(4000));
    let request = dave.start_login(new, &long).await;
    let response = IDP.answer(&request).user(&user("dave")).post();
    let page = dave.at(old).deliver(&response).await;
    assert_eq!(page.url(), format!("{BASE_URL}/"));
    assert!(dave.session(old).await.is_some());
}

/// A foreign attribute is dropped before the session is stored. The NameID must stay for logout,
/// with a mark that the old node does not read.
async fn only_a_name_id_gets_past_domains(old: &Sekisho, new: &Sekisho) {
    const FOREIGN: &str = "boss@other.example";
    let name_id =
        NameId::new(FOREIGN).format("urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress");
    let by_name_id = User::with_name_id(name_id).attribute("uid", ["erin"]);
    let by_attribute = user("frank").attribute("mail", [FOREIGN]);
    for (user, at_old) in [(by_attribute, None), (by_name_id, Some(FOREIGN))] {
        let mut visitor = Visitor::signed_in(new, &user).await;
        assert_eq!(visitor.address(new).await, None);
        assert_eq!(visitor.address(old).await.as_deref(), at_old);
    }
}

async fn code(visitor: &mut Visitor, node: &Sekisho) -> String {
    let request = format!(
        "/oidc/authorize?response_type=code&scope=openid&client_id=wiki&redirect_uri={CALLBACK}"
    );
    let page = visitor.at(node).get(&request).await;
    let back = url::Url::parse(page.location().unwrap()).unwrap();
    let (_, code) = back.query_pairs().find(|(name, _)| name == "code").unwrap();
    code.into_owned()
}

async fn tokens(visitor: &mut Visitor, node: &Sekisho) -> Value {
    let form = format!(
        "grant_type=authorization_code&code={}&client_id=wiki&client_secret={SECRET}&redirect_uri={CALLBACK}",
        code(visitor, node).await
    );
    serde_json::from_str(call(node, "/oidc/token", form).await.text()).unwrap()
}

async fn call(node: &Sekisho, path: &str, form: String) -> Page {
    let request = Request::post(path).header("content-type", "application/x-www-form-urlencoded");
    (Visitor::new().at(node).send(request.body(form).unwrap())).await
}

fn text(tokens: &Value, name: &str) -> String {
    tokens[name].as_str().unwrap().to_owned()
}
