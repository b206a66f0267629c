//! `sekisho rollover` on files. `rollover_live` has it with a running IdP.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, SystemTime};

use base64_simd::STANDARD;
use sekisho::{Certificate, Credential};
use sekisho_testkit::KeyPair;

use super::{file_names, run};
use crate::support::{SP_KEY, Sekisho};

const CONFIG: &str = "\
sekisho:
  base-url: https://app.test
  registration:
    okta:
      assertingparty.metadata-uri: idp.xml
      signing.credentials: [{ private-key-location: sp.key, certificate-location: sp.crt }]
      decryption.credentials: [{ private-key-location: sp.key, certificate-location: sp.crt }]
";

fn site(config: &str) -> Sekisho {
    let site = Sekisho::new();
    site.write("sekisho.yml", config);
    site
}

/// The certificates of one use in metadata, in order.
pub(super) fn listed(metadata: &str, purpose: &str) -> Vec<Certificate> {
    let certificate = |descriptor: &str| {
        let text = descriptor.split("X509Certificate>").nth(1).unwrap();
        let der = STANDARD.decode_to_vec(text.split('<').next().unwrap());
        Certificate::from_bytes(der.unwrap()).unwrap()
    };
    let start = format!("KeyDescriptor use=\"{purpose}\"");
    metadata.split(&start).skip(1).map(certificate).collect()
}

fn certificate_in(path: impl AsRef<Path>) -> Certificate {
    Certificate::from_bytes(fs::read(path).unwrap()).unwrap()
}

fn contents(folder: &Path) -> Vec<(Option<Vec<u8>>, String)> {
    let with_content = |name: String| (fs::read(folder.join(&name)).ok(), name);
    file_names(folder).into_iter().map(with_content).collect()
}

#[track_caller]
fn changes_nothing(folder: &Path, arguments: &str, status: i32, words: &[&str]) {
    let before = contents(folder);
    run(folder, arguments).expect(status, words);
    assert!(contents(folder) == before, "{arguments} changed a file");
}

fn openssl_pair(folder: &Path, name: &str, key: &str) {
    let arguments =
        format!("req -x509 -subj /CN={name} -keyout {name}.key -out {name}.crt -newkey {key}");
    let mut openssl = Command::new("openssl");
    openssl.args(arguments.split(' ')).current_dir(folder);
    assert!(openssl.output().unwrap().status.success());
}

/// Takes every step twice, and checks what each of `entities` publishes.
fn roll(folder: &Path, config: &str, key: &str, certificate: &str, entities: usize) {
    let (settings, old_key) = (fs::read(folder.join(config)), fs::read(folder.join(key)));
    let old = certificate_in(folder.join(certificate));
    let step = |step: &str, words: &str| {
        let arguments = format!("rollover {step} --config {config}");
        run(folder, &arguments).expect(0, &[words]);
        changes_nothing(folder, &arguments, 0, &["nothing"]);
    };
    let publishes = |signing: &[&Certificate], encryption: &Certificate| {
        let export = format!("metadata export --config {config} --base-url https://app.test");
        let metadata = run(folder, &export).expect(0, &[]).out;
        let signing = signing.repeat(entities);
        assert_eq!(Vec::from_iter(&listed(&metadata, "signing")), signing);
        let encryption = [encryption].repeat(entities);
        assert_eq!(Vec::from_iter(&listed(&metadata, "encryption")), encryption);
        let signs_with = signing.last().unwrap().sha256_fingerprint();
        let shown = run(folder, &format!("check --config {config}")).expect(0, &[]);
        let row = shown.out.lines().find(|row| row.contains("We sign with"));
        assert!(row.unwrap().contains(&signs_with), "{shown:?}");
    };

    step("publish", "1 of 3");
    let printed = run(folder, &format!("rollover certificate --config {config}")).out;
    assert!(!printed.contains("PRIVATE"));
    let new = Certificate::from_bytes(printed).unwrap();
    assert_ne!(new, old);
    assert_eq!(new.subject(), old.subject());
    publishes(&[&new, &old], &old);
    step("switch --now", "2 of 3");
    publishes(&[&old, &new], &new);
    step("switch-back", "1 of 3");
    publishes(&[&new, &old], &old);
    step("switch --now", "2 of 3");
    step("retire --now", "finished");
    publishes(&[&new], &new);

    assert_eq!(certificate_in(folder.join(certificate)), new);
    assert_eq!(fs::read(folder.join(config)).unwrap(), settings.unwrap());
    let (stem, extension) = key.rsplit_once('.').unwrap();
    let copy = format!("{stem}.retired-{:.8}.{extension}", old.sha256_fingerprint());
    assert!(fs::read(folder.join(copy)).unwrap() == old_key.unwrap());
    assert!(!folder.join(format!("{stem}.rollover.{extension}")).exists());
}

