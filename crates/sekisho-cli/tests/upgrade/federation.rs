//! The copy of a federation's metadata, and the ids of its members.

use axum::{Router, routing::get};
use sekisho_testkit::{Aggregate, KeyPair, Member, TestIdp, User};
use tokio::net::TcpListener;

use crate::{
    nodes::{BASE_URL, Release, Visitor},
    support::{Sekisho, free_port},
};

#[tokio::test]
async fn upgrading_while_the_federation_is_down() {
    sessions_and_logins_go_on(Release::Old, Release::New).await;
}

#[tokio::test]
async fn rolling_back_while_the_federation_is_down() {
    sessions_and_logins_go_on(Release::New, Release::Old).await;
}

async fn sessions_and_logins_go_on(first: Release, second: Release) {
    let long = format!("https://long.test/{}", "segment/".repeat(30));
    let entity_ids = [
        "https://plain.test/idp/shibboleth",
        "http://Odd.test:8443/a_b~c?d=%C3%A9",
        "urn:mace:example:idp",
        &long,
    ];
    let members = entity_ids.map(|id| TestIdp::builder().entity_id(id).key(KeyPair::ec()).build());
    let signer = TestIdp::new();
    let aggregate = Aggregate::of(members.iter().map(Member::new)).signed_by(&signer);
    let listener = TcpListener::bind(("127.0.0.1", free_port())).await.unwrap();
    let config = format!(
        "sekisho:
  base-url: {BASE_URL}
  metadata.startup-wait: 60s
  federation.research:
    metadata-uri: http://{}/
    signer-certificate-location: federation.crt
",
        listener.local_addr().unwrap()
    );
    let publisher = Router::new().route("/", get(aggregate));
    let publisher = tokio::spawn(async { axum::serve(listener, publisher).await.unwrap() });

    let mut node = Sekisho::new();
    node.write("federation.crt", signer.certificate_pem());
    node.start_by(first.command(), &config).await;
    let mut earlier = Vec::new();
    for idp in &members {
        let mut visitor = signed_in(&node, idp).await;
        earlier.push((visitor.session(&node).await.unwrap(), visitor));
    }
    node.process().kill();
    publisher.abort();
    publisher.await.unwrap_err();

    node.start_by(second.command(), &config).await;
    (node.process().wait_for_output("the last good copy")).await;
    for (idp, (session, mut visitor)) in members.iter().zip(earlier) {
        let later = signed_in(&node, idp).await.session(&node).await.unwrap();
        assert_eq!(later["issuer"], idp.entity_id());
        assert_eq!(later["registration_id"], session["registration_id"]);
        assert_eq!(visitor.session(&node).await, Some(session));
    }
}

async fn signed_in(node: &Sekisho, idp: &TestIdp) -> Visitor {
    let entity_id: String = form_urlencoded::byte_serialize(idp.entity_id().as_bytes()).collect();
    let link = format!("/saml2/authenticate?entityID={entity_id}");
    let mut visitor = Visitor::new();
    (visitor.at(node).sign_in(idp, &link, &User::new("alice"))).await;
    visitor
}
