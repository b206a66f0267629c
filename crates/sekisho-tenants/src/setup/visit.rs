//! One request with a valid link.
//!
//! The link's secret comes once, in the query, and from then on in a cookie for this tenant's
//! pages alone. The first request is answered without a redirect, because Office and mail filters
//! follow redirects themselves and hand the browser only the last URL.

use aws_lc_rs::{constant_time, digest};
use axum::{
    body::Body,
    http::{HeaderMap, HeaderValue, StatusCode, header, request::Parts},
};
use sekisho::{Bytes, Registration, ServiceProvider};

use super::{Answer, Trouble, form::Form, notes::Notes};
use crate::{
    Error, Tenants,
    drafts::Draft,
    links::{Grant, PATH},
    tenant::Tenant,
};

const COOKIE: &str = "sekisho-setup";
/// A sibling site can plant cookies of our name beside ours, and each costs a query.
const MOST_COOKIES: usize = 3;

pub(super) struct Visit {
    pub(super) tenants: Tenants,
    pub(super) saml: ServiceProvider,
    pub(super) grant: Grant,
    pub(super) draft: Draft,
    pub(super) notes: Notes,
    /// The path of this tenant's pages, as the browser asks for it.
    pub(super) root: String,
    /// What our forms carry, and another site cannot know.
    pub(super) form_token: String,
    new_cookie: Option<String>,
}

impl Visit {
    pub(super) async fn admit(
        tenants: Tenants,
        saml: ServiceProvider,
        tenant_id: &str,
        request: &Parts,
    ) -> Result<Self, Trouble> {
        let query = Form::from_encoded(request.uri.query().unwrap_or_default().as_bytes());
        let in_link = query.text("token");
        let tokens: Vec<&str> = match in_link {
            Some(token) => vec![token],
            None => cookies(&request.headers).take(MOST_COOKIES).collect(),
        };
        for token in &tokens {
            let grant = tenants.open_link(token).await?;
            let Some(grant) = grant.filter(|grant| grant.tenant.id == tenant_id) else {
                continue;
            };
            let root = format!("{}{PATH}/{tenant_id}", tenants.base_path());
            let is_https = saml.base_url().is_none_or(|base| base.is_https());
            let secure = if is_https { "; Secure" } else { "" };
            let draft = grant.tenant.draft_or_live();
            return Ok(Self {
                new_cookie: in_link.map(|token| {
                    format!("{COOKIE}={token}; HttpOnly; SameSite=Lax{secure}; Path={root}")
                }),
                form_token: form_token(token),
                notes: Notes::of(&draft),
                tenants,
                saml,
                grant,
                draft,
                root,
            });
        }
        Err(match tokens.is_empty() {
            true => Trouble::NoLink,
            false => Trouble::DeadLink,
        })
    }

    pub(super) fn keep_link(&self, headers: &mut HeaderMap) {
        if let Some(Ok(mut cookie)) = self.new_cookie.as_deref().map(HeaderValue::from_str) {
            cookie.set_sensitive(true);
            headers.append(header::SET_COOKIE, cookie);
        }
    }

    pub(super) async fn read_form(&self, request: &Parts, body: Body) -> Result<Form, Trouble> {
        let form = Form::read(request, body).await?;
        let given = form.bytes("form_token").unwrap_or_default();
        constant_time::verify_slices_are_equal(given, self.form_token.as_bytes())
            .map_err(|_| Trouble::ForeignForm)?;
        Ok(form)
    }

    pub(super) fn tenant(&self) -> &Tenant {
        &self.grant.tenant
    }

    pub(super) fn is_live(&self) -> bool {
        self.tenant().metadata.is_some()
    }

    /// Whether going live would change anything.
    pub(super) fn has_changes(&self) -> bool {
        self.tenant().live_as_draft().fingerprint() != self.draft.fingerprint()
    }

    /// Whether the last test passed, and with the very settings of the draft.
    pub(super) fn is_tested(&self) -> bool {
        (self.notes.test.as_ref())
            .is_some_and(|test| test.user.is_some() && test.fingerprint == self.draft.fingerprint())
    }

    pub(super) async fn draft_registration(&self) -> Result<Registration, Error> {
        self.tenants.draft_registration(self.tenant()).await
    }

    /// Needs no usable metadata.
    pub(super) async fn our_side(&self) -> Result<Registration, Error> {
        let mut tenant = self.tenant().clone().with_draft_live();
        tenant.metadata = None;
        self.tenants.directory.registration(&tenant).await
    }

    pub(super) async fn edit(
        &self,
        change: impl Fn(&mut Draft, &mut Notes) + Send + Sync,
    ) -> Result<Tenant, Error> {
        let edit = |draft: &mut Draft| {
            let mut notes = Notes::of(draft);
            change(draft, &mut notes);
            notes.write_to(draft);
            Ok(())
        };
        self.tenants.edit_draft(&self.grant, edit).await
    }

    pub(super) fn path(&self, page: &str) -> String {
        match page {
            "" => self.root.clone(),
            _ => format!("{}/{page}", self.root),
        }
    }

    pub(super) fn go_to(&self, page: &str) -> Answer {
        axum::http::Response::builder()
            .status(StatusCode::SEE_OTHER)
            .header(header::LOCATION, self.path(page))
            .header(header::CACHE_CONTROL, "no-store")
            .body(Bytes::new())
            .map_err(|_| Trouble::NoSuchPage)
    }
}

/// Works on bytes, so that another cookie's non-ASCII value does not hide ours.
fn cookies(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    (headers.get_all(header::COOKIE).into_iter())
        .flat_map(|header| header.as_bytes().split(|byte| *byte == b';'))
        .filter_map(|pair| str::from_utf8(pair.trim_ascii()).ok()?.split_once('='))
        .filter_map(|(name, value)| (name == COOKIE).then_some(value))
}

/// Unlike the digest under which the link is stored, which a reader of the database would have.
fn form_token(link_token: &str) -> String {
    let input = format!("set-up form {link_token}");
    base64_simd::URL_SAFE_NO_PAD.encode_to_string(digest::digest(&digest::SHA256, input.as_bytes()))
}
