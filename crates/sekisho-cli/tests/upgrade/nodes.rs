//! Nodes of either release, and a browser whose requests go to the node that the test chooses.

use std::{
    env,
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicU16, Ordering::SeqCst},
    },
    time::Duration,
};

use bytes::Bytes;
use http::Request;
use http_body_util::{BodyExt, Full};
use sekisho_testkit::{Browser, Message, User};
use serde_json::Value;

use crate::support::{IDP, Sekisho, http_client};

/// Stands for the load balancer in front of the nodes. Nothing is sent there.
pub(crate) const BASE_URL: &str = "https://login.localhost";
pub(crate) const SLO: &str = "https://login.localhost/logout/saml2/slo";
pub(crate) const LOGIN: &str = "/saml2/authenticate/idp";
pub(crate) const SESSION_COOKIE: &str = "__Host-sekisho-session";
pub(crate) const SUCCESS: &str = "urn:oasis:names:tc:SAML:2.0:status:Success";

#[derive(Clone, Copy)]
pub(crate) enum Release {
    Old,
    New,
}

impl Release {
    pub(crate) fn command(self) -> Command {
        match self {
            Self::Old => {
                Command::new(env::var_os("SEKISHO_0_1_0").expect("run scripts/test-upgrade"))
            }
            Self::New => Command::new(env!("CARGO_BIN_EXE_sekisho")),
        }
    }

    pub(crate) async fn start(self, config: &str) -> Sekisho {
        let mut node = Sekisho::new();
        node.start_by(self.command(), config).await;
        node
    }
}

/// What both releases read. It ends inside the registration `idp`.
pub(crate) fn config(store: &str) -> String {
    // A busy machine must not pass for a hanging store.
    format!(
        "sekisho:
  base-url: {BASE_URL}
  store: '{store}'
  session.store-timeout: 60s
  registration.idp:
    entity-id: urn:example:app
    authorities-attribute: groups
    assertingparty.metadata-uri: idp.xml
    signing.credentials: [{{ private-key-location: sp.key, certificate-location: sp.crt }}]
"
    )
}

/// A response that is bound to no browser, so that only the store can refuse it.
pub(crate) fn unsolicited(user: &User) -> Message {
    let acs = format!("{BASE_URL}/login/saml2/sso/idp");
    IDP.response("urn:example:app", &acs).user(user).post()
}

/// Waits for as long as a node may go on without hearing from the store.
pub(crate) async fn let_nodes_catch_up() {
    tokio::time::sleep(Duration::from_secs(1)).await;
}

/// A clone starts with the same cookies, and keeps them when the original logs out.
#[derive(Clone)]
pub(crate) struct Visitor {
    browser: Browser,
    port: Arc<AtomicU16>,
}

impl Visitor {
    pub(crate) fn new() -> Self {
        let (client, port) = (http_client(), Arc::new(AtomicU16::new(0)));
        let chosen = port.clone();
        let balancer = tower::service_fn(move |request: Request<Full<Bytes>>| {
            let (client, (mut head, body)) = (client.clone(), request.into_parts());
            let (port, target) = (chosen.load(SeqCst), head.uri.path_and_query().unwrap());
            head.uri = format!("http://127.0.0.1:{port}{target}").parse().unwrap();
            async move {
                let Ok(body) = body.collect().await;
                let request = Request::from_parts(head, body.to_bytes());
                let response = client.execute(request.try_into()?).await?;
                Ok::<_, reqwest::Error>(http::Response::from(response))
            }
        });
        let browser = Browser::new(balancer).at(BASE_URL).across_loopback();
        Self { browser, port }
    }

    pub(crate) async fn signed_in(node: &Sekisho, user: &User) -> Self {
        let mut visitor = Self::new();
        let page = visitor.at(node).sign_in(&IDP, LOGIN, user).await;
        assert!(visitor.session(node).await.is_some(), "{page:?}");
        visitor
    }

    pub(crate) fn at(&mut self, node: &Sekisho) -> &mut Browser {
        self.port.store(node.port(), SeqCst);
        &mut self.browser
    }

    /// Opens a URL that leads to the IdP, and returns the authentication request.
    pub(crate) async fn start_login(&mut self, node: &Sekisho, url: &str) -> Message {
        let page = self.at(node).get(url).await;
        let request = page.message();
        request.unwrap_or_else(|| panic!("no request in {page:?}"))
    }

    /// Whether a session comes of delivering the response.
    pub(crate) async fn is_signed_in_by(&mut self, node: &Sekisho, response: &Message) -> bool {
        let page = self.at(node).deliver(response).await;
        assert!(!page.status().is_server_error(), "{page:?}");
        self.session(node).await.is_some()
    }

    pub(crate) async fn session(&mut self, node: &Sekisho) -> Option<Value> {
        let page = self.at(node).get("/saml2/session").await;
        match page.status().as_u16() {
            200 => Some(serde_json::from_str(page.text()).unwrap()),
            401 => None,
            _ => panic!("unexpected {page:?}"),
        }
    }

    /// The address that forward authentication passes on.
    pub(crate) async fn address(&mut self, node: &Sekisho) -> Option<String> {
        let subrequest = Request::get("/saml2/auth")
            .header("x-forwarded-method", "GET")
            .header("x-forwarded-uri", "/");
        let page = self.at(node).send(subrequest.body("").unwrap()).await;
        assert!(page.status().is_success(), "{page:?}");
        let address = page.header("x-forwarded-email");
        address.filter(|text| !text.is_empty()).map(str::to_owned)
    }
}

/// Delivers a LogoutRequest without any cookie, and says whether the node answers Success.
pub(crate) async fn accepts_logout(node: &Sekisho, request: &Message) -> bool {
    let page = Visitor::new().at(node).deliver(request).await;
    let answer = page.message();
    let answer = answer.unwrap_or_else(|| panic!("no answer in {page:?}"));
    answer.status() == Some(SUCCESS)
}
