//! The gateway's own part of a configuration, checked and with its files read.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Method, Response, StatusCode, request};
use sekisho::{AmbiguousPath, Config, ServiceProvider, ServiceProviderBuilder};
use sekisho_oidc::OidcSettings;
use sekisho_tenants::{AdminSettings, Tenants};

use super::destinations::{Destination, Destinations};
use super::question;
use super::refusals::Refusals;
use crate::error::GatewayError;
use crate::identity::Jwt;
use crate::services::Services;
use crate::settings::{DEFAULT_FORWARD_AUTH_PATH, Settings};
use crate::tls::ListenerTls;

pub(crate) struct Plan {
    pub(crate) settings: Settings,
    pub(crate) tls: Option<ListenerTls>,
    pub(crate) admin: Option<AdminSettings>,
    pub(super) destinations: Destinations,
    pub(super) refusals: Refusals,
    jwt: Option<Arc<Jwt>>,
    oidc: Option<OidcSettings>,
    /// Those that are not ours: they have no base path, and only the routes that a session needs.
    application_hosts: HashSet<String>,
    pub(super) base_path: String,
    pub(super) login_path: String,
    /// Without the base path, as other hosts have none.
    pub(super) logout_path: String,
    pub(super) has_rules: bool,
    pub(super) names_hosts: bool,
    /// The ways to write the address that we listen on.
    pub(super) own_addresses: [String; 2],
    pub(super) ruled_methods: Vec<Method>,
}

impl Plan {
    pub(crate) fn new(config: &Config) -> Result<Self, GatewayError> {
        let settings: Settings = config.gateway()?;
        let jwt = settings
            .jwt
            .as_ref()
            .map(|jwt| Jwt::load(jwt, config).map(Arc::new))
            .transpose()?;
        let base_path = config.base_url().map_or("", |url| url.path());
        let ruled_methods: HashSet<_> = config
            .access()
            .iter()
            .flat_map(|rule| rule.methods())
            .cloned()
            .collect();
        Ok(Self {
            tls: settings
                .tls
                .as_ref()
                .map(|tls| ListenerTls::load(tls, config))
                .transpose()?,
            destinations: Destinations::new(config, &settings, jwt.as_ref())?,
            refusals: Refusals::new(settings.refusals),
            admin: AdminSettings::read(config)?,
            jwt,
            oidc: OidcSettings::read(config)?,
            application_hosts: config.application_hosts().map(str::to_owned).collect(),
            base_path: base_path.to_owned(),
            login_path: format!("{base_path}{}", config.routes().login_path()),
            logout_path: config.routes().logout_path().to_owned(),
            names_hosts: config.names_hosts(),
            own_addresses: [
                config.listen().to_owned(),
                format!(
                    "localhost:{}",
                    config.listen().rsplit(':').next().unwrap_or_default()
                ),
            ],
            has_rules: config.access().iter().len() > 0,
            ruled_methods: ruled_methods.into_iter().collect(),
            settings,
        })
    }

    /// For `sekisho check`.
    pub(crate) fn describe(&self) -> Vec<(&'static str, String)> {
        let entries = self.destinations.descriptions.iter();
        let mut rows: Vec<_> = entries.map(|entry| ("Upstreams", entry.clone())).collect();
        rows.push((
            "Identity headers",
            self.destinations.last().identity.to_string(),
        ));
        rows.push(("Refused messages", self.settings.refusals.to_string()));
        if let Some(oidc) = &self.oidc {
            let clients: Vec<_> = oidc.client_ids().collect();
            rows.push(("OpenID clients", clients.join(", ")));
            let open = Vec::from_iter(oidc.open_client_ids()).join(", ");
            if self.admin.is_some() && !open.is_empty() {
                let remedy = "limit an internal one by `registrations`";
                rows.push(("Open to all tenants", format!("{open} ({remedy})")));
            }
        }
        rows.extend((self.admin.iter()).map(|admin| ("Admin API", admin.listen().to_owned())));
        rows
    }

    /// Does what `start` would with no service provider: logs its warnings and checks the routes.
    pub(crate) fn check(&self) -> Result<(), GatewayError> {
        self.log_warnings();
        for warning in self.oidc.iter().flat_map(OidcSettings::warnings) {
            tracing::warn!("{warning}");
        }
        self.check_routes(None)
    }

