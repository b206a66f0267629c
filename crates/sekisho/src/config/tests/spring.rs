//! Spring Boot's files as people have them.

use std::process::Command;

use super::{IDP, Site};
use crate::{Config, ConfigError, PrivateKey, Timestamp};

pub(super) const SPRING: &str = "spring.security.saml2.relyingparty.registration";

/// A good registration under `prefix`, with `setting` from line 3.
pub(super) fn load(site: &Site, prefix: &str, setting: &str) -> Result<Config, ConfigError> {
    let text = format!("{prefix}.a:\n  assertingparty.metadata-uri: idp.xml\n  {setting}");
    site.load_as("application.yml", &text)
}

fn sso_url(config: &Config) -> &str {
    let endpoint = config.providers[0].known.sso_endpoint();
    endpoint.unwrap().location()
}

#[test]
fn old_names_work_and_yield_to_new_ones() {
    let site = Site::new();
    for setting in [
        "identityprovider.sso-url: https://a.test/",
        "identity-provider: { ssoUrl: 'https://a.test/', singlesignon.binding: post }",
        "assertingparty: { singlesignon.url: 'https://a.test/', sso-url: 'https://old.test/' }",
        "identityprovider: { singlesignon.url: 'https://a.test/', metadata-uri: none.xml }",
    ] {
        let config = load(&site, SPRING, setting).unwrap();
        assert_eq!(
            (sso_url(&config), config.warnings()),
            ("https://a.test/", &[][..])
        );
    }
    for name in ["SSO_URL", "SSOURL"] {
        let name =
            format!("SPRING_SECURITY_SAML2_RELYINGPARTY_REGISTRATION_A_IDENTITYPROVIDER_{name}");
        let variables = [(name, "https://env.test/".to_owned())];
        let config =
            Config::load_with_environment(site.0.path().join("application.yml"), variables);
        assert_eq!(sso_url(&config.unwrap()), "https://env.test/");
    }
}

#[test]
fn what_spring_would_ignore_is_a_warning_there_and_an_error_under_sekisho() {
    let site = Site::new();
    for (setting, key, words) in [
        (
            "assertingparty.verification.strict: true",
            "verification.strict",
            "unknown key",
        ),
        (
            "relying-party-entity-id: x",
            "relying-party-entity-id",
            "unknown key",
        ),
        (
            "attributes: { a: b, c: [d, e] }",
            "a.attributes",
            "unknown key",
        ),
        (
            "metadata-uri: x",
            "a.metadata-uri",
            "under `registration.ID.assertingparty`",
        ),
        (
            "encryption.credentials: [a: b]",
            "a.encryption",
            "one of that name under",
        ),
        ("assertingparty.slo-url: x", "slo-url", "unknown key"),
        (
            "signing.credentials: { private-key-location: sp.key, certificate-location: sp.crt }",
            "signing.credentials",
            "start each item with `- `",
        ),
        ("entity-id: {baseUrl}", "a.entity-id", "put quotes around"),
        (
            "singlelogout: [url: x]",
            "a.singlelogout",
            "remove the `- `",
        ),
        ("acs: x", "a.acs", "expected keys"),
    ] {
        let config = load(&site, SPRING, setting).unwrap();
        assert_eq!(sso_url(&config), IDP.sso_url());
        let [warning] = config.warnings() else {
            panic!("{setting}: {:?}", config.warnings())
        };
        for part in ["application.yml:3: ", &format!("{key}: ignored"), words] {
            assert!(warning.contains(part), "{warning}");
        }
        let error = load(&site, "sekisho.registration", setting).unwrap_err();
        assert!(
            error.line() == Some(3) && error.to_string().contains(words),
            "{error}"
        );
    }
}

