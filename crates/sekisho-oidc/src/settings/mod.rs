//! The `sekisho.oidc` section of the configuration.

mod client;
mod uri;

use std::{collections::BTreeMap, fmt, sync::Arc, time::Duration};

use sekisho::{BaseUrl, Config, ConfigError, PrivateKey};
use sekisho_config::{Located, Period};
use serde::Deserialize;

pub(crate) use self::client::Client;
use self::client::ClientSection;
pub(crate) use self::uri::is_loopback;
use crate::JwtKey;

/// Shorter than a session's idle limit, so that a client which refreshes keeps the session alive.
const TOKEN_LIFETIME: Duration = Duration::from_mins(15);

/// The `oidc` section, checked and with its key files read.
#[derive(Clone)]
pub struct OidcSettings(pub(crate) Arc<Settings>);

pub(crate) struct Settings {
    pub(crate) base: BaseUrl,
    pub(crate) clients: BTreeMap<String, Client>,
    pub(crate) keys: KeySource,
    pub(crate) token_lifetime: Duration,
    /// Whether only one IdP can ever sign anyone in.
    pub(crate) has_one_registration: bool,
    pub(crate) logout_path: String,
    warnings: Vec<String>,
}

#[derive(Clone)]
pub(crate) enum KeySource {
    Store(Algorithm),
    /// Never empty. The first signs.
    Files(Arc<[JwtKey]>),
}

#[derive(Clone, Copy, Default)]
pub(crate) enum Algorithm {
    #[default]
    Rs256,
    Es256,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Section {
    clients: Located<BTreeMap<String, Located<ClientSection>>>,
    signing_algorithm: Option<Located<String>>,
    #[serde(default)]
    signing_keys: Vec<KeySection>,
    token_lifetime: Option<Located<Period>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct KeySection {
    private_key_location: Located<String>,
    private_key_password: Option<String>,
}

impl OidcSettings {
    /// `None` when the file has no `oidc` section. It reads key files, and contacts nothing.
    ///
    /// # Errors
    /// The first setting that is wrong.
    pub fn read(config: &Config) -> Result<Option<Self>, ConfigError> {
        let Some(section) = config.oidc::<Section>()? else {
            return Ok(None);
        };
        let listed = &section.clients;
        let base = config.base_url().ok_or_else(|| {
            listed.refused("an OpenID provider needs one address as its issuer; set base-url")
        })?;
        if listed.value.is_empty() {
            return Err(listed.refused("there is no client; add one, or remove `oidc`"));
        }
        let (mut clients, mut warnings) = (BTreeMap::new(), Vec::new());
        for (id, client) in &listed.value {
            let is_client = |id: &str| listed.value.contains_key(id);
            warnings.extend(client.value.unknown_registrations(config));
            let client = Client::read(id, client, base, is_client, &mut warnings)?;
            clients.insert(id.clone(), client);
        }
        Ok(Some(Self(Arc::new(Settings {
            base: base.clone(),
            clients,
            keys: section.keys(config)?,
            token_lifetime: section.token_lifetime()?,
            has_one_registration: config.sole_registration().is_some(),
            logout_path: format!("{}{}", base.path(), config.routes().logout_path()),
            warnings,
        }))))
    }

    /// The clients' ids.
    pub fn client_ids(&self) -> impl Iterator<Item = &str> {
        self.0.clients.keys().map(String::as_str)
    }

    /// The ids of the clients that set no `registrations`, and so admit every IdP's users.
    #[doc(hidden)]
    pub fn open_client_ids(&self) -> impl Iterator<Item = &str> {
        let open = (self.0.clients.values()).filter(|client| client.registrations.is_empty());
        open.map(|client| client.id.as_str())
    }

    /// What is allowed and probably a mistake. [`start`](Self::start) logs these.
    pub fn warnings(&self) -> &[String] {
        &self.0.warnings
    }
}

impl fmt::Debug for OidcSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OidcSettings").finish_non_exhaustive()
    }
}

impl Settings {
    pub(crate) fn issuer(&self) -> &str {
        self.base.as_str()
    }

    pub(crate) fn url(&self, path: &str) -> String {
        format!("{}{path}", self.issuer())
    }
}

impl Algorithm {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Rs256 => "RS256",
            Self::Es256 => "ES256",
        }
    }
}

impl Section {
    fn keys(&self, config: &Config) -> Result<KeySource, ConfigError> {
        let files = self.signing_keys.iter().map(|key| key.read(config));
        let files: Arc<[JwtKey]> = files.collect::<Result<_, _>>()?;
        let Some(wanted) = &self.signing_algorithm else {
            return Ok(match files.is_empty() {
                true => KeySource::Store(Algorithm::default()),
                false => KeySource::Files(files),
            });
        };
        let algorithm = [Algorithm::Rs256, Algorithm::Es256]
            .into_iter()
            .find(|known| known.name().eq_ignore_ascii_case(&wanted.value))
            .ok_or_else(|| wanted.refused("expected RS256 or ES256"))?;
        match files.first().map(|key| &key.jwk()["alg"]) {
            None => Ok(KeySource::Store(algorithm)),
            Some(found) if found == algorithm.name() => Ok(KeySource::Files(files)),
            Some(found) => Err(wanted.refused(format!(
                "the first of signing-keys signs with {found}; remove this setting, or use another key"
            ))),
        }
    }

    fn token_lifetime(&self) -> Result<Duration, ConfigError> {
        match &self.token_lifetime {
            None => Ok(TOKEN_LIFETIME),
            Some(set) if Duration::from(set.value).as_secs() == 0 => {
                Err(set.refused("tokens count whole seconds; give at least 1s"))
            }
            Some(set) => Ok(set.value.into()),
        }
    }
}

impl KeySection {
    fn read(&self, config: &Config) -> Result<JwtKey, ConfigError> {
        let location = &self.private_key_location;
        let path = config.resolve_path(&location.value);
        let refused = |cause: &dyn fmt::Display| {
            location.refused(format!("cannot use {}: {cause}", path.display()))
        };
        let bytes = std::fs::read(&path).map_err(|error| refused(&error))?;
        let key = match &self.private_key_password {
            Some(password) => PrivateKey::from_encrypted_bytes(bytes, password),
            None => PrivateKey::from_bytes(bytes),
        };
        match key.map_err(|error| refused(&error))? {
            key if key.is_weak() => Err(refused(
                &"an RSA key needs at least 2,048 bits; make one with `sekisho keygen`",
            )),
            key => JwtKey::bare(key).map_err(|error| refused(&error)),
        }
    }
}
