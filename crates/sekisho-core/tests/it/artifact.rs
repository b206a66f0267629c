//! Artifacts, our ArtifactResolve, and the ArtifactResponse around a Response.

use std::{fs, process::Command};

use sekisho_core::{
    Artifact, ArtifactResolve, Binding, Error, Limits, Login, MetadataReader, PrivateKey,
    Registration, RegistrationBuilder,
};
use sekisho_testkit::{Signed, TestIdp};
use tempfile::TempDir;

use crate::{
    edit::replace,
    fixture::{
        IDP, NOW, OTHER_KEY, Outcome, SP_KEY, STATUS, Sp, certificate, credential,
        keyless_registration, response,
    },
    outgoing::validate_schema,
};

const URL: &str = "https://idp.test/resolve";
/// `printf https://idp.test/metadata | sha1sum`
const SOURCE_ID: &str = "32e9de155d303f5e97711d1566673deeb3ce4912";
const SOAP: &str = "http://schemas.xmlsoap.org/soap/envelope/";

#[test]
fn an_artifact_is_read_however_it_was_escaped() {
    let plain = encoded(4, 0);
    assert!(plain.contains('+') && plain.ends_with('='));
    let escaped: String = form_urlencoded::byte_serialize(plain.as_bytes()).collect();
    let wrapped = format!("{}%0D%0A{}", &escaped[..8], &escaped[8..]);
    for value in [&plain, &escaped, &wrapped] {
        let query = format!("RelayState=%2Fa+b&SAMLart={value}&other=1");
        let read = Artifact::from_parameters(query.as_bytes()).accepted();
        assert_eq!(read.relay_state(), Some("/a b"));
        assert!(request(&sp(), &read).envelope().contains(&plain));
        assert_eq!(read.fingerprint(), artifact(7).fingerprint());
    }
    for value in [
        "",
        "AAQ",
        "%%%",
        &encoded(1, 0),
        &plain[4..],
        &"A".repeat(9999),
    ] {
        Artifact::from_parameters(format!("SAMLart={value}").as_bytes())
            .refused("invalid_request", &["44 bytes"]);
    }
    Artifact::from_parameters(format!("SAMLart={plain}&SAMLart={plain}").as_bytes())
        .refused("invalid_request", &["SAMLart"]);
}

