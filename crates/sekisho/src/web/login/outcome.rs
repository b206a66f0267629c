//! How a login ended, for whoever keeps a record of them.

use std::fmt;

use crate::{
    Principal,
    web::{exchange::Arrival, pages::Failure},
};

pub(crate) type Observer = dyn Fn(&LoginOutcome<'_>) + Send + Sync;

/// A finished login, for [`on_login`](crate::ServiceProviderBuilder::on_login).
#[doc(hidden)]
pub struct LoginOutcome<'a> {
    pub(super) registration_id: Option<&'a str>,
    pub(super) answers_request: bool,
    pub(super) arrival: Option<&'a Arrival>,
    pub(super) result: Result<&'a Principal, &'a Failure>,
}

impl<'a> LoginOutcome<'a> {
    /// The registration, or for an unreadable message the id in its URL, which anyone can make up.
    pub fn registration_id(&self) -> Option<&'a str> {
        self.registration_id
    }

    /// Whether the response names a login that its browser had started at this registration.
    pub fn answers_request(&self) -> bool {
        self.answers_request
    }

    /// Whether the response has the form of an answer to a request of ours. Anyone can give it
    /// that, but it is all there is to go by when a browser withholds its cookies.
    pub fn claims_request(&self) -> bool {
        self.arrival.is_some_and(|arrival| {
            arrival.claims.in_response_to().is_some() && arrival.message.relay_state().is_some()
        })
    }

    /// The user, or the failure with the reference that the log and the error page carry.
    pub fn result(&self) -> Result<&'a Principal, &'a Failure> {
        self.result
    }
}

impl fmt::Debug for LoginOutcome<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LoginOutcome")
            .field("registration_id", &self.registration_id)
            .field("result", &self.result)
            .finish_non_exhaustive()
    }
}
