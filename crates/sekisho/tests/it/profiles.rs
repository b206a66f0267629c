//! The federation profiles in the web flows, and the manual's table of their requirements.

use std::{fs, path::Path};

use sekisho::{About, Contact, ContactType, Profile};
use sekisho_testkit::{Browser, Message, Page, Signed};

use crate::app::*;

const FRAMED: [(&str, &str); 3] = [
    ("sec-fetch-dest", "iframe"),
    ("sec-fetch-mode", "navigate"),
    ("sec-fetch-site", "same-origin"),
];

fn saml2int() -> Browser {
    browser(provider_with(
        registration("one", &IDP).profile(Profile::Saml2Int),
    ))
}

#[track_caller]
fn window_link(page: &Page) -> String {
    assert!(
        page.status() == 200 && page.header("refresh").is_none(),
        "{page:?}"
    );
    let (before, _) = page.text().split_once(r#"" target="_blank""#).unwrap();
    before.rsplit('"').next().unwrap().replace("&#38;", "&")
}

#[tokio::test]
async fn under_saml2int_no_request_leaves_from_a_frame() {
    let start = "/saml2/authenticate/one?return_to=/page&login_hint=a";
    assert!(
        get_with(&mut browser(provider()), start, &FRAMED)
            .await
            .message()
            .is_some()
    );

    let mut browser = saml2int();
    let offer = get_with(&mut browser, start, &FRAMED).await;
    let request = start_login(&mut browser, &window_link(&offer)).await;
    let answer = IDP.answer(&request).sign(Signed::Both).post();
    assert_eq!(
        browser.deliver(&answer).await.text(),
        "alice of one at /page"
    );

    let offer = send(&mut browser, "POST", "/logout", &FRAMED, String::new()).await;
    assert!(!is_signed_in(&mut browser).await);
    let request = Message::from_url(&window_link(&offer)).unwrap();
    assert!(request.kind() == "LogoutRequest" && request.is_signed_by(SP_KEY.certificate_pem()));
    let answer = IDP.logout_response(&format!("{BASE}/logout/saml2/slo/one"), request.id());
    let answer = answer
        .relay_state(request.relay_state().unwrap())
        .redirect();
    assert!(
        browser
            .deliver(&answer)
            .await
            .text()
            .contains("You have been signed out.")
    );
}

#[tokio::test]
async fn an_idle_session_ends_without_a_logout_request() {
    let time = Later::default();
    let mut browser = browser(provider().clock(time.clock()));
    browser.deliver(&unsolicited(&IDP, "one").post()).await;
    assert!(is_signed_in(&mut browser).await);
    time.pass_minutes(31);
    assert_eq!(
        start_login(&mut browser, "/page").await.kind(),
        "AuthnRequest"
    );
}

#[tokio::test]
async fn about_reaches_our_metadata_with_one_text_for_each_language() {
    let earlier = About::new().name("Old").name_in("pt_BR", "Velho");
    let contact = Contact::new(ContactType::Technical, "ops@app.test");
    let later = About::new().name("New").contact(contact);
    let saml = provider().about(earlier).about(later).build().unwrap();
    let xml = saml.metadata(None).await.unwrap();
    for expected in [
        r#"<mdui:DisplayName xml:lang="en">New<"#,
        r#"<mdui:DisplayName xml:lang="pt-br">Velho<"#,
        r#"<md:OrganizationDisplayName xml:lang="en">New<"#,
        &format!(r#"<md:OrganizationURL xml:lang="en">{BASE}/<"#),
        ">mailto:ops@app.test<",
    ] {
        assert!(xml.contains(expected), "no {expected} in {xml}");
    }
    assert!(!xml.contains(">Old<"));

    let error = provider()
        .about(About::new().name_in("in English", "x"))
        .build()
        .unwrap_err();
    assert!(error.to_string().contains("a language such as"), "{error}");
}

/// The ids of both profiles' requirements on a service provider, by series and count.
#[rustfmt::skip]
const REQUIREMENTS: [(&str, u32); 10] = [
    ("IIP-G", 3), ("IIP-MD", 12), ("IIP-SSO", 7), ("IIP-EXT", 1), ("IIP-ALG", 8), ("IIP-SP", 17),
    ("SDP-G", 4), ("SDP-MD", 12), ("SDP-ALG", 1), ("SDP-SP", 39),
];

#[test]
fn each_requirement_has_a_row_that_names_existing_tests() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let page = fs::read_to_string(root.join("docs/reference/profiles.md")).unwrap();
    let rows: Vec<Vec<&str>> = (page.lines())
        .filter(|line| line.starts_with("| IIP-") || line.starts_with("| SDP-"))
        .map(|line| line.trim_matches('|').split('|').map(str::trim).collect())
        .collect();
    let ids: Vec<String> = (REQUIREMENTS.into_iter())
        .flat_map(|(series, count)| (1..=count).map(move |number| format!("{series}{number:02}")))
        .collect();
    assert_eq!(rows.iter().map(|row| row[0]).collect::<Vec<_>>(), ids);

    let tests = tests_under(&root.join("crates"));
    for row in &rows {
        let [id, _, how, evidence] = row[..] else {
            panic!("expected four cells in {row:?}");
        };
        let named: Vec<&str> = evidence.split('`').skip(1).step_by(2).collect();
        assert!(
            !named.is_empty() || how.starts_with("Does not apply"),
            "{id} names no test"
        );
        for name in named {
            assert!(
                tests.iter().any(|test| test == name),
                "{id}: there is no test {name}"
            );
        }
    }
}

fn tests_under(path: &Path) -> Vec<String> {
    if let Ok(entries) = fs::read_dir(path) {
        return entries
            .flat_map(|entry| tests_under(&entry.unwrap().path()))
            .collect();
    }
    if path.extension().is_none_or(|kind| kind != "rs") {
        return Vec::new();
    }
    let source = fs::read_to_string(path)
        .unwrap()
        .replace("#[tokio::test", "#[test");
    (source.split("#[test").skip(1))
        .filter_map(|rest| Some(rest.split_once("fn ")?.1.split_once('(')?.0.to_owned()))
        .collect()
}
