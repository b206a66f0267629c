//! A SAML 2.0 service provider for actix-web: [`sekisho`] as middleware and extractors.
//!
//! ```no_run
//! use actix_web::{App, HttpServer, web};
//! use sekisho::ServiceProvider;
//! use sekisho_actix::{Saml, SamlUser};
//!
//! # async fn example(saml: ServiceProvider) -> std::io::Result<()> {
//! HttpServer::new(move || {
//!     App::new()
//!         .route("/", web::get().to(async |user: SamlUser| format!("Hello, {}", user.name())))
//!         .wrap(Saml::new(&saml))
//! })
//! .bind("127.0.0.1:8080")?
//! .run()
//! .await
//! # }
//! ```
#![forbid(unsafe_code)]

mod admit;
mod convert;
mod extract;
mod middleware;

pub use extract::{CurrentUser, SamlUser};
pub use middleware::{Saml, SamlMiddleware};

/// Compiles the manual's Rust examples.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/guides/actix-web.md")]
struct Manual;
