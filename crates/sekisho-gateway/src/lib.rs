//! The gateway behind `sekisho serve`: SAML sign-in in front of any application.
//! This crate is a part of the binary and has no stable API of its own.
//!
//! A request travels from `listener` to `site`, which has the library judge it, and from there
//! through `proxy` with the headers of `identity` and `forwarded`, for as long as its `admission`
//! holds.

#![forbid(unsafe_code)]

mod admin;
mod admission;
mod body;
mod error;
mod forwarded;
mod grpc;
mod headers;
mod identity;
mod keys;
mod lifecycle;
mod listener;
mod logs;
mod monitoring;
mod proxy;
mod services;
mod settings;
mod signals;
mod site;
mod tls;

use std::path::Path;

pub use error::Error;

/// Serves the configuration file at `path` until a signal stops it. Takes over the process's log
/// output and metrics. `default_store` is the URL of the store for a file that names none.
///
/// # Errors
/// When the configuration is unusable, or its address cannot be listened on.
pub fn run(path: &Path, default_store: &str) -> Result<(), Error> {
    lifecycle::run(path, default_store).map_err(|error| Error(error.into()))
}

/// Checks `upstream`, `upstreams`, `gateway`, `oidc` and `admin`, reads the files that they name, and logs
/// what is probably a mistake.
///
/// # Errors
/// When [`run`] would refuse them.
pub fn check(config: &sekisho::Config) -> Result<(), Error> {
    describe(config).map(drop)
}

/// Like [`check`], and gives what the settings come to, as names and values for a person to read.
///
/// # Errors
/// As for `check`.
#[doc(hidden)]
pub fn describe(config: &sekisho::Config) -> Result<Vec<(&'static str, String)>, Error> {
    let checked = site::Plan::new(config).and_then(|plan| plan.check().map(|()| plan.describe()));
    checked.map_err(|error| Error(error.into()))
}
