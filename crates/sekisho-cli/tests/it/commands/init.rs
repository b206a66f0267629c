use std::fs;

use sekisho_testkit::User;

use super::{aggregate, command, file_names, other_idp, run};
use crate::support::{IDP, Process, Sekisho, SimpleSamlPhp, agent};

/// Runs `init` into the folder `site`, then `serve` from outside it.
async fn init_and_serve(place: &Sekisho, metadata: &str) -> Process {
    let base_url = place.url("");
    run(
        place.folder(),
        &format!("init --idp-metadata {metadata} --base-url {base_url} --dir site"),
    )
    .expect(
        0,
        &[
            &place.url("/saml2/service-provider-metadata/idp"),
            &place.url("/login/saml2/sso/idp"),
            "sekisho serve --config site/sekisho.yml",
        ],
    );
    let mut server =
        Process::spawn(command(place.folder()).args(["serve", "--config", "site/sekisho.yml"]));
    server.wait_for_output("Listening on").await;
    server
}

#[tokio::test]
async fn from_a_metadata_file_to_a_sign_in() {
    let place = Sekisho::new();
    let _server = init_and_serve(&place, "idp.xml").await;
    let page = agent(&place.url(""))
        .sign_in(&IDP, "/", &User::new("alice"))
        .await;
    assert!(
        page.status() == 200 && page.text().contains("alice"),
        "{page:?}"
    );
    assert!(place.folder().join("site/sekisho.db").exists());
}

#[tokio::test]
async fn with_a_state_folder_nothing_is_written_beside_the_configuration() {
    let place = Sekisho::new();
    let line = "init --idp-metadata idp.xml --base-url http://localhost --state-dir state/";
    run(place.folder(), line).expect(2, &["no such folder"]);

    fs::create_dir(place.folder().join("state")).unwrap();
    let _server = init_and_serve(&place, "idp.xml --state-dir state/").await;
    assert!(place.folder().join("state/sekisho.db").exists());
    assert!(!place.folder().join("site/sekisho.db").exists());
}

#[tokio::test]
#[ignore = "needs SimpleSAMLphp; run scripts/test"]
async fn from_simplesamlphps_metadata_url_to_a_sign_in() {
    let place = Sekisho::new();
    let idp = SimpleSamlPhp::start(&["--encrypt"]).await;
    let _server = init_and_serve(&place, &idp.metadata_url()).await;
    idp.trust(&place.url("/saml2/metadata/idp")).await;
    let page = idp
        .sign_in(&mut agent(&place.url("")), &place.url("/"), "alice")
        .await;
    assert!(page.text().contains("alice@example.org"), "{page:?}");
}

#[test]
fn picks_one_idp_of_a_signed_aggregate_whatever_its_name() {
    let place = Sekisho::new();
    let odd = other_idp();
    let odd = odd.metadata().replace(
        &format!("entityID=\"{}\"", odd.entity_id()),
        "entityID=\"urn:${HOME}'#,*\"",
    );
    place.write("all.xml", IDP.sign(&aggregate(&[IDP.metadata(), odd])));
    place.write("signer.crt", IDP.certificate_pem());
    let init =
        "init --idp-metadata all.xml --signer signer.crt --base-url https://app.test --dir site";
    run(place.folder(), init).expect(2, &["lists 2 IdPs", "--idp-entity-id"]);
    run(
        place.folder(),
        &format!("{init} --idp-entity-id urn:${{HOME}}'#,* --upstream http://127.0.0.1:1"),
    )
    .expect(0, &[]);
    run(place.folder(), "check --config site/sekisho.yml").expect(
        0,
        &[
            "IdP entity id urn:${HOME}'#,*",
            "Upstream http://127.0.0.1:1",
        ],
    );

    place.write("site/idp-metadata.xml", IDP.metadata());
    run(place.folder(), "check --config site/sekisho.yml").expect(2, &["signature"]);
}

#[test]
fn writes_nothing_unless_it_can_write_everything() {
    let place = Sekisho::new();
    let (before, key) = (
        file_names(place.folder()),
        fs::read(place.folder().join("sp.key")).unwrap(),
    );
    let init = |options: &str| {
        run(
            place.folder(),
            &format!("init --base-url https://app.test {options}"),
        )
    };
    init("--idp-metadata idp.xml").expect(2, &["sp.key exists", "sp.crt away"]);
    init("--idp-metadata idp.xml --dir site --upstream http://127.0.0.1:1/app")
        .expect(2, &["give just http://127.0.0.1:1;"]);
    init("--idp-metadata localhost:8080/metadata --dir site")
        .expect(2, &["start it with https://"]);
    init("--idp-metadata idp.xml --dir site --upstream localhost:3000")
        .expect(2, &["application's own address with its scheme"]);
    place.write(
        "idp.xml",
        IDP.metadata().replace("\"signing\"", "\"encryption\""),
    );
    init("--idp-metadata idp.xml --dir site").expect(
        1,
        &[
            "no signing certificate",
            "Nothing was written",
            "by hand, and add the certificate",
        ],
    );
    init("--idp-metadata sp.crt --dir site").expect(1, &["expected SAML metadata"]);
    assert_eq!(file_names(place.folder()), before);
    assert_eq!(fs::read(place.folder().join("sp.key")).unwrap(), key);
}