#[test]
fn rolls_what_init_wrote_and_then_again() {
    let site = Sekisho::new();
    let init = "init --idp-metadata idp.xml --base-url https://app.test --dir made";
    run(site.folder(), init).expect(0, &[]);
    for _ in 0..2 {
        roll(
            &site.folder().join("made"),
            "sekisho.yml",
            "sp.key",
            "sp.crt",
            1,
        );
    }
}

#[test]
fn rolls_a_spring_properties_file_with_keys_on_the_class_path() {
    let site = Sekisho::new();
    let lines = [
        "assertingparty.metadata-uri=classpath:idp.xml",
        "signing.credentials[0].private-key-location=classpath:sp.key",
        "signing.credentials[0].certificate-location=classpath:sp.crt",
        "decryption.credentials[0].private-key-location=${SP_KEY_FILE:file:sp.key}",
        "decryption.credentials[0].certificate-location=./sp.crt",
    ];
    let line = |line| format!("spring.security.saml2.relyingparty.registration.okta.{line}\r\n");
    site.write("application.properties", lines.map(line).concat());
    roll(
        site.folder(),
        "application.properties",
        "sp.key",
        "sp.crt",
        1,
    );
}

#[test]
fn rolls_one_file_that_registrations_and_a_federation_share_through_a_link() {
    let site = site(
        "\
spring.security.saml2.relyingparty.registration:
  one: &one
    assertingparty.metadata-uri: idp.xml
    signing.credentials: &key [{ private-key-location: link.pem, certificate-location: both.pem }]
    decryption.credentials: *key
  two: *one
sekisho.federation.all:
  metadata-uri: idp.xml
  signing.credentials: *key
  decryption.credentials: *key
",
    );
    let both = [SP_KEY.certificate_pem(), SP_KEY.private_key_pem()].concat();
    let both = site.write("both.pem", both);
    fs::set_permissions(&both, PermissionsExt::from_mode(0o640)).unwrap();
    symlink("both.pem", site.folder().join("link.pem")).unwrap();
    run(site.folder(), "rollover").expect(0, &["signs and decrypts for all, one, two"]);

    roll(site.folder(), "sekisho.yml", "both.pem", "both.pem", 3);
    assert!(site.folder().join("link.pem").is_symlink());
    let names = file_names(site.folder()).into_iter();
    for name in names.filter(|name| name.starts_with("both.")) {
        let mode = site.folder().join(name).metadata().unwrap().permissions();
        assert_eq!(mode.mode() & 0o777, 0o640);
    }
}

#[test]
fn refuses_steps_out_of_order() {
    let site = site(CONFIG);
    let folder = site.folder();
    changes_nothing(folder, "rollover", 0, &["sekisho rollover publish"]);
    changes_nothing(folder, "rollover switch", 2, &["rollover publish"]);
    run(folder, "rollover publish").expect(0, &["SIGHUP", "same moment", "rollover switch"]);
    changes_nothing(folder, "check", 0, &["at the step `published`"]);
    changes_nothing(folder, "rollover retire", 2, &["rollover switch"]);
    run(folder, "rollover switch --now").expect(0, &["encryption certificate", "rollover retire"]);
    changes_nothing(folder, "rollover publish", 0, &["2 of 3"]);
    let another = "rollover publish --next-key sp.key --next-certificate sp.crt";
    changes_nothing(folder, another, 2, &["another next key"]);
}

#[test]
fn an_interrupted_retirement_loads_and_can_be_finished() {
    let site = site(CONFIG);
    let folder = site.folder();
    run(folder, "rollover publish").expect(0, &[]);
    run(folder, "rollover switch --now").expect(0, &[]);
    let switched = fs::read_to_string(folder.join("sp.rollover.key")).unwrap();
    run(folder, "rollover retire --now").expect(0, &[]);
    let finished = contents(folder);

    // Stopped between the two files; and a node that kept its rollover file, saved on Windows.
    let half = (
        switched.replace("switched", "retiring"),
        Some(SP_KEY.certificate_pem()),
    );
    let kept = (format!("\u{feff}{}", switched.replace('\n', "\r\n")), None);
    for (rollover, certificate) in [half, kept] {
        site.write("sp.rollover.key", rollover);
        certificate.map(|old| site.write("sp.crt", old));
        changes_nothing(folder, "check", 0, &["is valid"]);
        changes_nothing(folder, "rollover", 0, &["3 of 3, not finished"]);
        changes_nothing(folder, "rollover switch-back", 2, &["is retired"]);
        run(folder, "rollover retire").expect(0, &[]);
        assert!(contents(folder) == finished);
    }
}

