//! The examples of docs/guides/shibboleth.md, as they stand there.

use std::fs;

use base64_simd::STANDARD;
use sekisho::{Certificate, Timestamp};
use sekisho_testkit::{Aggregate, Member};

use super::run;
use crate::support::{IDP, SP_KEY, Sekisho, SimpleSamlPhp, agent, in_repository};

const SHIBBOLETH: (&str, &str) = ("/shibboleth", "/Shibboleth.sso/SAML2/POST");
const MELLON: (&str, &str) = ("/mellon/metadata", "/mellon/postResponse");
const SITE: &str = "https://sp.example.org";

/// Shibboleth with one IdP, Shibboleth in a federation, and mellon.
fn examples() -> [String; 3] {
    let page = fs::read_to_string(in_repository("docs/guides/shibboleth.md")).unwrap();
    let blocks = page.split("```yaml\n").skip(1);
    let blocks = blocks.map(|rest| rest.split("```").next().unwrap().to_owned());
    Vec::from_iter(blocks).try_into().unwrap()
}

fn site_with_their_files() -> Sekisho {
    let site = Sekisho::new();
    for name in [
        "sp-signing-key.pem",
        "sp-encrypt-key.pem",
        "sp-private-key.pem",
    ] {
        site.write(name, SP_KEY.private_key_pem());
    }
    for name in ["sp-signing-cert.pem", "sp-encrypt-cert.pem", "sp-cert.pem"] {
        site.write(name, SP_KEY.certificate_pem());
    }
    site
}

#[test]
fn each_example_loads_and_keeps_the_entity_id_and_acs_url() {
    let site = site_with_their_files();
    site.write("idp-metadata.xml", IDP.metadata());
    let tomorrow = Timestamp::now() + jiff::SignedDuration::from_hours(24);
    let federation = Aggregate::of([Member::new(&IDP)]).valid_until(tomorrow);
    site.write("federation-metadata.xml", federation.signed_by(&IDP));
    site.write("fedsigner.pem", IDP.certificate_pem());
    for (example, (entity_id, acs)) in examples().iter().zip([SHIBBOLETH, SHIBBOLETH, MELLON]) {
        site.write("sekisho.yml", example);
        let entity_id = format!("Our entity id {SITE}{entity_id} ");
        let acs = format!("Our ACS URL {SITE}{acs} ");
        run(site.folder(), "check").expect(0, &[&entity_id, &acs, "The configuration is valid."]);
    }
}

#[tokio::test]
#[ignore = "needs SimpleSAMLphp; run scripts/test"]
async fn an_idp_with_the_old_metadata_signs_users_in_and_out() {
    let options = ["--encrypt", "--require-signed-requests", "--signed-logout"];
    let idp = SimpleSamlPhp::start(&options).await;
    let idp_metadata = agent(&idp.url("")).get(&idp.metadata_url()).await;
    let certificate = Certificate::from_bytes(SP_KEY.certificate_pem()).unwrap();
    let certificate = STANDARD.encode_to_string(certificate.der());
    let [shibboleth, _, mellon] = examples();
    for (example, (entity_id, acs), binding, logout) in [
        (
            &shibboleth,
            SHIBBOLETH,
            "Redirect",
            "/Shibboleth.sso/SLO/Redirect",
        ),
        (&shibboleth, SHIBBOLETH, "POST", "/Shibboleth.sso/SLO/POST"),
        (&mellon, MELLON, "Redirect", "/mellon/logout"),
    ] {
        let mut site = site_with_their_files();
        let base = site.url("");
        site.write("idp-metadata.xml", idp_metadata.text());
        // This IdP's users have no scoped identifier, and there is no application.
        let example = (example
            .replace(SITE, &base)
            .replace("[eduPersonPrincipalName,", "[uid,"))
        .replace("upstream:", "# upstream:");
        site.start(&example).await;
        idp.trust_document(&format!(
            r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{base}{entity_id}">
<SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
<KeyDescriptor><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>{certificate}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>
<SingleLogoutService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-{binding}" Location="{base}{logout}"/>
<AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="{base}{acs}" index="1"/>
</SPSSODescriptor></EntityDescriptor>"#
        ));

        let (mut alice, health) = (agent(&base), site.url("/saml2/health"));
        let page = idp.sign_in(&mut alice, "/secure/page", "alice").await;
        assert_eq!(page.url(), site.url("/secure/page"), "{page:?}");
        assert_eq!(alice.get("/saml2/session").await.status(), 200);
        let start = idp.url("/saml2/idp/SingleLogoutService.php?ReturnTo=") + &health;
        let page = alice.get(&start).await;
        assert_eq!(page.url(), health, "{logout}: {page:?}");
        assert_eq!(alice.get("/saml2/session").await.status(), 401, "{logout}");
    }
}
