//! How we call an IdP ourselves. This crate only holds the settings; its caller connects.

use std::{fmt, net::IpAddr, sync::Arc, time::Duration};

use crate::{Certificate, PrivateKey};

const TIMEOUT: Duration = Duration::from_secs(10);

/// A registration's settings for calls to its IdP.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct BackChannel {
    pub(crate) timeout: Duration,
    pub(crate) client_certificate: Option<(PrivateKey, Vec<Certificate>)>,
    pub(crate) reach: Reach,
}

impl Default for BackChannel {
    fn default() -> Self {
        Self {
            timeout: TIMEOUT,
            client_certificate: None,
            reach: Reach::default(),
        }
    }
}

impl BackChannel {
    /// The longest that one call may take.
    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    /// Our key and certificate chain for TLS.
    pub fn client_certificate(&self) -> Option<(&PrivateKey, &[Certificate])> {
        let (key, chain) = self.client_certificate.as_ref()?;
        Some((key, chain))
    }

    /// Where calls may go.
    pub fn reach(&self) -> &Reach {
        &self.reach
    }
}

/// Where we may connect to. By default anywhere by https, and to loopback by plain http too.
/// It can only be narrowed.
#[derive(Clone, Default)]
#[must_use]
#[doc(hidden)]
pub struct Reach {
    rules: Vec<Arc<dyn Fn(IpAddr) -> bool + Send + Sync>>,
    is_https_only: bool,
}

impl Reach {
    /// Leaves only the addresses for which `allow` is true.
    pub fn restricted(mut self, allow: Arc<dyn Fn(IpAddr) -> bool + Send + Sync>) -> Self {
        self.rules.push(allow);
        self
    }

    /// Rules out plain http, to loopback too.
    pub fn https_only(mut self) -> Self {
        self.is_https_only = true;
        self
    }

    /// Whether the address may be dialled.
    pub fn allows(&self, address: IpAddr) -> bool {
        self.rules.iter().all(|allow| allow(address))
    }

    /// Whether there is a rule on addresses, which a proxy would hide.
    pub fn is_restricted(&self) -> bool {
        !self.rules.is_empty()
    }

    /// Whether plain http may go to loopback.
    pub fn allows_plain_loopback(&self) -> bool {
        !self.is_https_only
    }

    pub(crate) fn narrow(&mut self, other: &Self) {
        self.rules.extend(other.rules.iter().cloned());
        self.is_https_only |= other.is_https_only;
    }
}

/// Rules are equal when they are the very same function.
impl PartialEq for Reach {
    fn eq(&self, other: &Self) -> bool {
        self.is_https_only == other.is_https_only
            && self.rules.len() == other.rules.len()
            && (self.rules.iter().zip(&other.rules)).all(|(one, other)| Arc::ptr_eq(one, other))
    }
}

impl fmt::Debug for Reach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reach")
            .field("rules", &self.rules.len())
            .field("is_https_only", &self.is_https_only)
            .finish()
    }
}
