//! The page that the link opens: where things stand, and the next step.

use askama::Template;
use axum::http::StatusCode;

use super::{Answer, Visit, metadata, view::time};

#[derive(Template)]
#[template(path = "setup/overview.html")]
struct Overview<'a> {
    visit: &'a Visit,
    next: Option<&'static str>,
    sign_in: String,
    warning: Option<String>,
}

pub(super) async fn show(visit: &Visit) -> Answer {
    let tenant = visit.tenant();
    let mut warning = None;
    if visit.is_live() {
        warning = match visit.tenants.directory.registration(tenant).await {
            Ok(live) => metadata::expiry(live.idp()),
            Err(crate::Error::Invalid(problem)) => {
                Some(format!("Nobody can sign in: {}.", problem.cause))
            }
            Err(error) => return Err(error.into()),
        };
    }
    let page = Overview {
        visit,
        next: (visit.steps().iter().find(|step| !step.is_done)).map(|step| step.page),
        sign_in: visit.saml.login_link(Some(&tenant.id), None),
        warning,
    };
    let title = match visit.is_live() {
        true => "Single sign-on is live",
        false => "Set up single sign-on",
    };
    visit.show(StatusCode::OK, title, "", &page)
}
