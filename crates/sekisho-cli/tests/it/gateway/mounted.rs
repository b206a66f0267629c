//! The OpenID provider, as the gateway mounts it.

use futures_util::{SinkExt, StreamExt};
use sekisho_testkit::Browser;
use serde_json::Value;
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;

use super::application::Application;
use super::fixture::{Answer, Gateway, alice, cookie, reload};
use crate::commands::run;
use crate::support::{IDP, PATIENCE, agent, http_client};

const SECRET: &str = "a-secret-that-is-long-enough-for-a-test";
const DISCOVERY: &str = "/.well-known/openid-configuration";

/// With the clients `tool`, which has API access, and `plain`.
fn with_clients(gateway: &Gateway, settings: &str) -> String {
    let client = format!("secret: {SECRET}, redirect-uris: ['https://client.test/back']");
    format!(
        "{}
  upstreams: [{{ host: wiki.test, url: '{}' }}]
  oidc.clients:
    tool: {{ {client}, api-access: true }}
    plain: {{ {client} }}",
        gateway.config(settings),
        gateway.upstream.as_ref().unwrap()
    )
}

async fn start() -> (Gateway, Browser) {
    let application = Application::start(None).await;
    let mut gateway = Gateway::new(Some(format!("http://127.0.0.1:{}", application.port)));
    let config = with_clients(&gateway, "");
    gateway.sekisho.start(&config).await;
    let mut browser = agent(&gateway.base_url);
    browser.sign_in(&IDP, "/", &alice()).await;
    (gateway, browser)
}

/// The value of an `Authorization` header.
async fn access_token(gateway: &Gateway, browser: &mut Browser, client: &str) -> String {
    let back = "redirect_uri=https://client.test/back";
    let url = format!("/oidc/authorize?client_id={client}&response_type=code&scope=openid&{back}");
    let page = browser.get(&url).await;
    let code = page.location().and_then(|url| url.split_once("code="));
    let code = code
        .unwrap_or_else(|| panic!("{page:?}"))
        .1
        .split('&')
        .next();
    let answer = http_client()
        .post(gateway.url("/oidc/token"))
        .basic_auth(client, Some(SECRET))
        .header("content-type", "application/x-www-form-urlencoded")
        .body(format!(
            "grant_type=authorization_code&code={}&{back}",
            code.unwrap()
        ))
        .send();
    let answer: Value = serde_json::from_str(&answer.await.unwrap().text().await.unwrap()).unwrap();
    format!("Bearer {}", answer["access_token"].as_str().unwrap())
}

async fn at_wiki(gateway: &Gateway, path: &str, header: &str) -> Answer {
    let request =
        format!("GET {path} HTTP/1.1\r\nHost: wiki.test\r\n{header}\r\nConnection: close\r\n\r\n");
    gateway.send(&request).await
}

#[tokio::test]
async fn an_access_token_stands_for_a_cookie_under_the_same_rules() {
    let (gateway, mut browser) = start().await;
    let token = access_token(&gateway, &mut browser, "tool").await;
    let token = format!("Authorization: {token}");
    for answer in [
        gateway.ask("GET /api", &[&token]).await,
        at_wiki(&gateway, "/api", &token).await,
    ] {
        assert_eq!(answer.seen().header("x-forwarded-user"), Some("alice"));
        assert_eq!(answer.seen().header("authorization"), None);
    }
    assert_eq!(gateway.ask("GET /admin/", &[&token]).await.status(), 403);
    let question = async |uri| gateway.ask("GET /saml2/auth", &[&token, uri]).await;
    let answer = question("X-Original-URI: /api").await;
    assert_eq!(answer.header("x-forwarded-user"), Some("alice"));
    assert_eq!(question("X-Original-URI: /admin/").await.status(), 403);

    let confirmation = browser.get("/logout").await;
    browser.submit(&confirmation, &[]).await;
    let answer = gateway.ask("GET /api", &[&token]).await;
    assert_eq!(answer.status(), 401);
    assert!((answer.header("www-authenticate").unwrap()).contains("invalid_token"));
    assert_eq!(question("X-Original-URI: /api").await.status(), 401);
}

#[tokio::test]
async fn any_other_token_admits_nobody_and_is_the_applications() {
    let (gateway, mut browser) = start().await;
    let plain = access_token(&gateway, &mut browser, "plain").await;
    let alice = cookie(&browser.cookie_header("/"));
    for (token, status) in [(&*plain, 403), ("Bearer theirs", 401)] {
        let line = format!("Authorization: {token}");
        let headers = [&line, "Accept: application/json"];
        assert_eq!(gateway.ask("GET /api", &headers).await.status(), status);
        let seen = gateway.ask("GET /public/", &headers).await.seen();
        assert_eq!(seen.header("x-forwarded-user"), None);
        assert_eq!(seen.header("authorization"), Some(token));
        let seen = gateway.ask("GET /api", &[&line, &alice]).await.seen();
        assert_eq!(seen.header("authorization"), Some(token));
    }
}

