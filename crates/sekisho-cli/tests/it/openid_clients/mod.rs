//! Other people's OpenID clients, set up as docs/guides/oidc-clients.md says, with SimpleSAMLphp behind us.

mod apache;
mod demo;
mod jupyterhub;
mod node;

use std::{fs, process::Command};

use crate::support::{Chromium, Sekisho, SimpleSamlPhp, in_repository, wait_for};

const SECRET: &str = "0f3c7e1d9b2a48c6a5e4d3c2b1a09f8e7d6c5b4a39281706f5e4d3c2b1a09876";
const LOGIN_FORM: &str = "Enter your username and password";

/// The first block of code in that language under a heading of the manual.
fn snippet(heading: &str, language: &str) -> String {
    let manual = fs::read_to_string(in_repository("docs/guides/oidc-clients.md")).unwrap();
    let (_, section) = manual.split_once(&format!("## {heading}\n")).unwrap();
    let (_, rest) = section.split_once(&format!("```{language}\n")).unwrap();
    rest.split_once("```").unwrap().0.to_owned()
}

/// Replaces what the manual must say.
fn replace(text: &str, from: &str, to: &str) -> String {
    assert!(text.contains(from), "expected {from} in {text}");
    text.replace(from, to)
}

struct Provider {
    sekisho: Sekisho,
    idp: SimpleSamlPhp,
}

impl Provider {
    /// `client` is an entry under `oidc.clients`.
    async fn start(client: &str) -> Self {
        let idp = SimpleSamlPhp::start(&["--signed-logout"]).await;
        let mut sekisho = Sekisho::new();
        let config = format!(
            "
sekisho:
  base-url: {}
  store: memory
  gateway.log.requests: true
  registration:
    corp:
      assertingparty.metadata-uri: {}
      signing.credentials: [{{ private-key-location: sp.key, certificate-location: sp.crt }}]
      principal-attribute: uid
      authorities-attribute: groups
      domains: [example.org]
  oidc:
    clients:
      {}",
            sekisho.url(""),
            idp.metadata_url(),
            client.replace('\n', "\n      ")
        );
        let mut command = Command::new(env!("CARGO_BIN_EXE_sekisho"));
        command.envs([("WIKI_SECRET", SECRET), ("HUB_SECRET", SECRET)]);
        sekisho.start_by(command, &config).await;
        idp.trust(&sekisho.url("/saml2/metadata")).await;
        Self { sekisho, idp }
    }

    fn issuer(&self) -> String {
        self.sekisho.url("")
    }

    async fn sign_out_at_the_idp(&self, browser: &Chromium) {
        let done = self.sekisho.url("/saml2/health");
        let logout = self.idp.url("/saml2/idp/SingleLogoutService.php?ReturnTo=");
        browser.open(&format!("{logout}{done}")).await;
        wait_for("the IdP to finish", async || {
            (browser.url().await == done).then_some(())
        })
        .await;
    }
}

/// Opens a client's page, which must lead to the IdP, and fills in its form.
async fn sign_in(browser: &Chromium, url: &str, user: &str) {
    browser.open(url).await;
    browser.wait_for_text(LOGIN_FORM).await;
    browser.type_into("#username", user).await;
    browser.type_into("#password", &format!("{user}\n")).await;
}
