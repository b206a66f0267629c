//! What the holder of a set-up link can do.

use sekisho::Registration;

pub(crate) use crate::tenant::Draft;
use crate::{error::Error, links::Grant, service::Tenants, tenant::Tenant};

const MOST_NOTE_BYTES: usize = 256 << 10;

impl Tenants {
    /// Changes the draft, unless it could then not go live. `edit` may run more than once.
    pub(crate) async fn edit_draft(
        &self,
        grant: &Grant,
        edit: impl Fn(&mut Draft) -> Result<(), Error>,
    ) -> Result<Tenant, Error> {
        let edit = |mut tenant: Tenant| {
            let mut draft = tenant.draft_or_live();
            edit(&mut draft)?;
            if draft.notes.to_string().len() > MOST_NOTE_BYTES {
                let remedy = "Have the identity provider send fewer attributes.";
                return Err(Error::invalid(
                    "notes",
                    "the result is too large to keep",
                    remedy,
                ));
            }
            tenant.draft = Some(draft);
            Ok(tenant)
        };
        self.change_by_link(grant, "edit_draft", edit).await
    }

    pub(crate) async fn discard_draft(&self, grant: &Grant) -> Result<Tenant, Error> {
        let discard = |tenant| {
            Ok(Tenant {
                draft: None,
                ..tenant
            })
        };
        self.change_by_link(grant, "discard_draft", discard).await
    }

    /// Puts the draft in force, if it is still the one with this fingerprint.
    pub(crate) async fn go_live(&self, grant: &Grant, fingerprint: &str) -> Result<Tenant, Error> {
        let is_meant =
            |draft: &Draft| draft.metadata.is_some() && draft.fingerprint() == fingerprint;
        let go_live = |tenant: Tenant| match is_meant(&tenant.draft_or_live()) {
            true => Ok(tenant.with_draft_live()),
            false => Err(Error::conflict(
                "draft",
                "the settings have changed since they were tested",
                "Look at them, and test the login again.",
            )),
        };
        self.change_by_link(grant, "go_live", go_live).await
    }

    /// The registration as it would be after going live. Without metadata it has our side only.
    pub(crate) async fn draft_registration(&self, tenant: &Tenant) -> Result<Registration, Error> {
        (self
            .directory
            .registration(&tenant.clone().with_draft_live()))
        .await
    }

    async fn change_by_link(
        &self,
        grant: &Grant,
        action: &str,
        edit: impl Fn(Tenant) -> Result<Tenant, Error>,
    ) -> Result<Tenant, Error> {
        let (id, author) = (&grant.tenant.id, grant.author());
        let edit = |tenant: Option<Tenant>| edit(tenant.ok_or(Error::NotFound)?);
        let changed = self.directory.change(id, &author, action, edit).await?;
        if changed.ends_sessions {
            self.remove_ended_sessions(id).await;
        }
        Ok(changed.tenant)
    }
}
