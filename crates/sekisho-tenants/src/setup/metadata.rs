//! Step 2: the IdP's metadata by URL, file or paste, and what we read from it.

use askama::Template;
use axum::http::StatusCode;
use sekisho::{Certificate, Endpoint, IdentityProvider, Timestamp};

use super::{
    Answer, Trouble, Visit,
    form::Form,
    view::{sentence, time},
};
use crate::{
    Error, Invalid,
    tenant::{Document, EXPIRY_NOTICE},
};

#[derive(Template)]
#[template(path = "setup/metadata.html")]
struct Metadata<'a> {
    visit: &'a Visit,
    read: Vec<(&'static str, String)>,
    warnings: Vec<String>,
    problem: Option<Invalid>,
    url: &'a str,
    pasted: &'a str,
}

pub(super) async fn show(visit: &Visit) -> Answer {
    page(visit, None, None).await
}

pub(super) async fn take(visit: &Visit, form: &Form) -> Answer {
    match store(visit, form).await {
        Ok(()) => visit.go_to("metadata"),
        Err(Error::Invalid(problem)) => page(visit, Some(problem), Some(form)).await,
        Err(error) => Err(error.into()),
    }
}

async fn store(visit: &Visit, form: &Form) -> Result<(), Error> {
    let given = |xml: &[u8]| Document {
        url: None,
        xml: xml.to_vec(),
    };
    let filled = |name| form.text(name).filter(|text| !text.is_empty());
    let document = if let Some(url) = filled("url") {
        let directory = &visit.tenants.directory;
        directory.fetch(&visit.tenant().id, url).await?
    } else if let Some(file) = form.bytes("file").filter(|file| !file.is_empty()) {
        given(without_preamble(file))
    } else if let Some(text) = filled("xml") {
        given(without_declaration(without_preamble(text.as_bytes())))
    } else {
        let remedy = "Give the metadata's URL, its file or its text.";
        return Err(Error::invalid(
            "metadata",
            "what you sent was empty",
            remedy,
        ));
    };
    (visit.edit(|draft, _| draft.metadata = Some(document.clone()))).await?;
    Ok(())
}

/// Copying from a browser brings blank lines, and its notice above the XML.
fn without_preamble(document: &[u8]) -> &[u8] {
    let text = document.strip_prefix("\u{feff}".as_bytes());
    let text = text.unwrap_or(document);
    let is_prose = |byte: &&u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let mut preamble = text.iter().take_while(is_prose);
    match preamble.position(|byte| *byte == b'<') {
        Some(start @ 1..) => &text[start..],
        _ => document,
    }
}

/// Pasted text is UTF-8, whatever it declares.
fn without_declaration(xml: &[u8]) -> &[u8] {
    let end = xml.iter().position(|byte| *byte == b'>');
    (end.filter(|_| xml.starts_with(b"<?xml "))).map_or(xml, |end| &xml[end + 1..])
}

async fn page(visit: &Visit, mut problem: Option<Invalid>, form: Option<&Form>) -> Answer {
    let stored_url = (visit.draft.metadata.as_ref()).and_then(|document| document.url.as_deref());
    let (mut read, mut warnings) = (Vec::new(), Vec::new());
    if visit.draft.metadata.is_some() {
        // Metadata that has expired since must not lock this page, where it is replaced.
        match visit.draft_registration().await {
            Ok(registration) => {
                read = describe(registration.idp(), stored_url);
                warnings.extend(expiry(registration.idp()));
            }
            Err(Error::Invalid(stale)) => problem = problem.or(Some(stale)),
            Err(error) => return Err(Trouble::from(error)),
        }
    }
    let typed = |name| form.and_then(|form| form.text(name));
    let status = form.map_or(StatusCode::OK, |_| StatusCode::UNPROCESSABLE_ENTITY);
    let page = Metadata {
        visit,
        read,
        warnings,
        problem,
        url: typed("url").or(stored_url).unwrap_or_default(),
        pasted: typed("xml").unwrap_or_default(),
    };
    visit.show(
        status,
        "Give us your provider's metadata",
        "metadata",
        &page,
    )
}

pub(super) fn describe(idp: &IdentityProvider, url: Option<&str>) -> Vec<(&'static str, String)> {
    let first = |endpoints: &[Endpoint]| Some(endpoints.first()?.location().to_owned());
    let source = match url {
        Some(url) => format!("{url}\nWe keep reading it, so a new certificate arrives by itself."),
        None => "A file or pasted text. Give it again when the certificate changes.".to_owned(),
    };
    let certificates: Vec<_> = idp.signing_certificates().iter().map(certificate).collect();
    let logout = first(idp.logout_endpoints());
    [
        ("Name", idp.display_name(&[]).map(str::to_owned)),
        ("Entity ID", Some(idp.entity_id().to_owned())),
        ("Sign-in URL", first(idp.sso_endpoints())),
        ("Sign-out URL", logout.or(Some("None".to_owned()))),
        ("Signing certificate", Some(certificates.join("\n\n"))),
        ("Valid until", idp.valid_until().as_ref().map(time)),
        ("Source", Some(source)),
    ]
    .into_iter()
    .filter_map(|(name, value)| Some((name, value?)))
    .collect()
}

fn certificate(certificate: &Certificate) -> String {
    let facts = [
        certificate.subject(),
        (certificate.not_after()).map(|end| format!("Expires {}", end.strftime("%F"))),
        Some(format!("SHA-256 {}", certificate.sha256_fingerprint())),
    ];
    facts.into_iter().flatten().collect::<Vec<_>>().join("\n")
}

/// An old certificate beside its successor is no cause for worry.
pub(super) fn expiry(idp: &IdentityProvider) -> Option<String> {
    let ends = idp.signing_certificates().iter();
    let (last, now) = (
        ends.filter_map(Certificate::not_after).max()?,
        Timestamp::now(),
    );
    let verb = if last < now { "expired" } else { "expires" };
    (last < now + EXPIRY_NOTICE).then(|| {
        format!(
            "Your provider's certificate {verb} on {}. We go on accepting it, but once your provider signs with a new one, we need its new metadata.",
            last.strftime("%F")
        )
    })
}
