//! Trying settings before they are in force.

use bytes::Bytes;
use http::{Request, Response, request::Parts};
use http_body::Body;
use sekisho_core::Registration;

use super::ServiceProvider;
use crate::{
    Failure, TestLogin,
    web::{routing::Route, visit::Visit},
};

/// Test logins, for a page on which an administrator sets up an IdP. They pass the checks of any
/// login, your validators and converters among them, and sign nobody in. Their result tells causes
/// that a login keeps from the browser, so let only that administrator call them.
impl ServiceProvider {
    /// Sends the browser to the IdP of `registration`, which need not be in any repository. The IdP
    /// answers at the usual ACS URL, and the browser brings that answer on to `answer_path`, a
    /// route of yours for GET and POST.
    ///
    /// # Errors
    /// When the host is not ours, the request cannot be signed, or the store does not answer.
    #[doc(hidden)]
    pub async fn start_test_login(
        &self,
        request: Parts,
        registration: &Registration,
        answer_path: &str,
    ) -> Result<Response<Bytes>, Failure> {
        let visit = self.visit(Request::from_parts(request, String::new()), Route::Login);
        (self.0.login_start)
            .start_test(&visit.await?, registration, answer_path)
            .await
    }

    /// Judges the request that came to a test login's `answer_path`.
    ///
    /// # Errors
    /// When it answers no test that this browser started for this registration's id.
    #[doc(hidden)]
    pub async fn finish_test_login(
        &self,
        request: Request<impl Body>,
        registration: &Registration,
    ) -> Result<TestLogin, Failure> {
        let visit = self.visit(request, Route::Acs { id: None }).await?;
        self.0.login_finish.finish_test(&visit, registration).await
    }

    async fn visit(&self, request: Request<impl Body>, like: Route) -> Result<Visit, Failure> {
        let (parts, body) = request.into_parts();
        let (base, body) = self.0.read(&like, &parts, body).await?;
        let (site, look) = (self.0.site.clone(), self.0.look.clone());
        Ok(Visit::new(site, look, base, parts, body))
    }
}
