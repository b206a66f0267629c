//! The `admin` section.

use std::{fmt, net::IpAddr, path::PathBuf};

use ipnet::IpNet;
use sekisho::Config;
use serde::Deserialize;

use crate::error::TenantsError;

const SHORTEST_SECRET: usize = 32;
const LISTEN: &str = "127.0.0.1:9090";
const DATABASE: &str = "sqlite://sekisho-tenants.db";

/// Where tenants are kept, and who may change them.
#[derive(Clone)]
#[must_use]
pub struct AdminSettings {
    listen: String,
    pub(crate) tokens: Vec<String>,
    pub(crate) secrets: Vec<String>,
    pub(crate) database: String,
    pub(crate) folder: PathBuf,
    networks: Vec<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Section {
    listen: Option<String>,
    token: Vec<String>,
    database: Option<String>,
    #[serde(default)]
    secret: Vec<String>,
    #[serde(default)]
    allowed_networks: Vec<String>,
}

impl AdminSettings {
    /// Settings with a token for the admin API, of at least 32 characters.
    pub fn new(token: impl Into<String>) -> Self {
        Self {
            listen: LISTEN.to_owned(),
            tokens: vec![token.into()],
            secrets: Vec::new(),
            database: DATABASE.to_owned(),
            folder: PathBuf::new(),
            networks: Vec::new(),
        }
    }

    /// The file's `admin` section, if it has one. It does no I/O.
    ///
    /// # Errors
    /// When a key is unknown or its value is wrong.
    pub fn read(config: &Config) -> Result<Option<Self>, TenantsError> {
        let Some(section) = config.admin::<Section>().map_err(TenantsError::new)? else {
            return Ok(None);
        };
        let shared = config.store_url().filter(|url| is_postgres(url));
        let settings = Self {
            listen: section.listen.unwrap_or_else(|| LISTEN.to_owned()),
            tokens: section.token,
            secrets: section.secret,
            database: (section.database).unwrap_or_else(|| shared.unwrap_or(DATABASE).to_owned()),
            folder: config.resolve_path("."),
            networks: section.allowed_networks,
        };
        settings.check()?;
        Ok(Some(settings))
    }

    /// Adds another token, for a rotation.
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.tokens.push(token.into());
        self
    }

    /// A `sqlite://` or `postgres://` URL. Default: `sqlite://sekisho-tenants.db`.
    pub fn database(mut self, url: impl Into<String>) -> Self {
        self.database = url.into();
        self
    }

    /// Adds a secret of at least 32 characters, under which the private keys in the database are
    /// encrypted. Default: a file beside the SQLite database, or with PostgreSQL the tokens.
    pub fn secret(mut self, secret: impl Into<String>) -> Self {
        self.secrets.push(secret.into());
        self
    }

    /// Lets tenants' metadata come from this network too, such as `10.1.0.0/16`. Default: from
    /// public addresses only.
    pub fn allow_network(mut self, network: impl Into<String>) -> Self {
        self.networks.push(network.into());
        self
    }

    /// The host and port for the admin API. Default: `127.0.0.1:9090`.
    pub fn listen(&self) -> &str {
        &self.listen
    }

    /// The token for a client of the admin API to send.
    #[doc(hidden)]
    pub fn first_token(&self) -> &str {
        self.tokens.first().map_or("", String::as_str)
    }

    pub(crate) fn check(&self) -> Result<(), TenantsError> {
        let refuse = |key, cause: &str| Err(TenantsError::new(format!("admin.{key} {cause}")));
        let too_short = format!(
            "has fewer than {SHORTEST_SECRET} characters; make one with `openssl rand -hex 32`"
        );
        let is_short = |secret: &String| secret.len() < SHORTEST_SECRET;
        let port = (self.listen.rsplit_once(':')).map(|(_, port)| port.parse::<u16>());
        if self.tokens.is_empty() || self.tokens.iter().any(is_short) {
            refuse("token", &too_short)
        } else if !(self.tokens.concat().bytes()).all(|byte| byte.is_ascii_graphic()) {
            refuse(
                "token",
                "does not fit in a header; use ASCII without spaces",
            )
        } else if self.secrets.iter().any(is_short) {
            refuse("secret", &too_short)
        } else if !matches!(port, Some(Ok(_))) {
            refuse("listen", "has no port; write it like 127.0.0.1:9090")
        } else if !is_postgres(&self.database) && self.sqlite_path().is_none() {
            refuse("database", "is unknown; use sqlite://PATH or postgres://…")
        } else {
            self.networks().map(drop)
        }
    }

    pub(crate) fn networks(&self) -> Result<Vec<IpNet>, TenantsError> {
        let parse = |text: &String| {
            let single = |_| text.parse::<IpAddr>().map(IpNet::from);
            text.parse().or_else(single).map_err(|_| {
                TenantsError::new(format!(
                    "admin.allowed-networks has {text:?}, which is no network; write it like 10.1.0.0/16"
                ))
            })
        };
        self.networks.iter().map(parse).collect()
    }

    pub(crate) fn sqlite_path(&self) -> Option<PathBuf> {
        let (scheme, rest) = self.database.trim().split_once(':')?;
        let path = rest.strip_prefix("//").unwrap_or(rest).split('?').next()?;
        (scheme.eq_ignore_ascii_case("sqlite") && !["", ":memory:"].contains(&path))
            .then(|| self.folder.join(path))
    }
}

fn is_postgres(url: &str) -> bool {
    let (scheme, _) = url.trim().split_once(':').unwrap_or_default();
    matches!(&*scheme.to_ascii_lowercase(), "postgres" | "postgresql")
}

/// Leaves out the tokens, the secrets and the URL, which may hold a password.
impl fmt::Debug for AdminSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AdminSettings")
            .field("listen", &self.listen)
            .finish_non_exhaustive()
    }
}
