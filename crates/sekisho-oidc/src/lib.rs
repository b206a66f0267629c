//! An OpenID provider on top of a SAML session. `sekisho serve` mounts it when `oidc.clients` is set.
//!
//! ```no_run
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let config = sekisho::Config::load("sekisho.yml")?;
//! let settings = sekisho_oidc::OidcSettings::read(&config)?.ok_or("no oidc.clients")?;
//! let oidc = settings.start(config.builder().await?)?;
//! // Send what `oidc.is_own_route` claims to `oidc.serve`, and the rest to this:
//! let saml = oidc.service_provider();
//! # Ok(()) }
//! ```
#![forbid(unsafe_code)]

mod back_channel;
mod claims;
mod endpoints;
mod grants;
mod jwt;
mod keys;
mod protocol;
mod provider;
mod secret;
mod service;
mod settings;

pub use jwt::{JwtError, JwtKey};
pub use service::Oidc;
pub use settings::OidcSettings;

/// Compiles the manual's Rust example.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/guides/oidc.md")]
struct Manual;
