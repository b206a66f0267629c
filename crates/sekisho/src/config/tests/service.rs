use std::time::Duration;

use http::Method;
use serde::Deserialize;

use super::Site;
use crate::access::Verdict;
use crate::{Config, ServiceProvider};

const ONE_IDP: &str = "sekisho.registration.a.assertingparty.metadata-uri: idp.xml\n";

#[tokio::test]
async fn settings_reach_the_service_provider() {
    let site = Site::new();
    let config = site.load(&format!(
        "{ONE_IDP}sekisho:
  listen: '[::1]:9'
  base-url: https://app.test/shop/
  allowed-hosts: ['*.app.test']
  upstream: http://127.0.0.1:3000
  registration.a.signing.credentials: [{{ private-key-location: sp.key, certificate-location: sp.crt }}]
  routes: {{ acs: /in, single-logout: /out, logout: /bye, login: /hello }}
  limits: {{ message-bytes: 1MB, depth: 20, attributes: 30, assertions: 4, encrypted-keys: 5, metadata-bytes: 6KB }}
  sign-metadata: true
  discovery-url: https://discovery.test/
  session: {{ idle-timeout: 1h, absolute-timeout: 2d, cache-size: 1KB, store-timeout: 1s }}"
    ));
    assert_eq!(
        (config.listen(), config.upstream()),
        ("[::1]:9", Some("http://127.0.0.1:3000"))
    );
    assert_eq!(
        (config.routes().login_path(), config.routes().logout_path()),
        ("/hello", "/bye")
    );
    let limits = config.limits();
    assert_eq!(
        (
            limits.message_bytes,
            limits.depth,
            limits.attributes,
            limits.assertions,
            limits.encrypted_keys,
            limits.metadata_bytes
        ),
        (1 << 20, 20, 30, 4, 5, 6 << 10)
    );
    let session = crate::SessionLimits::default()
        .idle(Duration::from_hours(1))
        .absolute(Duration::from_hours(48))
        .cache_bytes(1024)
        .store_timeout(Duration::from_secs(1));
    assert_eq!(
        format!("{:?}", config.service.session),
        format!("{session:?}")
    );

    let saml = config.builder().await.unwrap().build().unwrap();
    let registration = &saml.registrations().await[0];
    let at_tenant = saml
        .locations_at(registration, &"https://t.app.test/".parse().unwrap())
        .unwrap();
    assert_eq!(
        [at_tenant.acs(), at_tenant.logout()],
        [
            "https://t.app.test/shop/in/a",
            "https://t.app.test/shop/out/a"
        ]
    );
    let foreign = "https://other.test/".parse().unwrap();
    let at_foreign = saml.locations_at(registration, &foreign).unwrap();
    assert_eq!(
        at_foreign.acs(),
        saml.locations(registration).unwrap().acs()
    );
    let named = config
        .builder()
        .await
        .unwrap()
        .application_hosts(["wiki.test"]);
    assert!(
        named
            .build()
            .unwrap()
            .locations_at(registration, &foreign)
            .is_none()
    );
    let metadata = saml.metadata(None).await.unwrap();
    assert!(metadata.contains("SignatureValue") && metadata.contains("DiscoveryResponse"));

    let legacy = site.load(&format!(
        "{ONE_IDP}sekisho: {{ legacy-urls: true, base-url: 'https://app.test' }}"
    ));
    let saml = legacy.offline_builder().build().unwrap();
    assert_eq!(
        saml.locations(registration).unwrap().acs(),
        "https://app.test/saml/SSO"
    );
}

#[tokio::test]
async fn the_librarys_store_is_in_memory_unless_the_file_names_one() {
    let site = Site::new();
    site.write("sekisho.yml", ONE_IDP);
    let saml = ServiceProvider::from_config_file(site.0.path().join("sekisho.yml"))
        .await
        .unwrap();
    assert!(saml.is_ready().await);
    assert_eq!(site.0.path().read_dir().unwrap().count(), 5);

    let opened = site
        .load(&format!("{ONE_IDP}sekisho.store: sqlite://my.db"))
        .builder()
        .await;
    if cfg!(feature = "sqlite") {
        assert!(opened.is_ok() && site.0.path().join("my.db").exists());
    } else {
        let message = opened.unwrap_err().to_string();
        assert!(
            message.contains("sekisho.yml:2:") && message.contains("feature"),
            "{message}"
        );
    }
}