#[test]
fn of_several_keys_one_is_chosen_and_keeps_its_family() {
    let site = site(&CONFIG.replacen("sp.", "ec.", 2));
    let (folder, ec) = (site.folder(), KeyPair::ec());
    site.write("ec.key", ec.private_key_pem());
    site.write("ec.crt", ec.certificate_pem());
    let both = ["ec.key (signs for okta)", "sp.key (decrypts for okta)"];
    changes_nothing(folder, "rollover publish", 2, &both);
    changes_nothing(folder, "rollover publish --key sp.crt", 2, &both);
    run(folder, "rollover publish --key ec.key").expect(0, &["ec.key switch"]);
    run(folder, "rollover switch --now").expect(0, &[]);
    run(folder, "rollover retire --now").expect(0, &[]);
    let new = certificate_in(folder.join("ec.crt"));
    assert_ne!(new, Certificate::from_bytes(ec.certificate_pem()).unwrap());
    assert_eq!(new.key_description().unwrap(), "EC P-256");
    assert!(fs::read_to_string(folder.join("sp.key")).unwrap() == SP_KEY.private_key_pem());
}

#[test]
fn refuses_to_start_what_would_break_something_else() {
    let tls = "  gateway.tls: { private-key-location: sp.key, certificate-location: sp.crt }\n";
    let der = Certificate::from_bytes(SP_KEY.certificate_pem()).unwrap();
    let inline = format!("'base64:{}'", STANDARD.encode_to_string(der.der()));
    let key = format!(
        "'base64:{}'",
        STANDARD.encode_to_string(SP_KEY.private_key_pem())
    );
    for (config, words) in [
        (
            format!("{CONFIG}{tls}"),
            "gateway.tls.certificate-location also names",
        ),
        (CONFIG.replacen("sp.key", "copy.key", 1), "uses a copy of"),
        (CONFIG.replace("sp.crt", &inline), "is not in a file"),
        (CONFIG.replace("sp.key", &key), "edit the lists"),
    ] {
        let site = site(&config);
        site.write("copy.key", SP_KEY.private_key_pem());
        changes_nothing(site.folder(), "rollover publish --key sp.key", 2, &[words]);
    }
    let site = site(CONFIG);
    site.write("sp.rollover.key", "the user's own");
    changes_nothing(site.folder(), "rollover publish", 2, &["never overwritten"]);
    changes_nothing(site.folder(), "check", 0, &["sp.rollover.key is ignored"]);
}

#[test]
fn a_key_that_is_brought_must_suit() {
    let site = site(CONFIG);
    let ec = KeyPair::ec();
    site.write("ec.key", ec.private_key_pem());
    site.write("ec.crt", ec.certificate_pem());
    for (key, certificate, words) in [
        ("ec.key", "ec.crt", "does not suit"),
        ("sp.key", "ec.crt", "does not match"),
        ("sp.key", "sp.crt", "certificate in use"),
        ("idp.xml", "ec.crt", "idp.xml"),
    ] {
        let publish = format!("rollover publish --next-key {key} --next-certificate {certificate}");
        changes_nothing(site.folder(), &publish, 2, &[words]);
    }
}

#[test]
#[ignore = "needs openssl; run scripts/test"]
fn a_protected_key_is_followed_by_a_protected_one() {
    let site = site(&CONFIG.replace("sp.key,", "sp.key, private-key-password: right,"));
    let folder = site.folder();
    for (name, bits, passphrase) in [
        ("sp", 2048, "right"),
        ("next", 2048, "right"),
        ("other", 2048, "wrong"),
        ("short", 1024, "right"),
    ] {
        openssl_pair(
            folder,
            name,
            &format!("rsa:{bits} -passout pass:{passphrase}"),
        );
    }
    let publish =
        |name| format!("rollover publish --next-key {name}.key --next-certificate {name}.crt");
    changes_nothing(folder, "rollover publish", 2, &["has a passphrase"]);
    changes_nothing(folder, &publish("short"), 2, &["too short"]);
    changes_nothing(
        folder,
        &publish("other"),
        2,
        &["does not suit", "passphrase"],
    );
    for step in [
        &publish("next"),
        "rollover switch --now",
        "rollover retire --now",
    ] {
        run(folder, step).expect(0, &[]);
    }
    let [key, brought, certificate] =
        ["sp.key", "next.key", "sp.crt"].map(|name| fs::read(folder.join(name)).unwrap());
    assert!(key == brought && Credential::from_bytes(key, certificate).is_err());
    run(folder, "check").expect(0, &["CN=next"]);
}

#[test]
fn check_warns_of_two_encryption_certificates() {
    let second = "}, { private-key-location: next.key, certificate-location: next.crt }]";
    let (site, next) = (site(&CONFIG.replace("}]", second)), KeyPair::rsa());
    site.write("next.key", next.private_key_pem());
    site.write("next.crt", next.certificate_pem());
    run(site.folder(), "check").expect(0, &["We also publish", "which AD FS refuses"]);
}

