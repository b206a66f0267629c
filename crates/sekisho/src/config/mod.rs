//! Settings from a YAML or `.properties` file and the environment.
//!
//! `sekisho-config` reads them. Each module here turns one group of settings into what the builders
//! take.

mod about;
mod federation;
mod files;
mod guide;
mod hosts;
mod keys;
mod location;
mod look;
mod metadata;
mod our_side;
mod own_keys;
mod provider;
mod publish;
mod registration;
mod rollover;
mod rules;
mod service;
#[cfg(test)]
mod tests;
mod warnings;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use sekisho_config::ConfigError;
use sekisho_config::ConfigFile;
use sekisho_core::{BaseUrl, Limits, Registration};
use serde::de::DeserializeOwned;

use self::hosts::Hosts;
use self::keys::Downloads;
use self::provider::{Kind, Pass, Provider};
pub use self::rollover::{OwnKey, RolloverStep};
use self::service::Service;
use crate::store::{self, Store};
use crate::{AccessRules, MdqRepository, Routes, ServiceProvider, ServiceProviderBuilder};

/// A configuration file, read and checked along with the keys and metadata files that it names.
///
/// [`ServiceProvider::from_config_file`] is the short way. This type is for adding to the file's
/// settings in code:
///
/// ```no_run
/// # async fn example() -> Result<(), Box<dyn std::error::Error>> {
/// let config = sekisho::Config::load("application.yml")?;
/// let saml = config.builder().await?.keep_fragment(true).build()?;
/// # Ok(()) }
/// ```
pub struct Config {
    file: ConfigFile,
    service: Service,
    providers: Vec<Provider>,
    warnings: Vec<String>,
}

impl ServiceProvider {
    /// Makes a service provider from a YAML or `.properties` file. See [`Config`].
    ///
    /// # Errors
    /// When a setting is wrong, a file cannot be read, or the store cannot be opened. An IdP whose
    /// metadata URL is down is not an error.
    pub async fn from_config_file(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let config = Config::load(path)?;
        (config.builder().await?.build()).map_err(|error| config.file.refused(error))
    }
}

