//! Whose users a registration speaks for.

use super::{Registration, RegistrationBuilder, Settings, error::Problem};
use crate::{Principal, address, distinct::add_new};

impl RegistrationBuilder {
    /// The e-mail domains that this IdP speaks for; a subdomain needs its own entry. An empty list
    /// speaks for none. Default: addresses are not checked, and none counts as verified.
    ///
    /// An address outside them is dropped, with a [warning](crate::Login::warnings), from each
    /// attribute that holds addresses or account names. A user whose name is one is refused.
    pub fn domains(self, domains: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let mut distinct = Vec::new();
        let canonical = |typed: String| address::canonical_domain(&typed).unwrap_or(typed);
        add_new(
            &mut distinct,
            domains.into_iter().map(Into::into).map(canonical),
        );
        self.set(|settings| settings.domains = Some(distinct))
    }

    /// The attribute that holds the user's address, where it has none of the usual names. Its values
    /// become those of `mail`.
    pub fn email_attribute(self, name: impl Into<String>) -> Self {
        self.set(|settings| settings.email_attribute = Some(name.into()))
    }

    /// Tells this registration from an earlier one with the same id. The value is only copied into
    /// each [principal](crate::Principal::incarnation).
    pub fn incarnation(self, value: impl Into<String>) -> Self {
        self.set(|settings| settings.incarnation = Some(value.into()))
    }

    /// A number to raise so that the registration no longer
    /// [stands behind](Registration::stands_behind) those who signed in before. Default: 0.
    #[doc(hidden)]
    pub fn epoch(self, epoch: u64) -> Self {
        self.set(|settings| settings.epoch = epoch)
    }
}

impl Registration {
    /// The e-mail domains of the IdP's users, in lower case and punycode.
    /// `None` when addresses are not checked.
    pub fn domains(&self) -> Option<&[String]> {
        self.settings().domains.as_deref()
    }

    /// Whether `address` is one bare address inside the [`domains`](Self::domains). False when
    /// those are not set.
    #[doc(hidden)]
    pub fn speaks_for(&self, address: &str) -> bool {
        self.domains().is_some_and(|domains| {
            address::domain_of(address).is_some_and(|domain| domains.contains(&domain))
        })
    }

    /// A domain in lower case and punycode, without a leading `@` or a trailing dot. `None` for
    /// what is no domain, such as a URL, a wildcard or an IP address.
    #[doc(hidden)]
    pub fn canonical_domain(domain: &str) -> Option<String> {
        address::canonical_domain(domain)
    }

    /// The [canonical](Self::canonical_domain) domain of one bare address. `None` for a list, a
    /// display name, quoting, a second `@` or a trailing dot.
    #[doc(hidden)]
    pub fn domain_of(address: &str) -> Option<String> {
        address::domain_of(address)
    }

    /// The attribute that was chosen to hold the user's address.
    pub fn email_attribute(&self) -> Option<&str> {
        self.settings().email_attribute.as_deref()
    }

    /// What tells this registration from an earlier one with the same id.
    pub fn incarnation(&self) -> Option<&str> {
        self.settings().incarnation.as_deref()
    }

    /// Whether `user` signed in through this very registration: with the same id, IdP, incarnation
    /// and [epoch](RegistrationBuilder::epoch).
    #[doc(hidden)]
    pub fn stands_behind(&self, user: &Principal) -> bool {
        user.registration_id() == self.id()
            && user.issuer() == self.idp().entity_id()
            && (user.incarnation(), user.epoch()) == (self.incarnation(), self.settings().epoch)
    }
}

pub(super) fn check(settings: &Settings) -> Result<(), Problem> {
    let mut domains = settings.domains.iter().flatten();
    match domains.find(|domain| address::canonical_domain(domain).is_none()) {
        Some(domain) => Err(Problem::Domain(domain.clone())),
        None => Ok(()),
    }
}
