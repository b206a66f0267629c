//! Opening the tenants, and joining them to a service provider.

use std::sync::Arc;

use arc_swap::ArcSwap;
use sekisho::{ServiceProvider, ServiceProviderBuilder};

use crate::{
    admin_settings::AdminSettings,
    database::Database,
    directory::{Directory, Repository},
    error::{Error, TenantsError},
    keys::Keys,
    service::Tenants,
    upkeep,
};

impl Tenants {
    /// Opens the database, creates its tables if need be, and starts the upkeep on this runtime.
    ///
    /// # Errors
    /// When a setting is wrong, the database does not answer or is of a newer release, or none of
    /// the secrets unlocks its keys.
    pub async fn open(settings: AdminSettings) -> Result<Self, TenantsError> {
        settings.check()?;
        let database = Database::open(&settings).await?;
        let keys = Keys::open(&database, &settings).await?;
        let tenants = Self {
            directory: Arc::new(Directory::new(database, keys, settings.networks()?).await?),
            recorder: Arc::default(),
            settings: Arc::new(ArcSwap::from_pointee(settings)),
            saml: Arc::default(),
            setup_turns: Arc::default(),
        };
        upkeep::start(&tenants);
        Ok(tenants)
    }

    /// Adds the tenants to a service provider, and has their logins recorded. Call it after adding
    /// your own repositories.
    pub fn install(&self, builder: ServiceProviderBuilder) -> ServiceProviderBuilder {
        let (recorder, directory) = (self.recorder.clone(), self.directory.clone());
        builder
            .repository(Repository(self.directory.clone()))
            .on_login(move |outcome| recorder.note(&directory, outcome))
    }

    /// Names the service provider that is in force from now on. The admin API and the set-up pages
    /// answer 503 until there is one.
    pub fn attach(&self, saml: &ServiceProvider) {
        self.saml.store(Some(Arc::new(saml.clone())));
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(self.clone().report_clashes());
        }
    }

    /// Takes new tokens, secrets and networks.
    ///
    /// # Errors
    /// When a setting is wrong or needs a restart. The earlier settings then stay.
    #[doc(hidden)]
    pub async fn reconfigure(&self, settings: AdminSettings) -> Result<(), TenantsError> {
        settings.check()?;
        let earlier = self.settings.load_full();
        if (&earlier.database, earlier.listen()) != (&settings.database, settings.listen()) {
            return Err(TenantsError::new(
                "admin.database or admin.listen has changed; restart for that",
            ));
        }
        if (&earlier.tokens, &earlier.secrets) != (&settings.tokens, &settings.secrets) {
            Keys::open(&self.directory.database, &settings).await?;
        }
        self.directory.networks.store(settings.networks()?.into());
        self.settings.store(settings.into());
        Ok(())
    }

    /// Writes the last logins to the record. Call it when the server has stopped.
    pub async fn close(&self) {
        upkeep::report(self.write_logins().await);
    }

    /// The API refuses what a registration has, but a registration can be added later.
    async fn report_clashes(self) -> Result<(), Error> {
        let registrations = self.saml()?.published_registrations().await;
        let domains = registrations
            .iter()
            .flat_map(|own| own.domains().unwrap_or_default());
        self.directory.reserve_domains(domains.cloned().collect());
        for own in registrations {
            let registration = own.id();
            if self.directory.tenant(registration).await?.is_some() {
                tracing::error!(
                    registration,
                    "a tenant has this registration's id, and is not served; delete it, or rename the registration"
                );
            }
            for domain in own.domains().unwrap_or_default() {
                if let Some(tenant) = self.directory.owner_of(domain).await? {
                    tracing::error!(
                        registration,
                        tenant,
                        domain,
                        "a tenant has this registration's domain too, and no longer speaks for it; take it from one of them"
                    );
                }
            }
        }
        Ok(())
    }
}