#[test]
fn rules_take_one_value_or_a_list() {
    let config = Site::new().load(
        "sekisho.access:
  - { path: [/a/**, /b], method: 'get, POST', allow: ANYONE }
  - { path: '/c,d', authority: 'CN=Admins,DC=example' }
  - { path: /e, allow: signed-in, authority: [x, y], registration: [one, two] }
  - { path: /f, method: [DELETE], allow: nobody }
  - { path: /g, attribute: { department: [HR, 'A, B'], 'urn:oid:2.5.4.7': Kyoto }, all-authorities: [x, y] }
  - { path: /h, email-domain: '@a.example, b.example', authn-context: 'https://refeds.org/profile/mfa', max-age: 5m }
  - { path: /i, allow: anyone, passive-login: true }",
    );
    let rules: Vec<_> = config.access().iter().map(ToString::to_string).collect();
    let expected = [
        "GET POST /a/** /b: anyone",
        "/c,d: signed-in users with authority CN=Admins,DC=example",
        "/e: signed-in users of one or two with authority x or y",
        "DELETE /f: nobody",
        "/g: signed-in users with the authorities x and y with department = HR or A, B with urn:oid:2.5.4.7 = Kyoto",
        "/h: signed-in users with an address at a.example or b.example by https://refeds.org/profile/mfa within 300s",
        "/i: anyone, after a passive login",
    ];
    assert_eq!(rules, expected);
    assert_eq!(
        config.access().judge(&Method::POST, "/b", "", None),
        Verdict::Allow
    );
}

#[test]
fn a_rule_that_would_let_more_in_than_meant_is_refused() {
    let site = Site::new();
    for (rule, words) in [
        ("path: /a", "does not say who is let in"),
        ("path: /a, allow: signed-in, authority: ", "has no value"),
        (
            "path: /a, allow: signed-in, authority: '${NONE:}'",
            "has no value",
        ),
        ("path: /a, allow: signed-in, authority: []", "has no value"),
        (
            "path: /a, allow: signed-in, registration: ','",
            "blank item",
        ),
        ("path: /a, allow: anyone, method: ','", "blank item"),
        ("path: /a, allow: anyone, authority: x", "contradicts"),
        ("path: /a, authorities: x", "did you mean `authority`?"),
        ("path: /a, allow: signed-in, attribute: {}", "has no value"),
        (
            "path: /a, allow: signed-in, attribute: { department: }",
            "blank item",
        ),
        ("path: /a, email-domain: '*.example.com'", "whole domains"),
        ("path: /a, allow: anyone, max-age: 5m", "contradicts"),
        ("path: /a, authority: x, passive-login: true", "public page"),
        (
            "path: /a, method: DELTE, authority: x",
            "unknown value `DELTE`",
        ),
        ("path: admin/**, authority: x", "does not start with `/`"),
        ("path: [], authority: x", "has no value"),
        ("authority: x", "`path` is missing"),
        ("host: , allow: anyone", "has no value"),
        ("host: ',', allow: anyone", "blank item"),
        ("host: a.example, allow: anyone", "base-url"),
    ] {
        site.assert_refused(
            &format!("sekisho.access:\n  - {{ path: /, allow: anyone }}\n  - {{ {rule} }}"),
            3,
            words,
        );
    }
}

#[test]
fn a_wrong_value_is_reported_at_its_line() {
    let site = Site::new();
    for (setting, words) in [
        ("listen: 8080", "a host and port"),
        ("base-url: app.test", "not a base URL"),
        ("allowed-hosts: [a.test/x]", "not a host"),
        ("store: mysql://db", "unknown kind of store"),
        ("routes.login: login", "not a path"),
        ("discovery-url: nowhere", "an http or https URL"),
        ("session.idle-timeout: 0", "zero does not switch this off"),
        ("limits.depth: -1", "not negative"),
        ("embedded-in: lms.test", "an origin like"),
        ("routes.application-login: login", "not a path"),
        ("about.logo-url: logo.png", "a whole URL"),
        ("about.name: [a]", "names by language"),
        (
            "about.contacts: [{ type: support, email: help }]",
            "an address such as",
        ),
        ("pages.frame-location: idp.xml", "{head}"),
        ("pages.translations-location: .", "holds no translation"),
        (
            "tls.certificate-location: a",
            "one of that name under `sekisho.gateway`",
        ),
        (
            "registration.b.assertingparty.metadata-uri: localhost:8080/metadata",
            "start a URL with https://",
        ),
        (
            "federation.f.metadata-uri: md.example.org/all.xml",
            "start a URL with https://",
        ),
    ] {
        site.assert_refused(&format!("{ONE_IDP}sekisho.{setting}"), 2, words);
    }
    let message = site
        .load_as("sekisho.yml", "sekishou.listen: x")
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("sekisho.yml: found no settings"),
        "{message}"
    );
}

#[test]
fn likely_mistakes_are_warned_of() {
    let config = Site::new().load(&format!(
        "{ONE_IDP}sekisho.access: [{{ path: /x/**, registration: [a, b] }}]\naccess: [{{ path: /admin, authority: x }}]"
    ));
    let [stray, unknown] = config.warnings() else {
        panic!("{:?}", config.warnings())
    };
    assert!(stray.contains("sekisho.yml:3: access: ignored"), "{stray}");
    assert!(
        unknown.contains("sekisho.yml:2:") && unknown.contains("the id `b`"),
        "{unknown}"
    );
}

#[test]
fn a_rule_that_cannot_work_is_warned_of() {
    let site = Site::new();
    let groups = "sekisho.registration.b: { assertingparty.metadata-uri: idp.xml, authorities-attribute: groups }";
    for (rule, more, words) in [
        (
            "path: /public/admin, allow: nobody",
            "",
            Some("`/public/**: anyone` comes before"),
        ),
        (
            "path: /a/**, authority: admins",
            "",
            Some("supplies the authority admins"),
        ),
        (
            "path: /a/**, authority: admins, registration: a",
            groups,
            Some("supplies the authority"),
        ),
        ("path: /a/**, authority: admins", groups, None),
        ("path: /a/**, authority: [admins, ROLE_USER]", "", None),
    ] {
        let config = site.load(&format!(
            "{ONE_IDP}sekisho.access:\n  - {{ path: /public/**, allow: anyone }}\n  - {{ {rule} }}\n{more}"
        ));
        match (config.warnings(), words) {
            ([], None) => {}
            ([only], Some(words)) if only.contains(words) && only.contains("sekisho.yml:4: ") => {}
            (found, _) => panic!("{rule}: {found:?}"),
        }
    }
}

#[test]
fn a_host_that_a_fixed_acs_leaves_out_is_warned_of() {
    let site = Site::new();
    let load = |acs: &str| {
        site.load(&format!(
            "{ONE_IDP}sekisho.registration.a.acs.location: '{acs}'
sekisho.allowed-hosts:
  - https://App.test
  - '*.app.test'"
        ))
    };
    let config = load("https://app.test/acs");
    let [warning] = config.warnings() else {
        panic!("{:?}", config.warnings())
    };
    assert!(
        warning.contains("sekisho.yml:5: ") && warning.contains("no login from this host"),
        "{warning}"
    );
    for acs in ["{baseUrl}/acs", "/acs", "https://{baseHost}/acs"] {
        assert!(load(acs).warnings().is_empty(), "{acs}");
    }
}

#[test]
fn the_gateway_section_is_read_on_request() {
    #[derive(Debug, Default, Deserialize, PartialEq)]
    #[serde(default, rename_all = "kebab-case")]
    struct Gateway {
        workers: u8,
        pass_host: bool,
    }
    let site = Site::new();
    assert_eq!(
        site.load(ONE_IDP).gateway::<Gateway>().unwrap(),
        Gateway::default()
    );
    let wrong = site.load(&format!("{ONE_IDP}sekisho.gateway.workers: 256"));
    assert_eq!(wrong.gateway::<Gateway>().unwrap_err().line(), Some(2));

    site.write(
        "sekisho.yml",
        "sekisho.gateway: { workers: 1, passHost: true }",
    );
    let variables = [("SEKISHO_GATEWAY_WORKERS".to_owned(), "4".to_owned())];
    let config =
        Config::load_with_environment(site.0.path().join("sekisho.yml"), variables).unwrap();
    assert_eq!(
        config.gateway::<Gateway>().unwrap(),
        Gateway {
            workers: 4,
            pass_host: true
        }
    );
}