#[test]
fn other_programs_keys_beside_the_registrations_make_none() {
    let site = Site::new();
    let config = site.load(&format!(
        "{SPRING}.a.assertingparty.metadata-uri: idp.xml
spring.security.saml2:
  enabled: true
  relyingparty:
    enabled: true
    base-url: https://other.test
    identityprovider.entity-id: urn:idp
    registration.b.client-id: x"
    ));
    assert_eq!((config.providers.len(), config.warnings().len()), (1, 5));
    assert!(config.base_url().is_none());

    let variables = [(
        "SPRING_SECURITY_SAML2_RELYINGPARTY_REGISTRATION_A_ASSERTINGPARTY_METADATA_CACHE".into(),
        "x".into(),
    )];
    let config =
        Config::load_with_environment(site.0.path().join("sekisho.yml"), variables).unwrap();
    assert_eq!(
        (sso_url(&config), config.warnings().len()),
        (IDP.sso_url(), 6)
    );
}

#[test]
fn a_near_miss_or_anything_like_a_restriction_stays_an_error() {
    let site = Site::new();
    for (setting, words) in [
        (
            "allow-unsolicted: false",
            "did you mean `allow-unsolicited`?",
        ),
        (
            "assertingparty.verification.credential: []",
            "did you mean `credentials`?",
        ),
        (
            "assertingparty.entityy-id: urn:a",
            "did you mean `entity-id`?",
        ),
        ("allow-unsolicited-responses: false", "unknown key"),
        ("require-signed-assertion: true", "unknown key"),
        (
            "assertingparty.singlesignon.force-authn: true",
            "under `registration.ID`",
        ),
        ("security: { allow-unsolicited: false }", "unknown key"),
        (
            "security: { other: x, allow-unsolicited: false }",
            "unknown key",
        ),
        ("allow-unsolicited: [false]", "found a list"),
        (
            "assertingparty.signer-certificate-location: [idp.crt]",
            "found a list",
        ),
    ] {
        let error = load(&site, SPRING, setting).unwrap_err();
        assert!(
            error.line() == Some(3) && error.to_string().contains(words),
            "{error}"
        );
    }
}

#[test]
fn an_error_tells_what_was_ignored_on_the_way() {
    let site = Site::new();
    for (text, words) in [
        (
            format!("{SPRING}.a:\n  entity-id: urn:a\n  metadata-uri: idp.xml"),
            "has no entity id",
        ),
        (
            format!("{SPRING}.a:\n\n  metadata-uri: idp.xml"),
            "found no settings",
        ),
    ] {
        let message = site.load_as("a.yml", &text).unwrap_err().to_string();
        let (error, note) = message.split_once("\nnote: ").unwrap();
        assert!(
            error.contains(words) && note.contains("a.yml:3: "),
            "{message}"
        );
    }
    let many: String = (0..300).map(|n| format!("key{n}: x\n  ")).collect();
    let error = load(&site, SPRING, &many).unwrap_err();
    assert!(
        error.to_string().contains("ignored keys exceeds"),
        "{error}"
    );
}

#[test]
fn quotes_in_properties_are_pointed_out() {
    let site = Site::new();
    let load = |uri, id| {
        let text =
            format!("{SPRING}.a.assertingparty.metadata-uri={uri}\n{SPRING}.a.entity-id={id}");
        site.load_as("a.properties", &text)
    };
    let message = load("\"https://idp.test/\"", "urn:a")
        .unwrap_err()
        .to_string();
    assert!(
        message
            .lines()
            .next()
            .unwrap()
            .contains("the quotes are part"),
        "{message}"
    );
    let config = load("idp.xml", "'urn:a'").unwrap();
    assert!(config.warnings()[0].contains("a.entity-id: the quotes are part"));
    assert!(load("idp.xml", "urn:'a'").unwrap().warnings().is_empty());
}

