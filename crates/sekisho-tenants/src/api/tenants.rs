//! `/v1/tenants`

use axum::{Extension, Json, extract::State, http::StatusCode};
use jiff::Timestamp;
use sekisho::ServiceProvider;
use serde::Deserialize;
use utoipa::IntoParams;

use super::{
    input::TenantInput,
    problem::Problem,
    request::{Fields, InPath, InQuery, Page, Paging, TenantId},
    view::TenantView,
};
use crate::{
    directory::Author,
    error::Error,
    service::Tenants,
    tenant::{Document, EXPIRY_NOTICE, Tenant},
};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Filter {
    /// `true` lists only the enabled tenants that are `expiring`.
    expiring: Option<bool>,
}

/// List tenants, in the order of their ids.
#[utoipa::path(get, path = "/v1/tenants", tag = "tenants", params(Paging, Filter), responses(
    (status = OK, description = "A page of tenants", body = Page<TenantView>),
    (status = UNPROCESSABLE_ENTITY, description = "A parameter is wrong", body = Problem),
))]
pub(super) async fn list_tenants(
    State(tenants): State<Tenants>,
    InQuery(paging): InQuery<Paging>,
    InQuery(filter): InQuery<Filter>,
) -> Result<Json<Page<TenantView>>, Problem> {
    let ((after, limit), saml) = (paging.checked()?, tenants.saml()?);
    let before = (filter.expiring == Some(true)).then(|| Timestamp::now() + EXPIRY_NOTICE);
    let found = tenants.directory.tenants(after, before, limit + 1).await?;
    let views = found
        .into_iter()
        .map(|tenant| TenantView::new(tenant, &saml));
    Ok(Json(Page::new(views.collect(), limit, |view| &view.id)))
}

/// Show a tenant.
#[utoipa::path(get, path = "/v1/tenants/{id}", tag = "tenants", params(TenantId), responses(
    (status = OK, description = "The tenant", body = TenantView),
    (status = NOT_FOUND, description = "There is no such tenant", body = Problem),
))]
pub(super) async fn get_tenant(
    State(tenants): State<Tenants>,
    InPath(TenantId { id }): InPath<TenantId>,
) -> Result<Json<TenantView>, Problem> {
    let tenant = tenants.tenant(&id).await?;
    Ok(Json(TenantView::new(tenant, &tenants.saml()?)))
}

/// Create or change a tenant.
#[utoipa::path(put, path = "/v1/tenants/{id}", tag = "tenants", params(TenantId), request_body = TenantInput, responses(
    (status = OK, description = "The tenant was changed", body = TenantView),
    (status = CREATED, description = "The tenant was created", body = TenantView),
    (status = NOT_FOUND, description = "The id is not UTF-8", body = Problem),
    (status = CONFLICT, description = "Another has the id or a domain, or is changing the tenant", body = Problem),
    (status = PAYLOAD_TOO_LARGE, description = "The body is too large", body = Problem),
    (status = UNPROCESSABLE_ENTITY, description = "A field is wrong", body = Problem),
))]
pub(super) async fn put_tenant(
    State(tenants): State<Tenants>,
    Extension(author): Extension<Author>,
    InPath(TenantId { id }): InPath<TenantId>,
    Fields(fields): Fields,
) -> Result<(StatusCode, Json<TenantView>), Problem> {
    let (input, saml) = (TenantInput::read(fields)?, tenants.saml()?);
    // What it has already is not judged again, so that it can be disabled after a clash.
    let present = tenants.directory.tenant(&id).await?;
    if present.is_none() || input.own.enabled != Some(false) {
        check_id(&saml, &id)?;
    }
    let mut added = input.own.domains.clone();
    added.retain(|domain| !(present.iter()).any(|tenant| tenant.domains.contains(domain)));
    check_domains(&saml, &added).await?;
    let document = document(&tenants, &id, present.as_ref(), &input).await?;
    let edit = |earlier: Option<Tenant>| {
        input.apply(
            earlier.unwrap_or_else(|| Tenant::new(&id)),
            document.as_ref(),
        )
    };
    let changed = tenants.directory.change(&id, &author, "put", edit).await?;
    if changed.ends_sessions {
        tenants.remove_ended_sessions(&id).await;
    }
    let status = match changed.is_new {
        true => StatusCode::CREATED,
        false => StatusCode::OK,
    };
    Ok((status, Json(TenantView::new(changed.tenant, &saml))))
}

/// Delete a tenant, with its sessions, links, key and record of logins.
#[utoipa::path(delete, path = "/v1/tenants/{id}", tag = "tenants", params(TenantId), responses(
    (status = NO_CONTENT, description = "The tenant was deleted"),
    (status = NOT_FOUND, description = "There is no such tenant", body = Problem),
))]
pub(super) async fn delete_tenant(
    State(tenants): State<Tenants>,
    Extension(author): Extension<Author>,
    InPath(TenantId { id }): InPath<TenantId>,
) -> Result<StatusCode, Problem> {
    tenants.write_logins().await?;
    tenants.directory.delete(&id, &author).await?;
    tenants.remove_ended_sessions(&id).await;
    Ok(StatusCode::NO_CONTENT)
}

fn check_id(saml: &ServiceProvider, id: &str) -> Result<(), Error> {
    if !Tenant::is_id(id) {
        let remedy =
            "Use up to 64 letters, digits, '.', '_' and '-', starting with a letter or digit.";
        return Err(Error::invalid(
            "id",
            "it cannot stand in a URL as it is",
            remedy,
        ));
    }
    if saml.reserves_id(id) {
        let cause = format!("{id} is a registration in the configuration");
        return Err(Error::conflict("id", cause, "Choose another id."));
    }
    Ok(())
}

async fn check_domains(saml: &ServiceProvider, domains: &[String]) -> Result<(), Error> {
    for own in saml.published_registrations().await {
        let taken = own.domains().unwrap_or_default();
        if let Some(domain) = taken.iter().find(|domain| domains.contains(domain)) {
            let cause = format!("{domain} belongs to the registration {}", own.id());
            return Err(Error::conflict(
                "domains",
                cause,
                "Take it out of the configuration first.",
            ));
        }
    }
    Ok(())
}

async fn document(
    tenants: &Tenants,
    id: &str,
    present: Option<&Tenant>,
    input: &TenantInput,
) -> Result<Option<Document>, Error> {
    let Some(url) = &input.own.metadata_url else {
        return Ok(input.document());
    };
    // An IdP that is down must not keep its tenant from being changed or disabled.
    let is_known = present.is_some_and(|tenant| tenant.metadata_url() == Some(url));
    if is_known && input.own.enabled == Some(false) {
        return Ok(None);
    }
    match tenants.directory.fetch(id, url).await {
        Err(Error::Invalid(_) | Error::Busy) if is_known => Ok(None),
        // Only the operator is told of this setting.
        Err(Error::Invalid(mut problem)) if problem.cause.contains("are not allowed") => {
            problem.remedy += " For a private address, add its network to admin.allowed-networks.";
            Err(Error::Invalid(problem))
        }
        fetched => fetched.map(Some),
    }
}
