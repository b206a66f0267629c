//! `sekisho demo`: a protected page and a test IdP on loopback, with everything in memory.
//!
//! This crate is a part of the binary and has no stable API of its own.

#![forbid(unsafe_code)]

use std::{
    error::Error,
    io::{self, Write},
    net::{Ipv4Addr, TcpListener},
};

use axum::{
    Router,
    body::Body,
    http::{HeaderMap, StatusCode},
};
use sekisho::{
    Credential, MetadataReader, Page, Principal, Registration, ServiceProvider,
    ServiceProviderBuilder, Timestamp,
};
use sekisho_testkit::{IdpServer, KeyPair, TestIdp, User};
use tracing::Level;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

const USUAL_PORT: u16 = 8080;

/// What is served. The `sekisho` command adds what would slow this crate's build.
pub struct Site {
    saml: ServiceProvider,
    open_routes: Router,
    link: Option<(&'static str, String)>,
}

impl Site {
    /// Only the protected page.
    pub fn new(saml: ServiceProvider) -> Self {
        Self {
            saml,
            open_routes: Router::new(),
            link: None,
        }
    }

    /// Adds routes that need no login, and a link that is printed and shown on the protected page.
    #[must_use]
    pub fn with(mut self, open_routes: Router, label: &'static str, url: String) -> Self {
        (self.open_routes, self.link) = (open_routes, Some((label, url)));
        self
    }
}

/// Prints a URL to open, and serves until the process ends. Without a `port` it takes 8080, or any
/// free one. Takes over the process's log output.
///
/// # Errors
/// When the port cannot be listened on.
pub fn run(port: Option<u16>) -> Result<(), Box<dyn Error>> {
    run_with(port, async |builder, _| Ok(Site::new(builder.build()?)))
}

/// Like [`run`], with the site that `build` makes of the demo's settings and URL.
///
/// # Errors
/// As for `run`, or when `build` fails.
pub fn run_with(
    port: Option<u16>,
    build: impl AsyncFnOnce(ServiceProviderBuilder, &str) -> Result<Site, Box<dyn Error>>,
) -> Result<(), Box<dyn Error>> {
    // Shows each login and logout, and the cause behind an error page's reference.
    let filter = Targets::new()
        .with_default(Level::WARN)
        .with_target("sekisho::audit", Level::INFO);
    let lines = fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(false)
        .log_internal_errors(false);
    tracing_subscriber::registry()
        .with(lines)
        .with(filter)
        .try_init()?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(serve(port, build))
}

async fn serve(
    port: Option<u16>,
    build: impl AsyncFnOnce(ServiceProviderBuilder, &str) -> Result<Site, Box<dyn Error>>,
) -> Result<(), Box<dyn Error>> {
    let listener = listen(port)?;
    listener.set_nonblocking(true)?;
    let listener = tokio::net::TcpListener::from_std(listener)?;
    let url = format!("http://{}", listener.local_addr()?);
    let idp = IdpServer::start(users()).await?;
    let builder = ServiceProvider::builder()
        .base_url(&url)
        .registration(registration(idp.idp())?);
    let Site {
        saml,
        open_routes,
        link,
    } = build(builder, &url).await?;
    idp.trust(&saml.metadata(None).await?)?;

    // A reader that has gone, as with `| head`, does not stop the demo.
    let _ = announce(&url, idp.idp(), link.as_ref());

    let layer = saml.layer();
    let who_you_are = async move |user: Principal, headers: HeaderMap| {
        let mut page = Page::signed_in(StatusCode::OK, &user);
        if let Some((label, url)) = link {
            page = page.link(label, url);
        }
        let page = page.post_button("Sign out", "/logout");
        saml.render(page, &headers).map(Body::from)
    };
    let app = Router::new().fallback(who_you_are).layer(layer);
    Ok(axum::serve(listener, app.merge(open_routes)).await?)
}

/// Listens on loopback: on `port`, or without one on 8080 or any free port.
///
/// # Errors
/// When the port cannot be listened on.
pub fn listen(port: Option<u16>) -> Result<TcpListener, String> {
    let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    let first_choice = port.unwrap_or(USUAL_PORT);
    let listener = match bind(first_choice) {
        Err(_) if port.is_none() => bind(0),
        outcome => outcome,
    };
    listener.map_err(|error| {
        format!("cannot listen on port {first_choice}: {error}; choose another with --port")
    })
}

fn users() -> [User; 2] {
    let user = |name: &str, groups: &[&str]| {
        User::new(name)
            .attribute("mail", [format!("{name}@example.org")])
            .attribute("groups", groups.iter().copied())
    };
    [user("alice", &["staff", "admins"]), user("bob", &["staff"])]
}

/// With a key of our own, so that requests are signed, assertions encrypted, and logout is single.
fn registration(idp: &TestIdp) -> Result<Registration, Box<dyn Error>> {
    let key = KeyPair::rsa();
    let credential = Credential::from_bytes(key.private_key_pem(), key.certificate_pem())?;
    let metadata = MetadataReader::new().read(idp.metadata().as_bytes(), Timestamp::now())?;
    let registration = Registration::builder("demo")
        .display_name("Test identity provider")
        .metadata(&metadata)?
        .signing_credential(credential.clone())
        .decryption_credential(credential)
        .sign_requests(true)
        .authorities_attribute("groups");
    Ok(registration.build()?)
}

fn announce(url: &str, idp: &TestIdp, link: Option<&(&str, String)>) -> io::Result<()> {
    let mut out = io::stdout();
    writeln!(out, "Open {url} and sign in.\n")?;
    writeln!(out, "  The application's metadata:  {url}/saml2/metadata")?;
    writeln!(out, "  The test IdP's metadata:     {}", idp.entity_id())?;
    writeln!(out, "  A login that the IdP starts: {}", idp.sso_url())?;
    if let Some((label, url)) = link {
        writeln!(out, "  {:<28} {url}", format!("{label}:"))?;
    }
    writeln!(
        out,
        "\nTo set up an IdP as a customer would, run `sekisho demo --tenants`."
    )?;
    writeln!(out, "Nothing is kept on disk. Press Ctrl-C to stop.")?;
    out.flush()
}
