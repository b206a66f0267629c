//! Mistakes in the `oidc` section.

use std::fs;

use sekisho::Config;
use sekisho_oidc::OidcSettings;

use crate::support::*;

fn read(lines: &[&str]) -> Result<Option<OidcSettings>, String> {
    let folder = folder();
    OidcSettings::read(&config(&folder, lines)).map_err(|error| error.to_string())
}

#[test]
fn each_mistake_is_named_with_its_place() {
    for (line, expected) in [
        ("clients.wiki.secret: ''", "secret"),
        ("clients.wiki.secret: '${UNSET:}'", "secret"),
        ("clients.wiki.secret: '${UNSET}'", "UNSET"),
        (
            "clients.wiki.redirect-urls: [https://a.example/]",
            "did you mean `redirect-uris`",
        ),
        ("clients.new.secret: s", "needs redirect-uris"),
        (
            "clients.a/b.redirect-uris: [https://a.example/]",
            "a client's id",
        ),
        (
            "clients.wiki.redirect-uris: ['https://*.example/']",
            "without wildcards",
        ),
        ("clients.wiki.redirect-uris: [/callback]", "a whole URI"),
        (
            "clients.wiki.redirect-uris: ['wiki.example:443/cb']",
            "a whole URI",
        ),
        (
            "clients.wiki.redirect-uris: ['https:/a.example/']",
            "a whole URI",
        ),
        (
            "clients.wiki.redirect-uris: ['javascript://%0Aalert(1)']",
            "a whole URI",
        ),
        (
            "clients.wiki.redirect-uris: ['https://a.example/#x']",
            "fragment",
        ),
        (
            "clients.wiki.redirect-uris: ['https://u:p@a.example/']",
            "user name",
        ),
        (
            "clients.wiki.redirect-uris: ['https://a.example/ü']",
            "percent-encoded",
        ),
        (
            "clients.wiki.redirect-uris: ['http://a.example/']",
            "use https",
        ),
        (
            "clients.wiki.post-logout-redirect-uris: ['http://a.example/']",
            "use https",
        ),
        ("clients.wiki.initiate-login-uri: /start", "a whole URI"),
        (
            "clients.wiki.backchannel-logout-uri: 'app:/logout'",
            "http or https",
        ),
        ("clients.wiki.registrations: []", "registrations"),
        ("clients.wiki.authorities: ''", "authorities"),
        ("clients.wiki.claims.sub: uid", "`sub` cannot be mapped"),
        ("clients.wiki.claims.email_verified: x", "cannot be mapped"),
        ("clients.wiki.claims.groups: ou", "under list-claims"),
        ("clients.wiki.list-claims.name: cn", "under claims"),
        ("clients.wiki.introspects: [nobody]", "no such client"),
        ("clients.app.introspects: [wiki]", "with a secret"),
        ("signing-algorithm: HS256", "RS256 or ES256"),
        (
            "signing-keys: [{ private-key-location: none.key }]",
            "none.key",
        ),
        ("signing-keys: [{ private-key-location: sp.crt }]", "sp.crt"),
        ("token-lifetime: 10ms", "at least 1s"),
    ] {
        let error = read(&[&format!("oidc.{line}")]).expect_err(line);
        assert!(
            error.contains(expected) && error.contains("sekisho.yml:"),
            "{line}: {error}"
        );
    }
    let mismatch = [
        "oidc.signing-algorithm: RS256",
        "oidc.signing-keys: [{ private-key-location: sp.key }]",
    ];
    assert!(read(&mismatch).unwrap_err().contains("ES256"));
    assert!(read(&["base-url:"]).unwrap_err().contains("set base-url"));
}

#[test]
fn a_mistyped_registration_gives_a_warning_unless_a_tenant_could_have_that_id() {
    let mistyped = "oidc.clients.wiki.registrations: [corp, crop]";
    let settings = read(&[mistyped]).unwrap().unwrap();
    let [warning] = settings.warnings() else {
        panic!("{settings:?} has {:?}", settings.warnings());
    };
    assert!(warning.contains("sekisho.yml:") && warning.contains("the id `crop`"));
    let with_tenants = read(&[mistyped, "admin.listen: 127.0.0.1:0"]);
    assert_eq!(with_tenants.unwrap().unwrap().warnings(), [""; 0]);
}

#[test]
fn what_is_only_unwise_gives_a_warning_without_the_secret() {
    assert_eq!(read(&[]).unwrap().unwrap().warnings(), [""; 0]);
    let settings = read(&[
        "base-url: http://localhost:8080",
        "oidc.clients.chat.secret: hunter2",
        "oidc.clients.wiki.redirect-uris: [http://wiki.test/cb]",
    ]);
    let all = settings.unwrap().unwrap().warnings().join("\n");
    assert!(all.contains("short secret") && all.contains("use https") && !all.contains("hunter2"));
}

#[test]
fn the_manuals_first_example_is_short_and_loads() {
    let manual = include_str!("../../../../docs/guides/oidc.md");
    let example = manual
        .split("```")
        .find_map(|block| block.strip_prefix("yaml"))
        .unwrap();
    assert!(example.lines().count() < 20);
    let folder = folder();
    let path = folder.path().join("sekisho.yml");
    let read = |text: &str| {
        let written_by_init = "
  base-url: https://login.example.com
  registration.idp.assertingparty.metadata-uri: https://idp.example.com/metadata";
        fs::write(&path, format!("{text}{written_by_init}")).unwrap();
        let variables = [("WIKI_SECRET".to_owned(), SECRET.to_owned())];
        OidcSettings::read(&Config::load_with_environment(&path, variables).unwrap()).unwrap()
    };
    assert!(read(example).unwrap().client_ids().eq(["wiki"]));
    assert!(read(example.split("  oidc:").next().unwrap()).is_none());
}
