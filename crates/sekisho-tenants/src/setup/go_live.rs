//! Step 4: putting a tested draft in force.

use askama::Template;
use axum::http::StatusCode;

use super::{Answer, Trouble, Visit, form::Form, metadata, view::sentence};
use crate::Error;

#[derive(Template)]
#[template(path = "setup/live.html")]
struct GoLive<'a> {
    visit: &'a Visit,
    settings: Vec<(&'static str, String)>,
    warnings: Vec<&'static str>,
}

pub(super) async fn show(visit: &Visit) -> Answer {
    page(visit, StatusCode::OK).await
}

pub(super) async fn go(visit: &Visit, form: &Form) -> Answer {
    if !visit.is_tested() {
        return page(visit, StatusCode::CONFLICT).await;
    }
    // What was on the page goes live, and not what a colleague has tested since.
    let fingerprint = visit.draft.fingerprint();
    if form.text("fingerprint") != Some(&fingerprint) {
        return Err(Trouble::StaleForm);
    }
    visit.tenants.go_live(&visit.grant, &fingerprint).await?;
    visit.go_to("")
}

pub(super) async fn discard(visit: &Visit) -> Answer {
    visit.tenants.discard_draft(&visit.grant).await?;
    visit.go_to("")
}

async fn page(visit: &Visit, status: StatusCode) -> Answer {
    let (mut settings, mut warnings) = (Vec::new(), Vec::new());
    if visit.is_tested() && visit.has_changes() {
        let new = visit.draft_registration().await?;
        let url = (visit.draft.metadata.as_ref()).and_then(|document| document.url.as_deref());
        settings = metadata::describe(new.idp(), url);
        settings.extend(picks(visit));
        if visit.is_live() {
            warnings = consequences(visit, &new).await?;
        }
    }
    let page = GoLive {
        visit,
        settings,
        warnings,
    };
    visit.show(status, "Go live", "live", &page)
}

fn picks(visit: &Visit) -> [(&'static str, String); 4] {
    let or = |names: &[String], default: &str| match names {
        [] => default.to_owned(),
        _ => names.join(", "),
    };
    let draft = &visit.draft;
    let encryption = if draft.encryption { "On" } else { "Off" };
    [
        ("User name", or(&draft.principal_attribute, "The NameID")),
        (
            "E-mail address",
            or(draft.email_attribute.as_slice(), "Found by its usual names"),
        ),
        ("Groups", or(&draft.authorities_attribute, "None")),
        ("Encryption", encryption.to_owned()),
    ]
}

async fn consequences(
    visit: &Visit,
    new: &sekisho::Registration,
) -> Result<Vec<&'static str>, Error> {
    let old = match visit.tenants.directory.registration(visit.tenant()).await {
        Ok(old) => old,
        // What is in force has expired, so there is nothing to lose.
        Err(Error::Invalid(_)) => return Ok(Vec::new()),
        Err(error) => return Err(error),
    };
    let kept = new.idp().signing_certificates();
    let all = [
        (
            old.idp().entity_id() != new.idp().entity_id(),
            "This is another identity provider than the present one. Everyone is signed out, and whoever has the same user name there gets the same account here.",
        ),
        (
            old.principal_attributes() != new.principal_attributes(),
            "The user name comes from another source. Where it differs, the application sees a new user.",
        ),
        (
            (old.idp().signing_certificates().iter()).any(|old| !kept.contains(old)),
            "A certificate that we accept now will no longer be accepted.",
        ),
    ];
    Ok((all
        .into_iter()
        .filter_map(|(applies, text)| applies.then_some(text)))
    .collect())
}
