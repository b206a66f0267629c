//! The way in for any framework, on `http` types. The tower layer and the gateway are built on it.

use std::{ops::ControlFlow, sync::atomic::AtomicU32};

use bytes::Bytes;
use http::{Extensions, HeaderMap, Method, Request, Response, Uri, header, request::Parts};
use http_body::Body;

use super::ServiceProvider;
use crate::{Decision, Principal, Requirement, SessionWatch, access::Asked, web::guard::Asker};

/// For a framework that has no adapter. The request's URI must be the one that the client sent.
///
/// ```
/// use std::ops::ControlFlow;
/// use bytes::Bytes;
/// use http::{Request, Response};
/// use sekisho::ServiceProvider;
///
/// async fn handle(saml: &ServiceProvider, request: Request<String>) -> Response<Bytes> {
///     let (mut parts, body) = request.into_parts();
///     if saml.is_own_route(&parts) {
///         return saml.serve(Request::from_parts(parts, body)).await;
///     }
///     let decision = saml.decide_request(&mut parts).await;
///     match saml.respond(decision, Request::from_parts(parts, body)).await {
///         ControlFlow::Break(response) => response,
///         ControlFlow::Continue(_request) => Response::new("the application's page".into()),
///     }
/// }
/// ```
impl ServiceProvider {
    /// Whether the request is for one of the SAML routes, which [`serve`](Self::serve) answers.
    pub fn is_own_route(&self, request: &Parts) -> bool {
        self.0.route(request).is_some()
    }

    /// Answers a request to one of the SAML routes, and any other with 404.
    pub async fn serve(&self, request: Request<impl Body>) -> Response<Bytes> {
        let (parts, body) = request.into_parts();
        self.0.serve(parts, body).await
    }

    /// Applies the access rules to a request that another server holds, as forward authentication needs.
    pub async fn decide(&self, method: &Method, uri: &Uri, headers: &HeaderMap) -> Decision {
        let extensions = &Extensions::new();
        let asker = Asker {
            method,
            uri,
            headers,
            extensions,
            session: None,
        };
        self.0.guard.decide(asker, None).await.0
    }

    /// Applies the access rules, and puts an admitted user's [`Principal`] and [`SessionWatch`] in
    /// the request's extensions.
    pub async fn decide_request(&self, request: &mut Parts) -> Decision {
        self.admit(request, None, None).await
    }

    /// Like [`decide_request`](Self::decide_request), for a route that has a requirement of its own.
    pub async fn decide_for(&self, request: &mut Parts, requirement: &Requirement) -> Decision {
        self.admit(request, Some(requirement), None).await
    }

    /// Like [`decide_request`](Self::decide_request), for a session that the request has proved in
    /// another way than by its cookie.
    #[doc(hidden)]
    pub async fn decide_with_session(
        &self,
        request: &mut Parts,
        session: SessionWatch,
    ) -> Decision {
        session.note_activity();
        self.admit(request, None, Some(&session)).await
    }

    /// Carries out a decision: gives the request back if it may go on, or else the response to it.
    pub async fn respond<B: Body>(
        &self,
        decision: Decision,
        request: Request<B>,
    ) -> ControlFlow<Response<Bytes>, Request<B>> {
        ControlFlow::Break(match decision {
            Decision::Allow(_) => return ControlFlow::Continue(request),
            Decision::SignIn {
                login_url,
                interactive,
            } => {
                let (parts, body) = request.into_parts();
                // Boxed, so that the future of an admitted request stays small.
                Box::pin(self.0.ask.to_sign_in(parts, body, &login_url, interactive)).await
            }
            Decision::Refuse(response) => response,
        })
    }

    /// Adds what each of the application's responses needs: with
    /// [`embedded_in`](crate::ServiceProviderBuilder::embedded_in), who may frame it.
    pub fn add_headers(&self, response_headers: &mut HeaderMap) {
        if let Some(embedding) = &self.0.site.embedding {
            let mut present = response_headers
                .get_all(header::CONTENT_SECURITY_POLICY)
                .iter();
            if !present.any(|policy| *policy == embedding.policy) {
                response_headers.append(header::CONTENT_SECURITY_POLICY, embedding.policy.clone());
            }
        }
    }

    /// The paths of the SAML routes, without the base URL's prefix, and with `{registrationId}`
    /// where one goes. A registration that is added later may bring more.
    #[doc(hidden)]
    pub fn route_paths(&self) -> Vec<String> {
        (self.0.table).paths(self.0.site.hosts.path(), &self.0.registry.repositories)
    }

    /// The path that starts a login, for a link on the application's own page. Without a
    /// registration, it leads to the only one or to the picker.
    pub fn login_link(&self, registration_id: Option<&str>, return_to: Option<&str>) -> String {
        (self.0.guard.links).authenticate(self.0.site.hosts.path(), registration_id, return_to)
    }

    /// The name under which a request's host is judged, if a rule or
    /// [`application_hosts`](crate::ServiceProviderBuilder::application_hosts) names it.
    #[doc(hidden)]
    pub fn host_of(&self, uri: &Uri, headers: &HeaderMap) -> Option<&str> {
        Some(&self.0.site.hosts.named_by(uri, headers)?.name)
    }

    /// Whether a request for this host is served at all.
    #[doc(hidden)]
    pub fn serves_host(&self, uri: &Uri, headers: &HeaderMap) -> bool {
        self.0.site.hosts.place(uri, headers).is_ok()
    }

    pub(crate) fn first_rule_for(&self, request: &Parts, path: &str) -> Option<usize> {
        let place = (self.0.site.hosts.place(&request.uri, &request.headers)).ok()?;
        let asked = Asker::of(request).asked(&place, &request.method);
        self.0.guard.policy.first_rule_for(Asked { path, ..asked })
    }

    pub(crate) fn has_rules(&self) -> bool {
        self.0.guard.policy.rules().next().is_some()
    }

    pub(crate) fn wiring_notes(&self) -> &AtomicU32 {
        &self.0.wiring_notes
    }

    async fn admit(
        &self,
        request: &mut Parts,
        requirement: Option<&Requirement>,
        session: Option<&SessionWatch>,
    ) -> Decision {
        let asker = Asker {
            session,
            ..Asker::of(request)
        };
        let (decision, session) = self.0.guard.decide(asker, requirement).await;
        let extensions = &mut request.extensions;
        if let Some(session) = session {
            extensions.insert(session.user());
            extensions.insert(session);
        } else {
            extensions.remove::<Principal>();
            extensions.remove::<SessionWatch>();
        }
        decision
    }
}