    /// On success the tenants follow this configuration, so the caller must put it in force.
    pub(crate) async fn start(
        &self,
        builder: ServiceProviderBuilder,
        tenants: Option<Tenants>,
    ) -> Result<Services, GatewayError> {
        self.log_warnings();
        let services = Services::start(builder, self.oidc.as_ref(), tenants)?;
        self.check_routes(Some(&services.saml))?;
        match (&services.tenants, &self.admin) {
            (None, None) => {}
            (Some(tenants), Some(settings)) => {
                tenants.reconfigure(settings.clone()).await?;
                tenants.attach(&services.saml);
            }
            _ => {
                return Err(GatewayError::Unusable(
                    "sekisho.admin was added or removed; restart for that",
                ));
            }
        }
        Ok(services)
    }

    fn log_warnings(&self) {
        for warning in &self.destinations.warnings {
            tracing::warn!("{warning}");
        }
    }

    /// `host` is what [`ServiceProvider::host_of`] says of the request.
    pub(super) fn destination(
        &self,
        host: Option<&str>,
        path: &str,
    ) -> Result<&Destination, AmbiguousPath> {
        (self.destinations).choose(host, path, self.base_path_at(host))
    }

    pub(super) fn is_application_host(&self, host: Option<&str>) -> bool {
        host.is_some_and(|host| self.application_hosts.contains(host))
    }

    pub(super) fn base_path_at(&self, host: Option<&str>) -> &str {
        match self.base_path.is_empty() || self.is_application_host(host) {
            true => "",
            false => &self.base_path,
        }
    }

    /// Everything beneath the forward authentication path is a question, so no route can be there.
    fn check_routes(&self, saml: Option<&ServiceProvider>) -> Result<(), GatewayError> {
        let mut routes: Vec<_> = (self.oidc.iter().flat_map(OidcSettings::route_paths)).collect();
        if routes.iter().any(|route| self.jwks_at(route).is_some()) {
            return Err(GatewayError::Unusable(
                "sekisho.gateway.jwt.jwks-path is a route of the OpenID provider, whose keys are others; choose a path of its own",
            ));
        }
        routes.splice(..0, saml.into_iter().flat_map(ServiceProvider::route_paths));
        routes.extend(self.admin.iter().map(|_| "/saml2/setup/".to_owned()));
        routes.extend(self.jwt.as_ref().map(|jwt| jwt.jwks_path().to_owned()));
        match routes
            .into_iter()
            .find(|route| self.question_at(route).is_some())
        {
            Some(route) => Err(GatewayError::RouteHidden(route)),
            None => Ok(()),
        }
    }

    /// If `path` is for forward authentication, the original path that is appended to it, or "".
    pub(super) fn question_at<'a>(&self, path: &'a str) -> Option<&'a str> {
        self.beneath(&self.settings.forward_auth_path.0, path)
    }

    pub(super) fn is_logout(&self, path: &str) -> bool {
        self.beneath(&self.logout_path, path) == Some("")
    }

    pub(super) fn jwks_at(&self, path: &str) -> Option<Response<Bytes>> {
        let jwt = self.jwt.as_ref()?;
        (self.beneath(jwt.jwks_path(), path) == Some("")).then(|| jwt.jwks())
    }

    /// Whether a request for the application is a proxy's question that came to the wrong path.
    /// An upstream gets the benefit of the doubt, since proxies that rewrite name a path too.
    pub(super) fn is_stray_question(
        &self,
        head: &request::Parts,
        destination: &Destination,
    ) -> bool {
        let is_at_usual_path = self
            .beneath(DEFAULT_FORWARD_AUTH_PATH, head.uri.path())
            .is_some();
        if is_at_usual_path && question::is_from_envoy(&head.headers) {
            return true;
        }
        (is_at_usual_path || !destination.is_proxied() || question::names_a_method(&head.headers))
            && question::names_another_path(head, &self.base_path)
    }

    /// A proxy reads any 2xx as "allow", and its question can look just like a browser's request.
    /// So the landing page has a 200 only where there is no rule to skip, and no sign of a proxy.
    pub(super) fn landing_status(&self, headers: &HeaderMap) -> StatusCode {
        let shows_proxy = headers.keys().any(|name| {
            let families = ["forwarded", "x-envoy-", "x-forwarded-", "x-original-"];
            self.destinations.last().identity.covers(name)
                || families
                    .iter()
                    .any(|start| name.as_str().starts_with(start))
        });
        if self.has_rules || shows_proxy {
            StatusCode::NOT_FOUND
        } else {
            StatusCode::OK
        }
    }

    /// The rest of `path` after `route`, with or without the base URL's path in front.
    fn beneath<'a>(&self, route: &str, path: &'a str) -> Option<&'a str> {
        let rest = |path: &'a str| {
            (path.strip_prefix(route)).filter(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        path.strip_prefix(&self.base_path)
            .and_then(rest)
            .or_else(|| rest(path))
    }
}