async fn open_socket(
    gateway: &Gateway,
    browser: &Browser,
    token: &str,
) -> WebSocketStream<TcpStream> {
    let url = gateway.url("/socket").replacen("http", "ws", 1);
    let mut request = url.into_client_request().unwrap();
    let headers = request.headers_mut();
    headers.insert("authorization", token.parse().unwrap());
    headers.insert("cookie", browser.cookie_header("/").parse().unwrap());
    let opened = tokio_tungstenite::client_async(request, gateway.connect().await);
    let (mut socket, _) = opened.await.unwrap();
    assert_eq!(socket.next().await.unwrap().unwrap(), "hello alice".into());

    socket
}

#[tokio::test]
async fn a_socket_outlasts_its_tokens_expiry_and_not_its_revocation() {
    let (mut gateway, mut browser) = start().await;
    let config = with_clients(&gateway, "") + "\n  oidc.token-lifetime: 4s";
    reload(&mut gateway, &config, "configuration reloaded").await;
    let token = access_token(&gateway, &mut browser, "tool").await;
    let mut socket = open_socket(&gateway, &browser, &token).await;
    tokio::time::sleep(std::time::Duration::from_secs(4)).await;
    reload(&mut gateway, &config, "configuration reloaded").await;
    socket.send("still".into()).await.unwrap();
    assert_eq!(socket.next().await.unwrap().unwrap(), "still".into());

    let revoke = http_client()
        .post(gateway.url("/oidc/revoke"))
        .basic_auth("tool", Some(SECRET));
    let answer = revoke.form(&[("token", &token["Bearer ".len()..])]).send();
    assert_eq!(answer.await.unwrap().status(), 200);
    let next = tokio::time::timeout(PATIENCE, socket.next()).await.unwrap();
    assert!(!matches!(next, Some(Ok(message)) if !message.is_close()));
}

#[tokio::test]
async fn a_token_and_its_socket_outlast_a_reload_unless_it_takes_the_access_away() {
    let (mut gateway, mut browser) = start().await;
    let token = access_token(&gateway, &mut browser, "tool").await;
    let mut socket = open_socket(&gateway, &browser, &token).await;
    let config = with_clients(&gateway, "");
    reload(&mut gateway, &config, "configuration reloaded").await;
    // Longer than the time before a socket is first watched.
    tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    socket.send("still".into()).await.unwrap();
    assert_eq!(socket.next().await.unwrap().unwrap(), "still".into());

    let config = config.replace("api-access: true", "api-access: false");
    reload(&mut gateway, &config, "configuration reloaded").await;
    let next = tokio::time::timeout(PATIENCE, socket.next()).await.unwrap();
    assert!(!matches!(next, Some(Ok(message)) if !message.is_close()));
}

#[tokio::test]
async fn the_providers_routes_are_there_only_when_configured_and_on_our_own_host() {
    let (mut gateway, _) = Gateway::with_application("").await;
    let alice = cookie(&gateway.alice().await);
    let request = format!("GET {DISCOVERY}");
    let seen = gateway.ask(&request, &[&alice]).await.seen();
    assert_eq!(seen.target, DISCOVERY);

    let config = with_clients(&gateway, "");
    reload(&mut gateway, &config, "configuration reloaded").await;
    let discovery: Value = serde_json::from_str(gateway.ask(&request, &[]).await.body()).unwrap();
    assert_eq!(discovery["issuer"], gateway.base_url);
    let answer = at_wiki(&gateway, DISCOVERY, "Accept: application/json").await;
    assert_eq!(answer.status(), 401);
    let misdirected = gateway.ask(&request, &["X-Original-URI: /admin/"]).await;
    assert_eq!(misdirected.status(), 403);
}

#[test]
fn check_reads_the_clients_and_keeps_their_secrets() {
    let gateway = Gateway::new(Some("http://127.0.0.1:1".to_owned()));
    let check = |config: String| {
        gateway.sekisho.write("sekisho.yml", config);
        run(gateway.sekisho.folder(), "check")
    };
    let config = with_clients(&gateway, "");
    let outcome = check(config.clone()).expect(0, &["OpenID clients plain, tool"]);
    assert!(!outcome.out.contains(SECRET) && !outcome.out.contains("tenants"));
    let with_tenants = (config.replacen(
        "sekisho:\n",
        &format!("sekisho:\n  admin.token: {}\n", "t".repeat(32)),
        1,
    ))
    .replacen("plain: {", "plain: { registrations: [idp],", 1);
    check(with_tenants).expect(0, &["Open to all tenants tool (limit"]);
    check(config.replace("https://client.test/back", "back")).expect(2, &["redirect-uris"]);
    check(with_clients(&gateway, "forward-auth-path: /oidc")).expect(2, &["hide the route /oidc/"]);
    let jwt = "jwt: { certificate-location: sp.crt, private-key-location: sp.key, jwks-path: /oidc/jwks }";
    check(with_clients(&gateway, jwt)).expect(2, &["choose a path of its own"]);
}
