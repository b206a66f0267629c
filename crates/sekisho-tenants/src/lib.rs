//! Tenants at run time: customers in a database, each with an IdP of their own, the admin API that
//! manages them, and the pages on which a customer's administrator sets that IdP up.
//!
//! [`Tenants::open`] opens the database, and [`install`](Tenants::install) and
//! [`attach`](Tenants::attach) join it to a service provider. Serve [`Tenants::setup_router`] with
//! the application, and [`Tenants::admin_router`] on a listener of its own. The example `customers`
//! does all that.
#![forbid(unsafe_code)]

mod admin_settings;
mod api;
mod database;
mod directory;
mod drafts;
mod error;
mod keys;
mod links;
mod logins;
mod mount;
mod secret;
mod service;
mod sessions;
mod settings;
mod setup;
mod tenant;
mod upkeep;

pub use self::{admin_settings::AdminSettings, error::TenantsError, service::Tenants};
use self::{
    error::{Error, Invalid},
    tenant::MOST_METADATA_BYTES,
};

/// Compiles the manual's Rust example.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/guides/tenants.md")]
struct Manual;
