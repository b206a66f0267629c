//! One property over everything: a bent message is refused, or says exactly what the IdP said.
//!
//! `SEKISHO_FORGERY_CASES` sets the number of cases for each test. The seed is fixed.

use std::{cell::Cell, fmt::Debug};

use proptest::{
    prelude::*,
    sample::Index,
    test_runner::{Config, RngAlgorithm, TestRng, TestRunner},
};
use sekisho_core::{Error, IncomingMessage, Limits, Login};
use sekisho_testkit::{Encryption, KeyPair, NameId, Signed, TestIdp, User};

use super::{mutation::mutations, tree::Node};
use crate::{artifact, fixture::*};

#[test]
fn a_bent_response_is_refused_or_gives_the_same_login() {
    let alice = User::new("alice@example.com").attribute("groups", ["alice-team", "staff"]);
    let certificate = SP_KEY.certificate_pem();
    let mut originals = Vec::new();
    for signed in [Signed::Assertion, Signed::Response, Signed::Both] {
        let plain = || response().user(&alice).sign(signed);
        let cbc = || plain().encryption(Encryption::Aes128Cbc);
        let variants = [
            plain(),
            unsolicited().user(&alice).sign(signed),
            plain().encrypt_assertion(certificate),
            cbc()
                .encrypt_name_id(certificate)
                .encrypt_attributes(certificate),
        ];
        originals.extend(variants.iter().map(|variant| variant.xml()));
    }
    let sp = Sp::new();
    holds_for(&originals, |xml| {
        let message = IncomingMessage::from_xml(xml, &Limits::default())?;
        sp.response_check().validate(&message).map(facts)
    });
}

#[test]
fn a_bent_artifact_response_is_refused_or_gives_the_same_login() {
    let alice = User::new("alice@example.com").attribute("groups", ["alice-team", "staff"]);
    let certificate = SP_KEY.certificate_pem();
    let sp = artifact::sp();
    let request = artifact::request(&sp, &artifact::artifact(0));
    let mut originals = Vec::new();
    for signed in [
        Signed::Neither,
        Signed::Assertion,
        Signed::Response,
        Signed::Both,
    ] {
        let plain = || response().user(&alice).sign(signed);
        let variants = [
            plain(),
            plain().encrypt_assertion(certificate),
            (plain().encrypt_name_id(certificate)).encrypt_attributes(certificate),
        ];
        for variant in variants {
            let answer = artifact::answer(&request, &variant.xml());
            originals.push(artifact::envelope(&IDP.sign(&answer)));
            if signed != Signed::Neither {
                originals.push(artifact::envelope(&answer));
            }
        }
    }
    holds_for(&originals, |xml| {
        artifact::validate(&sp, &request, xml).map(facts)
    });
}

#[test]
fn a_bent_logout_request_is_refused_or_names_the_same_sessions() {
    let request = || {
        let request = IDP.logout_request(SLO, &NameId::new("alice@example.com"));
        request.at(NOW).session_index("alice-1")
    };
    let encrypted = request().encrypt_name_id(SP_KEY.certificate_pem());
    let sp = Sp::new();
    let check = |message| Ok(format!("{:?}", sp.logout_check().request(&message)?));
    holds_for(&[request().xml(), encrypted.xml()], |xml| {
        check(IncomingMessage::from_xml(xml, &Limits::default())?)
    });
    holds_for(&[request().soap(), encrypted.soap()], |xml| {
        check(IncomingMessage::from_soap(xml, &Limits::default())?)
    });
}

#[test]
fn a_bent_logout_response_is_refused_or_is_the_same_answer() {
    let sp = Sp::new();
    holds_for(&[IDP.logout_response(SLO, REQUEST).at(NOW).xml()], |xml| {
        let message = IncomingMessage::from_xml(xml, &Limits::default())?;
        let received = sp.logout_check().response(&message, &[REQUEST])?;
        Ok(format!("{received:?}"))
    });
}

/// Not the warnings: anyone can encrypt a plaintext anew, with or without CBC.
fn facts(login: Login) -> impl PartialEq + Debug {
    // A principal's `Debug` leaves out the attributes.
    let principal = serde_json::to_string(login.principal()).unwrap();
    let ids = format!("{:?}", (login.request_id(), login.assertion_ids()));
    (principal, ids, login.issued_at(), login.usable_until())
}

fn holds_for<T: PartialEq + Debug>(originals: &[String], read: impl Fn(&str) -> Result<T, Error>) {
    let originals: Vec<_> = originals
        .iter()
        .map(|xml| (Node::parse(xml), read(xml).accepted()))
        .collect();
    let donors = donors();
    let (accepted, refused) = (Cell::new(0), Cell::new(0));

    let cases = std::env::var("SEKISHO_FORGERY_CASES").map_or(2000, |count| count.parse().unwrap());
    let config = Config {
        cases,
        failure_persistence: None,
        ..Config::default()
    };
    let rng = TestRng::deterministic_rng(RngAlgorithm::XorShift);
    let strategy = (any::<Index>(), any::<bool>(), mutations());
    let outcome = TestRunner::new_with_rng(config, rng).run(&strategy, |case| {
        let (which, knows_plaintext, mutations) = case;
        let (original, expected) = which.get(&originals);
        let mut bent = original.clone();
        if knows_plaintext {
            bent.each(&|node| {
                if node.local_name() == "EncryptedData" {
                    *node = node.opened().unwrap();
                }
            });
        }
        for mutation in &mutations {
            mutation.apply(&mut bent, &donors);
        }
        let xml = bent.to_string();
        match read(&xml) {
            Ok(found) => {
                prop_assert_eq!(&found, expected, "from {}", xml);
                accepted.update(|count| count + u32::from(xml != original.to_string()));
            }
            Err(_) => refused.update(|count| count + 1),
        }
        Ok(())
    });
    if let Err(failure) = outcome {
        panic!("{failure}");
    }

    let (accepted, refused) = (accepted.get(), refused.get());
    println!("{cases} cases: {refused} refused, {accepted} accepted although changed");
    assert!(accepted > cases / 100 && refused > cases / 2);
}

/// What a forger can come by, none of which may sign anyone in or out here.
fn donors() -> Vec<Node> {
    let impostor = TestIdp::builder().key(KeyPair::ec()).build();
    let (admin, name_id) = (User::new("admin"), NameId::new("admin"));
    let failure = format!("{STATUS}Responder");
    let elsewhere = "https://other.test/";
    let other_request = artifact::request(&artifact::sp(), &artifact::artifact(0));
    [
        response().user(&admin).sign(Signed::Neither).xml(),
        response_by(&impostor).user(&admin).xml(),
        response().status(&[&failure], None).assertions([]).xml(),
        IDP.response(elsewhere, elsewhere)
            .at(NOW)
            .user(&admin)
            .xml(),
        IDP.sign(&artifact::answer(&other_request, "")),
        IDP.logout_request(elsewhere, &name_id).at(NOW).xml(),
        IDP.logout_request(SLO, &name_id).at(NOW).unsigned().xml(),
        IDP.logout_response(SLO, REQUEST)
            .at(NOW)
            .status(&[&failure], None)
            .xml(),
    ]
    .map(|xml| Node::parse(&xml))
    .into()
}
