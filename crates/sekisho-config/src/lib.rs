//! YAML, Java properties and the environment as one tree with line numbers, read through serde.
//!
//! Each part of Sekisho describes its section as structs with kebab-case fields, and so gets the
//! same relaxed names, placeholders and errors as every other part. Applications use
//! `sekisho::Config`: this crate has no stable API of its own.
//!
//! ```no_run
//! use sekisho_config::{ConfigFile, Located, Period};
//!
//! #[derive(serde::Deserialize)]
//! #[serde(rename_all = "kebab-case")]
//! struct Admin {
//!     token: Located<String>,
//!     link_lifetime: Option<Period>,
//! }
//!
//! let file = ConfigFile::load("sekisho.yml".as_ref(), std::env::vars(), Default::default())?;
//! let admin: Admin = file.section("admin")?;
//! if admin.token.value.len() < 32 {
//!     return Err(admin.token.refused("is too short; use at least 32 characters"));
//! }
//! # Ok::<(), sekisho_config::ConfigError>(())
//! ```
#![forbid(unsafe_code)]

mod de;
mod error;
mod file;
mod location;
mod source;

pub use de::{ByName, ByteSize, Given, Located, Period, Secret, Verbatim, fields_of};
pub use error::ConfigError;
pub use file::ConfigFile;
pub use source::KeyGuide;