impl Config {
    /// Reads a file, with overrides from this process's environment. It contacts nothing: metadata,
    /// keys and certificates at URLs are fetched by the async methods that need them.
    ///
    /// # Errors
    /// The first setting that is wrong, or file that cannot be read.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let variables = std::env::vars_os()
            .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        Self::load_with_environment(path, variables)
    }

    /// Like [`load`](Self::load), with these variables in place of the process's.
    ///
    /// # Errors
    /// As for `load`.
    pub fn load_with_environment(
        path: impl AsRef<Path>,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, ConfigError> {
        let file = ConfigFile::load(path.as_ref(), variables, guide::key_guide())?;
        let (service, providers) = Self::read(&file).map_err(|error| file.explain(error))?;
        let warnings = warnings::all(&file, &service, &providers);
        Ok(Self {
            file,
            service,
            providers,
            warnings,
        })
    }

    fn read(file: &ConfigFile) -> Result<(Service, Vec<Provider>), ConfigError> {
        let service = Service::read(file)?;
        let (only, downloads) = (None, &Downloads::new());
        let providers = read_providers(file, &service, Pass { only, downloads })?;
        provider::check_ids(&providers)?;
        if providers.is_empty() && !file.has_settings() {
            return Err(file.refused(
                "found no settings; put them under `sekisho` or `spring.security.saml2.relyingparty`, \
                 or if they are for a profile, name it in SPRING_PROFILES_ACTIVE",
            ));
        }
        Ok((service, providers))
    }

    /// A builder with all of the file's settings and its store, by default one in memory. Metadata
    /// URLs are followed from now on; one that is down is waited for only briefly.
    ///
    /// # Errors
    /// When the store cannot be opened, a key or certificate cannot be fetched, or a federation's
    /// file is refused.
    pub async fn builder(&self) -> Result<ServiceProviderBuilder, ConfigError> {
        self.builder_with_store(self.open_store("memory").await?)
            .await
    }

    /// Like [`builder`](Self::builder), with a store that is open already.
    ///
    /// # Errors
    /// When a key or certificate cannot be fetched, or a federation's file is refused.
    pub async fn builder_with_store(
        &self,
        store: Arc<dyn Store>,
    ) -> Result<ServiceProviderBuilder, ConfigError> {
        self.start(store, &[], &[]).await
    }

    /// Like [`builder_with_store`](Self::builder_with_store), for a reload. It waits for the
    /// metadata of every registration that `running` serves and this configuration keeps, since
    /// going on without it would shut that registration's users out. What was looked up by MDQ
    /// is kept, unless the URL changed, or the signers, signature algorithms or `max-validity` got
    /// stricter.
    ///
    /// # Errors
    /// Also when such metadata cannot be loaded.
    pub async fn builder_to_replace(
        &self,
        running: &ServiceProvider,
        store: Arc<dyn Store>,
    ) -> Result<ServiceProviderBuilder, ConfigError> {
        let earlier: Vec<_> = running.0.registry.repositories.of_type().collect();
        self.start(store, &running.registrations().await, &earlier)
            .await
    }

    async fn start(
        &self,
        store: Arc<dyn Store>,
        in_use: &[Registration],
        earlier: &[&MdqRepository],
    ) -> Result<ServiceProviderBuilder, ConfigError> {
        for warning in &self.warnings {
            tracing::warn!("{warning}");
        }
        let cache_folder = self.service.metadata.cache_folder(&self.file);
        let builder = self.service.builder().store(store);
        let mut providers = Vec::new();
        for provider in &self.providers {
            providers.push(self.with_downloads(provider).await?);
        }
        provider::start_all(
            &providers,
            builder,
            cache_folder.as_deref(),
            in_use,
            earlier,
        )
        .await
    }

    async fn with_downloads(&self, provider: &Provider) -> Result<Provider, ConfigError> {
        let Kind::Waiting(_, urls) = &provider.kind else {
            return Ok(provider.clone());
        };
        let pass = Pass {
            only: Some(&provider.name.value),
            downloads: &keys::download(urls).await?,
        };
        let read = read_providers(&self.file, &self.service, pass)?.pop();
        let complete = read.ok_or_else(|| provider.name.refused(provider::INCOMPLETE))?;
        for warning in (complete.warnings.iter()).filter(|new| !self.warnings.contains(new)) {
            tracing::warn!("{warning}");
        }
        Ok(complete)
    }

    /// A builder that does no I/O, for finding our own URLs and metadata. Of a federation, or a
    /// registration that names a URL, it has only our side, which signs nobody in, and lacks what
    /// is at the URL.
    pub fn offline_builder(&self) -> ServiceProviderBuilder {
        let known = self.providers.iter().map(|provider| provider.known.clone());
        let builder = known.fold(self.service.builder(), ServiceProviderBuilder::registration);
        let lacks_keys = |provider: &Provider| {
            matches!(provider.kind, Kind::Waiting(..))
                && provider.known.signing_credentials().is_empty()
        };
        match self.providers.iter().any(lacks_keys) {
            true => builder.sign_metadata(false),
            false => builder,
        }
    }

    /// Like [`offline_builder`](Self::offline_builder), but its metadata is what a started provider
    /// serves. It fetches keys and certificates at URLs, and an IdP's metadata if that decides
    /// whether we sign requests. An IdP that is down is logged, and waited for only briefly.
    ///
    /// # Errors
    /// When a key or certificate cannot be fetched.
    pub async fn metadata_builder(&self) -> Result<ServiceProviderBuilder, ConfigError> {
        let (mut builder, wait) = (self.service.builder(), self.service.metadata.startup_wait());
        for provider in &self.providers {
            let provider = self.with_downloads(provider).await?;
            builder = builder.registration(provider.published(wait).await);
        }
        Ok(builder)
    }

    /// Opens the store that the file names, or else the one at `default_url`.
    ///
    /// # Errors
    /// When it cannot be opened, or needs a Cargo feature that is off.
    pub async fn open_store(&self, default_url: &str) -> Result<Arc<dyn Store>, ConfigError> {
        let opened =
            store::open_in(self.store_url().unwrap_or(default_url), self.file.folder()).await;
        opened.map_err(|error| match &self.service.store {
            Some(setting) => setting.refused(error),
            None => self.file.refused(error),
        })
    }

    /// Fetches all metadata once, past any cache. For each registration or federation in the file,
    /// it gives the name and the registrations, or why they could not be had. MDQ lists none.
    pub async fn load_registrations(&self) -> Vec<(&str, Result<Vec<Registration>, ConfigError>)> {
        let mut all = Vec::new();
        for provider in &self.providers {
            let load = async { self.with_downloads(provider).await?.load_once().await };
            all.push((provider.name.value.as_str(), load.await));
        }
        all
    }

    /// Reads `sekisho.gateway`, which the library leaves alone, as structs with kebab-case fields.
    ///
    /// # Errors
    /// When a key is unknown to `T` or its value is wrong.
    pub fn gateway<T: DeserializeOwned>(&self) -> Result<T, ConfigError> {
        self.file.section("gateway")
    }

    /// Like [`gateway`](Self::gateway), for the entries of `sekisho.upstreams`.
    ///
    /// # Errors
    /// As for `gateway`.
    #[doc(hidden)]
    pub fn upstreams<T: DeserializeOwned>(&self) -> Result<Vec<T>, ConfigError> {
        self.file.section("upstreams")
    }

    /// Like [`gateway`](Self::gateway), for `sekisho.oidc` if it is there.
    ///
    /// # Errors
    /// As for `gateway`.
    #[doc(hidden)]
    pub fn oidc<T: DeserializeOwned>(&self) -> Result<Option<T>, ConfigError> {
        self.file.section("oidc")
    }

    /// Like [`gateway`](Self::gateway), for `sekisho.admin` if it is there.
    ///
    /// # Errors
    /// As for `gateway`.
    #[doc(hidden)]
    pub fn admin<T: DeserializeOwned>(&self) -> Result<Option<T>, ConfigError> {
        self.file.section("admin")
    }

    /// For a `host` of the file, the name that [`ServiceProvider::host_of`] gives it, and its URL.
    #[doc(hidden)]
    pub fn host_named(&self, entry: &str) -> Option<(&str, &BaseUrl)> {
        self.service.hosts.named(entry)
    }

    /// The names of those hosts that are not our own address.
    #[doc(hidden)]
    pub fn application_hosts(&self) -> impl Iterator<Item = &str> {
        let Hosts { entries, sites } = &self.service.hosts;
        let named = entries.iter().filter_map(|entry| sites.named(entry));
        named
            .filter(|host| host.is_application())
            .map(|host| host.name.as_str())
    }

    /// Whether the file names any host, so that a request's host matters.
    #[doc(hidden)]
    pub fn names_hosts(&self) -> bool {
        self.service.hosts.sites.has_named()
    }

    /// The id of the file's registration, if it has just one, no federation and no tenants.
    #[doc(hidden)]
    pub fn sole_registration(&self) -> Option<&str> {
        let [only] = &self.providers[..] else {
            return None;
        };
        let is_one = matches!(
            only.kind,
            Kind::Fixed | Kind::Followed(..) | Kind::Waiting(None, _)
        );
        (is_one && !self.service.has_admin).then(|| only.known.id())
    }

    /// Whether the file has this registration, or a federation or tenants that could bring it.
    /// A file without any leaves them all to code.
    #[doc(hidden)]
    pub fn may_have_registration(&self, id: &str) -> bool {
        let is_open = self.service.has_admin || self.providers.is_empty();
        is_open || self.providers.iter().any(|provider| provider.may_have(id))
    }

    /// The path that a `*-location` setting means, with `classpath:` and `file:` resolved.
    pub fn resolve_path(&self, location: &str) -> PathBuf {
        self.file.resolve(location)
    }

    /// Our keys, each with the name of its registration or federation.
    #[doc(hidden)]
    pub fn own_keys(&self) -> impl Iterator<Item = (&str, &OwnKey)> {
        self.providers.iter().flat_map(|provider| {
            (provider.own_keys.iter()).map(|key| (provider.name.value.as_str(), key))
        })
    }

    /// The settings that name this file, other than our signing and decryption credentials.
    #[doc(hidden)]
    pub fn other_uses_of(&self, path: &Path) -> Vec<String> {
        let mut keys = self.file.keys_naming(path);
        keys.retain(|key| {
            let plain = key.to_ascii_lowercase().replace(['_', '-'], ".");
            !plain.contains(".signing.credentials") && !plain.contains(".decryption.credentials")
        });
        keys
    }

    /// What is allowed and probably a mistake. The builders that start a provider log these.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The host and port for a server to listen on. Default: `127.0.0.1:8080`.
    pub fn listen(&self) -> &str {
        &self.service.listen
    }

    /// The application behind a reverse proxy.
    pub fn upstream(&self) -> Option<&str> {
        self.service.upstream.as_deref()
    }

    /// The URL that users open.
    pub fn base_url(&self) -> Option<&BaseUrl> {
        self.service.base_url.as_ref()
    }

    /// The store's URL. It may hold a password.
    pub fn store_url(&self) -> Option<&str> {
        self.service.store.as_ref().map(|url| url.value.as_str())
    }

    /// The access rules.
    pub fn access(&self) -> &AccessRules {
        &self.service.access
    }

    /// Where our routes are.
    pub fn routes(&self) -> &Routes {
        &self.service.routes
    }

    /// The bounds on messages and metadata.
    pub fn limits(&self) -> Limits {
        self.service.limits
    }
}

fn read_providers(
    file: &ConfigFile,
    service: &Service,
    pass: Pass<'_>,
) -> Result<Vec<Provider>, ConfigError> {
    let mut providers = registration::read_all(file, service, pass)?;
    providers.extend(federation::read_all(file, service, pass)?);
    Ok(providers)
}

/// Leaves out the settings, which may hold passwords.
impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("file", &self.file.path())
            .finish_non_exhaustive()
    }
}