#[test]
fn the_index_picks_among_the_services_in_metadata_and_nothing_else() {
    let service = |binding: &str, index: u16, more: &str| {
        format!(
            r#"<md:ArtifactResolutionService Binding="urn:oasis:names:tc:SAML:{binding}" Location="{URL}/{index}" index="{index}" {more}/>"#
        )
    };
    let soap = "2.0:bindings:SOAP";
    for (third, default) in [("", 2), (r#"isDefault="true""#, 259)] {
        let services = [
            service("1.0:bindings:SOAP-binding", 0, r#"isDefault="true""#),
            service(soap, 1, r#"isDefault="false""#),
            service(soap, 2, ""),
            service(soap, 259, third),
        ];
        let end = "</md:KeyDescriptor>";
        let xml = (IDP.metadata()).replace(end, &format!("{end}{}", services.concat()));
        let metadata = MetadataReader::new().read(xml.as_bytes(), NOW).unwrap();
        let builder = Registration::builder("test").metadata(&metadata).unwrap();
        let listed = builder.clone().build().unwrap();
        let by_hand = builder.artifact_resolution_url(URL).build().unwrap();
        for (index, expected) in [(1, 1), (2, 2), (259, 259), (0, default), (0x3030, default)] {
            let artifact = artifact(index);
            let url = listed.artifact_resolution_url(&artifact).accepted();
            assert_eq!(url, format!("{URL}/{expected}"));
            assert_eq!(by_hand.artifact_resolution_url(&artifact).accepted(), URL);
        }
    }
    let other = Sp::with(|sp| by_artifact(sp).idp_entity_id("https://other.test"));
    (other.registration.artifact_resolution_url(&artifact(0)))
        .refused("invalid_issuer", &["SourceID"]);
}

#[test]
fn settings_that_cannot_work_are_refused_at_once() {
    let signing = || keyless_registration().signing_credential(credential(&SP_KEY));
    let key = PrivateKey::from_bytes(SP_KEY.private_key_pem()).unwrap();
    let foreign = [certificate(OTHER_KEY.certificate_pem())];
    for (builder, remedy) in [
        (
            by_artifact(keyless_registration().sign_requests(false)),
            "signing.credentials",
        ),
        (
            signing().acs_binding(Binding::Artifact),
            "artifact-resolution.url",
        ),
        (
            signing().artifact_resolution_url("file:///x"),
            "http or https",
        ),
        (signing().sso_binding(Binding::Artifact), "only acs.binding"),
        (
            signing().idp_logout_binding(Binding::Artifact),
            "only acs.binding",
        ),
        (
            signing().logout_binding(Binding::Artifact),
            "only acs.binding",
        ),
        (
            signing().artifact_client_certificate(key, foreign),
            "no certificate for its key",
        ),
    ] {
        let message = builder.build().unwrap_err().to_string();
        assert!(message.contains(remedy), "{message}");
    }
}

#[test]
#[ignore = "needs xmllint and opensaml-schemas; run scripts/test"]
fn our_request_follows_the_schema() {
    let request = request(&sp(), &artifact(0));
    let (_, body) = request.envelope().split_once("<soap:Body>").unwrap();
    let (message, _) = body.split_once("</soap:Body>").unwrap();
    assert!(message.contains("SignatureValue") && message.contains(URL));
    assert_eq!(validate_schema(message), Ok(()), "{message}");
}

#[test]
fn any_one_signature_will_do_but_tls_alone_will_not() {
    let strict = Sp::with(|sp| by_artifact(sp).require_signed_response(true));
    let key = SP_KEY.certificate_pem();
    for signed in [Signed::Neither, Signed::Assertion, Signed::Response] {
        let plain = response().sign(signed);
        for inner in [plain.xml(), plain.encrypt_assertion(key).xml()] {
            resolve(&strict, &inner, |xml| IDP.sign(&xml)).accepted();
            let has = |sp: &Sp| resolve(sp, &inner, |xml| xml).is_ok();
            assert_eq!(has(&sp()), signed != Signed::Neither, "{signed:?}");
            assert_eq!(has(&strict), signed == Signed::Response, "{signed:?}");
        }
    }
}

#[test]
fn every_signature_that_is_there_must_verify() {
    let stranger = TestIdp::builder().key(OTHER_KEY.clone()).build();
    let refusal = resolve(&sp(), &response().xml(), |xml| stranger.sign(&xml))
        .refused("invalid_signature", &["ArtifactResponse"]);
    assert!(refusal.is_unknown_key());

    let alter = || replace("</saml:NameID>", "x</saml:NameID>");
    let unsigned = response().sign(Signed::Neither).xml();
    resolve(&sp(), &unsigned, |xml| alter()(IDP.sign(&xml)))
        .refused("invalid_signature", &["ArtifactResponse"]);
    for signed in [Signed::Response, Signed::Assertion] {
        let altered = alter()(response().sign(signed).xml());
        resolve(&sp(), &altered, |xml| IDP.sign(&xml)).refused("invalid_signature", &[]);
    }
}

#[test]
fn a_signature_elsewhere_in_the_envelope_covers_nothing() {
    let (good, forged) = (response().xml(), response().sign(Signed::Neither).xml());
    let hidden = format!("<samlp:Extensions>{good}</samlp:Extensions>{forged}");
    resolve(&sp(), &hidden, |xml| xml).refused("invalid_signature", &[]);
    resolve(&sp(), &format!("{good}{forged}"), |xml| xml)
        .refused("malformed_response_data", &["message"]);

    // No digest covers the inside of a signature.
    let in_key_info = replace("</ds:KeyInfo>", &format!("{forged}</ds:KeyInfo>"));
    resolve(&sp(), "", |xml| in_key_info(IDP.sign(&xml)))
        .refused("invalid_response", &["no message"]);
}

#[test]
fn the_answer_must_be_to_our_request_and_the_response_passes_the_usual_checks() {
    let good = response().xml();
    let first = |from: &'static str, to: &'static str| move |xml: String| xml.replacen(from, to, 1);
    for (edit, code, fact) in [
        (
            first(" InResponseTo=\"", " InResponseTo=\"x"),
            "invalid_response",
            "InResponseTo",
        ),
        (
            first(" InResponseTo=", " Other="),
            "invalid_response",
            "InResponseTo",
        ),
        (
            first("idp.test", "other.test"),
            "invalid_issuer",
            "ArtifactResponse",
        ),
        (
            first("status:Success", "status:Requester"),
            "invalid_response",
            "Requester",
        ),
        (
            first("Version=\"2.0", "Version=\"1.1"),
            "malformed_response_data",
            "1.1",
        ),
    ] {
        resolve(&sp(), &good, |xml| IDP.sign(&edit(xml))).refused(code, &[fact]);
    }
    let sign = |xml: String| IDP.sign(&xml);
    resolve(&sp().pending(&[]), &good, sign).refused("invalid_in_response_to", &[]);
    let elsewhere = IDP.response("https://other.test", "https://other.test/acs");
    resolve(&sp(), &elsewhere.at(NOW).xml(), sign).refused("invalid_destination", &[]);
    resolve(&sp(), &response().assertion(), sign).refused("unknown_response_class", &[]);

    let fault = "<s:Fault><faultstring>no such key</faultstring></s:Fault>";
    resolve(&sp(), "", |_| fault.to_owned()).refused("invalid_response", &["no such key"]);
    resolve(&sp(), "", |_| good.clone()).refused("malformed_response_data", &["ArtifactResponse"]);
}

/// Inclusive canonicalisation and prefix lists take in the namespaces around an element.
#[test]
#[ignore = "needs xmlsec1; run scripts/test"]
fn a_signature_holds_whether_it_was_made_inside_the_envelope_or_before() {
    let sp = Sp::with(|sp| {
        by_artifact(sp).verification_certificate(certificate(OTHER_KEY.certificate_pem()))
    });
    let inclusive = ("http://www.w3.org/TR/2001/REC-xml-c14n-20010315", "");
    let listing = (
        "http://www.w3.org/2001/10/xml-exc-c14n#",
        r#"<InclusiveNamespaces xmlns="http://www.w3.org/2001/10/xml-exc-c14n#" PrefixList="s around"/>"#,
    );
    for method in [inclusive, listing] {
        for element in ["<samlp:Response ", "<saml:Assertion "] {
            let template = with_template(&response().sign(Signed::Neither).xml(), element, method);
            for stage in 0..3 {
                let at = |now, xml: String| if now == stage { xmlsec_sign(&xml) } else { xml };
                let request = request(&sp, &artifact(0));
                let xml = at(1, answer(&request, &at(0, template.clone())));
                let xml = at(2, envelope(&xml));
                validate(&sp, &request, &xml).accepted();
                let altered = xml.replace("</saml:NameID>", "x</saml:NameID>");
                validate(&sp, &request, &altered).refused("invalid_signature", &[]);
            }
        }
    }
}

fn by_artifact(builder: RegistrationBuilder) -> RegistrationBuilder {
    (builder.acs_binding(Binding::Artifact)).artifact_resolution_url(URL)
}

pub(crate) fn sp() -> Sp {
    Sp::with(by_artifact)
}

fn encoded(kind: u16, index: u16) -> String {
    let source = (0..20).map(|at| u8::from_str_radix(&SOURCE_ID[2 * at..][..2], 16).unwrap());
    let head = [kind, index].into_iter().flat_map(u16::to_be_bytes);
    let bytes: Vec<u8> = head.chain(source).chain([0xfb; 20]).collect();
    base64_simd::STANDARD.encode_to_string(bytes)
}

pub(crate) fn artifact(index: u16) -> Artifact {
    Artifact::from_parameters(format!("SAMLart={}", encoded(4, index)).as_bytes()).accepted()
}

pub(crate) fn request(sp: &Sp, artifact: &Artifact) -> ArtifactResolve {
    ArtifactResolve::new(artifact, &sp.registration, &sp.locations, NOW).accepted()
}

fn first_id(xml: &str) -> &str {
    xml.split_once(" ID=\"")
        .unwrap()
        .1
        .split('"')
        .next()
        .unwrap()
}

pub(crate) fn answer(request: &ArtifactResolve, content: &str) -> String {
    format!(
        r#"<samlp:ArtifactResponse xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:around="urn:example" ID="_answer" InResponseTo="{}" Version="2.0" IssueInstant="{NOW}"><Issuer xmlns="urn:oasis:names:tc:SAML:2.0:assertion">{}</Issuer><samlp:Status><samlp:StatusCode Value="{STATUS}Success"/></samlp:Status>{content}</samlp:ArtifactResponse>"#,
        first_id(request.envelope()),
        IDP.entity_id(),
    )
}

pub(crate) fn envelope(content: &str) -> String {
    format!(
        r#"<s:Envelope xmlns:s="{SOAP}" xml:lang="en"><s:Header/><s:Body>{content}</s:Body></s:Envelope>"#
    )
}

pub(crate) fn validate(sp: &Sp, request: &ArtifactResolve, envelope: &str) -> Result<Login, Error> {
    let message = request.read_answer(envelope, &Limits::default())?;
    sp.response_check().validate(&message)
}

/// `finish` gets the ArtifactResponse, to sign or change it.
fn resolve(sp: &Sp, content: &str, finish: impl Fn(String) -> String) -> Result<Login, Error> {
    let request = request(sp, &artifact(0));
    validate(sp, &request, &envelope(&finish(answer(&request, content))))
}

/// Adds an empty signature to the element, for xmlsec1 to fill in.
fn with_template(xml: &str, element: &str, (method, parameters): (&str, &str)) -> String {
    let (before, rest) = xml.split_at(xml.find(element).unwrap());
    let template = format!(
        r##"</saml:Issuer><Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo>
<CanonicalizationMethod Algorithm="{method}">{parameters}</CanonicalizationMethod>
<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/>
<Reference URI="#{}"><Transforms>
<Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/>
<Transform Algorithm="{method}">{parameters}</Transform></Transforms>
<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/>
</Reference></SignedInfo><SignatureValue/></Signature>"##,
        first_id(rest)
    );
    format!("{before}{}", rest.replacen("</saml:Issuer>", &template, 1))
}

fn xmlsec_sign(xml: &str) -> String {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("key"), OTHER_KEY.private_key_pem()).unwrap();
    fs::write(folder.path().join("xml"), xml).unwrap();
    let arguments = "--sign --privkey-pem key --id-attr:ID Response --id-attr:ID Assertion xml";
    let output = (Command::new("xmlsec1").args(arguments.split(' ')))
        .current_dir(&folder)
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let signed = String::from_utf8(output.stdout).unwrap();
    signed.split_once("?>").unwrap().1.trim().to_owned()
}