#[tokio::test]
#[ignore = "needs openssl; run scripts/test"]
async fn a_short_key_of_ours_signs_with_a_warning() {
    let site = Site::new();
    let short = Command::new("openssl")
        .args(["genrsa", "1024"])
        .output()
        .unwrap();
    let key = PrivateKey::from_bytes(short.stdout).unwrap();
    let certificate = key.self_signed_certificate("old", Timestamp::UNIX_EPOCH, Timestamp::now());
    let certificate = certificate.unwrap().to_pem();
    site.write("sp.key", &key.to_pem());
    site.write("sp.crt", &certificate);
    let setting =
        "signing.credentials: [{ private-key-location: sp.key, certificate-location: sp.crt }]
  assertingparty.singlesignon.sign-request: true";
    let config = load(&site, SPRING, setting).unwrap();
    let [warning] = config.warnings() else {
        panic!()
    };
    assert!(
        warning.contains("application.yml:3: ") && warning.contains("under 2,048 bits"),
        "{warning}"
    );
    assert!(!config.providers[0].known.allows_legacy_algorithms());

    let saml = config.offline_builder().build().unwrap();
    let mut browser = sekisho_testkit::Browser::new(axum::Router::<()>::new().layer(saml.layer()));
    let request = browser
        .get("/saml2/authenticate/a")
        .await
        .message()
        .unwrap();
    assert!(request.is_signed_by(&certificate));
}

#[tokio::test]
async fn settings_complete_metadata_that_lacks_a_certificate_or_an_endpoint() {
    let (site, metadata) = (Site::new(), IDP.metadata());
    let certificate = "assertingparty.verification.credentials: [certificate-location: idp.crt]";
    let url = format!("assertingparty.singlesignon.url: {}", IDP.sso_url());
    for (lacking, setting) in [
        (
            metadata.replace("\"signing\"", "\"encryption\""),
            certificate,
        ),
        (
            metadata.replace("SingleSignOnService", "NameIDMappingService"),
            &url,
        ),
    ] {
        site.write("idp.xml", &lacking);
        assert_eq!(load(&site, SPRING, "").unwrap_err().line(), Some(2));
        let config = load(&site, SPRING, setting).unwrap();
        let saml = config.builder().await.unwrap().build().unwrap();
        let [served] = &saml.registrations().await[..] else {
            panic!()
        };
        assert_eq!(served.sso_endpoint().unwrap().location(), IDP.sso_url());
        assert_eq!(served.idp().signing_certificates().len(), 1);
    }
}

#[test]
fn a_prefix_that_is_mistyped_or_misplaced_is_warned_of() {
    let site = Site::new();
    let warnings = |more: &str| {
        let config = load(&site, SPRING, &format!("\n{more}")).unwrap();
        config.warnings().to_vec()
    };
    for (prefix, rest) in [
        ("spring.sekisho", "access: [{ path: /**, allow: nobody }]"),
        ("sekishou", "access: [{ path: /**, allow: nobody }]"),
        (
            "spring.saml2.relyingparty",
            "registration.a.allow-unsolicited: false",
        ),
        (
            "spring.security.saml.relyingparty",
            "a.allow-unsolicited: false",
        ),
        (
            "spring.security.saml.registration",
            "a.allow-unsolicited: false",
        ),
        (
            "security.saml2.relying-party",
            "registration.a.force-authn: true",
        ),
    ] {
        let all = warnings(&format!("{prefix}.{rest}"));
        let words = format!("application.yml:4: {prefix}: ignored");
        assert!(all.len() == 1 && all[0].contains(&words), "{all:?}");
    }
    for (line, home) in [
        ("allow-unsolicited: false", "registration.ID"),
        ("principal-attribute: mail", "registration.ID"),
        ("domains: [a.test]", "registration.ID"),
        ("profile: saml2int", "registration.ID"),
        ("metadata-uri: other.xml", "registration.ID.assertingparty"),
        ("trusted-proxies: [127.0.0.1]", "sekisho.gateway"),
        ("token-lifetime: 5m", "sekisho.oidc"),
    ] {
        let all = warnings(line);
        let words = format!("indent it under `{home}`");
        assert!(all.len() == 1 && all[0].ends_with(&words), "{all:?}");
    }
    let others = "jwt.secret: a
proxy: b
logging.level.sekisho: debug
app.sekisho.url: https://a.test
x-sekisho.session: { idle-timeout: 1h }
webauthn.relying-party.id: a.test
spring.security.oauth2.client.registration.a.client-id: b";
    assert_eq!(warnings(others), [""; 0]);

    let error = load(&site, SPRING, "access: [{ path: /**, allow: nobody }]").unwrap_err();
    assert!(
        error.to_string().contains("of that name under `sekisho`"),
        "{error}"
    );
}