#[test]
fn a_file_of_version_1_is_read_at_each_step() {
    let (site, next) = (site(CONFIG), KeyPair::rsa());
    let (key, certificate) = (next.private_key_pem(), next.certificate_pem());
    let [old, next] =
        [SP_KEY.certificate_pem(), certificate].map(|pem| Certificate::from_bytes(pem).unwrap());
    for (step, signing_keys, encrypted_to) in [
        ("published", 2, &old),
        ("switched", 2, &next),
        ("retiring", 1, &next),
    ] {
        let file = format!("Sekisho key rollover, version 1: {step}\n{key}{certificate}");
        site.write("sp.rollover.key", file);
        let metadata = run(site.folder(), "metadata export").expect(0, &[]).out;
        assert_eq!(listed(&metadata, "signing").len(), signing_keys, "{step}");
        let expected = std::slice::from_ref(encrypted_to);
        assert_eq!(listed(&metadata, "encryption"), expected, "{step}");
    }
}

#[test]
fn a_file_of_a_later_version_is_refused() {
    let site = site(CONFIG);
    run(site.folder(), "rollover publish").expect(0, &[]);
    let file = fs::read_to_string(site.folder().join("sp.rollover.key")).unwrap();
    let rest = file.strip_prefix("Sekisho key rollover, version 1: published\n");
    let later = format!("Sekisho key rollover, version 2: staged\n{}", rest.unwrap());
    site.write("sp.rollover.key", later);
    let words = ["sp.rollover.key has version 2", "up to version 1"];
    for command in ["check", "rollover publish", "rollover retire"] {
        changes_nothing(site.folder(), command, 2, &words);
    }
}

fn backdate_step(folder: &Path, minutes: u64) {
    let file = fs::File::open(folder.join("sp.rollover.key")).unwrap();
    let then = SystemTime::now() - Duration::from_secs(minutes * 60);
    file.set_modified(then).unwrap();
}

#[test]
fn a_step_waits_ten_minutes_after_the_previous_one() {
    let site = site(CONFIG);
    let folder = site.folder();
    run(folder, "rollover publish").expect(0, &[]);
    run(folder, "rollover switch --now").expect(0, &[]);
    run(folder, "rollover switch-back").expect(0, &["1 of 3"]);
    let old = certificate_in(folder.join("sp.crt")).sha256_fingerprint();
    let way_back = format!("sp.retired-{old:.8}.key to decryption.credentials");
    let between = ["must reload", "read our metadata", "--now"];
    for (step, words) in [
        ("rollover switch", "2 of 3"),
        ("rollover retire", &way_back),
    ] {
        changes_nothing(folder, step, 2, &between);
        backdate_step(folder, 9);
        changes_nothing(folder, step, 2, &between);
        backdate_step(folder, 11);
        run(folder, step).expect(0, &[words]);
        changes_nothing(folder, step, 0, &["nothing"]);
    }
}

#[test]
#[ignore = "needs openssl; run scripts/test"]
fn a_key_for_pss_alone_needs_a_successor_to_be_brought() {
    let site = site(CONFIG.split("      decryption").next().unwrap());
    let folder = site.folder();
    for name in ["sp", "next"] {
        openssl_pair(folder, name, "rsa-pss -pkeyopt rsa_keygen_bits:2048 -nodes");
    }
    changes_nothing(folder, "rollover publish", 2, &["RSA-PSS", "--next-key"]);
    let publish = "rollover publish --next-key next.key --next-certificate next.crt";
    for step in [publish, "rollover switch --now", "rollover retire --now"] {
        run(folder, step).expect(0, &[]);
    }
    changes_nothing(folder, "rollover publish", 2, &["RSA-PSS"]);
}

#[test]
fn no_switch_to_a_key_that_the_algorithm_rules_out() {
    // With the metadata at a URL, the registration is not built when the configuration loads.
    let idp = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}/idp.xml", idp.local_addr().unwrap());
    let signing = CONFIG.split("      decryption").next().unwrap();
    let site =
        site(&format!("{signing}      signing.algorithm: rsa-sha256\n").replace("idp.xml", &url));
    let (folder, ec) = (site.folder(), KeyPair::ec());
    site.write("ec.key", ec.private_key_pem());
    site.write("ec.crt", ec.certificate_pem());
    let publish = "rollover publish --next-key ec.key --next-certificate ec.crt";
    run(folder, publish).expect(0, &[]);
    backdate_step(folder, 11);
    // A refusal does not count as a step, so the second is for the same reason.
    for _ in 0..2 {
        changes_nothing(
            folder,
            "rollover switch",
            2,
            &["does not suit", "rsa-sha256"],
        );
    }
}
