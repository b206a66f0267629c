//! A SAML 2.0 service provider for tower and axum.
//!
//! ```no_run
//! # #[cfg(feature = "axum")]
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! use axum::{Router, routing::get};
//! use sekisho::{Principal, ServiceProvider};
//!
//! let saml = ServiceProvider::from_config_file("sekisho.yml").await?;
//! let app: Router = Router::new()
//!     .route("/", get(async |user: Principal| format!("Hello, {}", user.name())))
//!     .layer(saml.layer());
//! # Ok(()) }
//! ```
//!
//! | To | Start at |
//! | --- | --- |
//! | load a configuration file | [`Config`] |
//! | set everything up in code, or replace a step | [`ServiceProviderBuilder`] |
//! | describe an IdP | [`Registration`], [`MetadataSource`], [`Federation`] |
//! | keep tenants elsewhere | [`RegistrationRepository`] |
//! | say who may open what | [`AccessRules`] |
//! | guard one route or router | [`ServiceProvider::guard`] |
//! | read the user | [`Principal`] |
//! | keep sessions in a database | [`store`] |
//! | validate a response without the web layer | [`ResponseCheck`] |
//!
//! Cargo features: `axum` (the extractors and the router) and `fetch` (metadata URLs) are on by default; `sqlite`,
//! `redis` and `postgres` add those stores.
#![forbid(unsafe_code)]

mod access;
mod adapter;
mod back_channel;
mod clock;
mod config;
mod federation;
mod metadata;
mod principal;
mod provider;
mod repository;
mod session;
mod setup_error;
pub mod store;
mod web;

pub use access::{AccessRules, AmbiguousPath, PathPattern, PatternError, Requirement, Rule};
pub use adapter::*;
pub use async_trait::async_trait;
pub use bytes::Bytes;
pub use config::{Config, ConfigError, OwnKey, RolloverStep};
pub use federation::{Federation, MdqRepository};
pub use http;
pub use metadata::{MetadataRepository, MetadataSource, SourceError};
pub use principal::Principal;
pub use provider::{ServiceProvider, ServiceProviderBuilder};
pub use repository::{
    CachingRepository, InMemoryRepository, RegistrationRepository, RepositoryError,
};
pub use sekisho_core::{
    Artifact, ArtifactResolve, Attribute, AttributeValue, AuthnRequest, BaseUrl, BaseUrlError,
    Binding, Certificate, Contact, ContactType, Credential, CredentialError, Endpoint, Error,
    ErrorCode, ExternalKey, IdentityProvider, IncomingMessage, Limits, Locations, Login,
    LogoutRequest, LogoutResponse, LogoutStatus, MessageKind, Metadata, MetadataError,
    MetadataReader, MetadataWarning, NameId, OwnMetadata, PrivateKey, Profile, Registration,
    RegistrationBuilder, RegistrationError, ResponseCheck, RsaPadding, Scope, SentRequest,
    ServedPath, SignatureAlgorithm, Step, SubjectIdRequirement, Timestamp, UnverifiedHeader,
    XmlElement,
};
pub use session::{EndCause, SessionEnd, SessionInfo, SessionLimits, SessionWatch};
pub use setup_error::SetupError;
pub use web::{
    About, Choice, Decision, Failure, LoginOutcome, LoginPage, Lookup, Page, Purpose, Routes,
    SignedIn, TestLogin, is_own_cookie,
};

/// Compiles the manual's Rust examples.
#[cfg(all(doctest, feature = "axum"))]
mod manual {
    #[doc = include_str!("../../../docs/getting-started/library.md")]
    struct Library;
    #[doc = include_str!("../../../docs/guides/extending.md")]
    struct Extending;
    #[doc = include_str!("../../../docs/guides/testing.md")]
    struct Testing;
    #[doc = include_str!("../../../docs/guides/federations.md")]
    struct Federations;
    #[doc = include_str!("../../../docs/guides/stores.md")]
    struct Stores;
    #[doc = include_str!("../../../docs/guides/pages.md")]
    struct Pages;
}
