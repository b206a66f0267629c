//! One access rule: which requests it covers and whom it lets in.

use std::{fmt, time::Duration};

use http::Method;
use sekisho_core::Principal;

use super::Verdict;
use super::conditions::{Conditions, narrows};
use super::pattern::{Leniency, Pattern, PatternError, Target};

/// Hosts, paths and methods select the requests that a rule covers; the rest says who is let in.
///
/// A new rule covers every method and lets in any signed-in user. All that it asks for must
/// hold, and later rules are not tried: a user who falls short gets 403, or is sent to the IdP
/// where a new login could help.
#[derive(Clone, Debug)]
pub struct Rule {
    patterns: Vec<Pattern>,
    pub(super) hosts: Vec<String>,
    methods: Vec<Method>,
    audience: Audience,
    pub(super) who: Conditions,
    pub(super) authn_contexts: Vec<String>,
    pub(super) max_age: Option<Duration>,
    tries_passive_login: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Audience {
    Anyone,
    SignedIn,
    Nobody,
}

impl Rule {
    /// A rule for the paths that match `pattern`.
    ///
    /// Within a segment, `?` is one character, `*` any number and `{name}` at least one. A segment
    /// `**` or `{*name}` is any number of segments, so `/admin/**` also covers `/admin`.
    pub fn path(pattern: &str) -> Result<Self, PatternError> {
        Ok(Self {
            patterns: vec![Pattern::parse(pattern)?],
            hosts: Vec::new(),
            methods: Vec::new(),
            audience: Audience::SignedIn,
            who: Conditions::default(),
            authn_contexts: Vec::new(),
            max_age: None,
            tries_passive_login: false,
        })
    }

    /// Covers the paths that match `pattern` as well.
    pub fn or_path(mut self, pattern: &str) -> Result<Self, PatternError> {
        self.patterns.push(Pattern::parse(pattern)?);
        Ok(self)
    }

    /// Covers only this host, and any others added the same way. One that is not our own address
    /// becomes an [application host](crate::ServiceProviderBuilder::application_hosts).
    #[must_use]
    pub fn host(mut self, host: impl Into<String>) -> Self {
        self.hosts.push(host.into());
        self
    }

    /// Covers only this method, and any others added the same way. GET includes HEAD.
    #[must_use]
    pub fn method(mut self, method: Method) -> Self {
        self.methods.push(method);
        self
    }

    /// Needs no sign-in. Has no effect on a rule that asks for anything of the user.
    #[must_use]
    pub fn anyone(mut self) -> Self {
        self.audience = Audience::Anyone;
        self
    }

    /// Refuses everyone.
    #[must_use]
    pub fn nobody(mut self) -> Self {
        self.audience = Audience::Nobody;
        self
    }

    /// Needs this authority, or any other added the same way.
    #[must_use]
    pub fn authority(mut self, authority: impl Into<String>) -> Self {
        self.who.any_authority.push(authority.into());
        self
    }

    /// Needs every one of these authorities.
    #[must_use]
    pub fn all_authorities(
        mut self,
        authorities: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        (self.who.all_authorities).extend(authorities.into_iter().map(Into::into));
        self
    }

    /// Needs this value of the attribute, or any other added for the same attribute.
    #[must_use]
    pub fn attribute(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        (self.who.attributes.entry(name.into()).or_default()).push(value.into());
        self
    }

    /// Needs an e-mail address at exactly this domain, or any other added the same way. Any IdP
    /// can claim any address, so with several, name the registration too.
    #[must_use]
    pub fn email_domain(mut self, domain: impl Into<String>) -> Self {
        let domain = domain.into();
        (self.who.email_domains).push(domain.trim_start_matches('@').to_owned());
        self
    }

    /// Needs a login with this authentication context, or any other added the same way.
    #[must_use]
    pub fn authn_context(mut self, class_ref: impl Into<String>) -> Self {
        self.authn_contexts.push(class_ref.into());
        self
    }

    /// Needs a user who proved who they are at the IdP no longer ago than this.
    #[must_use]
    pub fn max_age(mut self, age: Duration) -> Self {
        self.max_age = Some(age);
        self
    }

    /// Needs no sign-in, but once in a browser's session signs in a visitor who already has a
    /// session at the IdP. The IdP is told to show nothing.
    #[must_use]
    pub fn passive_login(mut self) -> Self {
        self.tries_passive_login = true;
        self.anyone()
    }

    /// Needs a user who signed in through this registration, or any other added the same way. With
    /// just one, the signed-out are sent straight to it.
    #[must_use]
    pub fn registration(mut self, id: impl Into<String>) -> Self {
        self.who.registrations.push(id.into());
        self
    }

    /// The hosts that the rule is limited to; none means all.
    #[doc(hidden)]
    pub fn hosts(&self) -> &[String] {
        &self.hosts
    }

    /// The methods that the rule is limited to; none means all.
    pub fn methods(&self) -> &[Method] {
        &self.methods
    }

    /// The authorities of which a user needs one; none means that no authority is needed.
    #[doc(hidden)]
    pub fn authorities(&self) -> &[String] {
        &self.who.any_authority
    }

    /// The authorities of which a user needs every one.
    pub(crate) fn required_authorities(&self) -> &[String] {
        &self.who.all_authorities
    }

    pub(crate) fn patterns(&self) -> impl Iterator<Item = &str> {
        self.patterns.iter().map(Pattern::as_str)
    }

    pub(crate) fn authn_contexts(&self) -> &[String] {
        &self.authn_contexts
    }

    /// If `earlier` take every request that this rule covers, the position of one that does.
    pub(super) fn hidden_by(&self, earlier: &[Rule]) -> Option<usize> {
        let has_all_methods = |other: &Rule| {
            other.methods.is_empty()
                || (!self.methods.is_empty() && self.methods.iter().all(|own| other.covers(own)))
        };
        let hider = |own: &Pattern| {
            earlier.iter().position(|other| {
                has_all_methods(other)
                    && narrows(&self.hosts, &other.hosts)
                    && other.patterns.iter().any(|wide| wide.includes(own))
            })
        };
        (self.patterns.iter()).try_fold(0, |last, own| Some(last.max(hider(own)?)))
    }

    /// Whether it certainly refuses everyone whom `other`, which is not public, refuses.
    pub(super) fn is_as_strict_as(&self, other: &Self) -> bool {
        let age = |rule: &Self| rule.max_age.unwrap_or(Duration::MAX);
        self.audience == Audience::Nobody
            || (other.audience != Audience::Nobody
                && !self.is_public()
                && self.who.imply(&other.who)
                && narrows(&self.authn_contexts, &other.authn_contexts)
                && age(self) <= age(other))
    }

    pub(super) fn admits_all_signed_in(&self) -> bool {
        self.audience != Audience::Nobody && self.who.is_empty() && !self.asks_for_more()
    }

    pub(super) fn is_for(&self, host: Option<&str>) -> bool {
        self.hosts.is_empty() || self.hosts.iter().any(|named| Some(named.as_str()) == host)
    }

    pub(super) fn covers(&self, method: &Method) -> bool {
        self.methods.is_empty()
            || self.methods.iter().any(|named| {
                is_same(named, method)
                    || (is_same(named, &Method::GET) && is_same(method, &Method::HEAD))
            })
    }

    pub(super) fn matches(&self, target: &Target<'_>, leniency: Leniency) -> bool {
        self.patterns
            .iter()
            .any(|pattern| pattern.matches(target, leniency))
    }

    pub(super) fn verdict(&self, principal: Option<&Principal>) -> Verdict {
        match principal {
            _ if self.audience == Audience::Nobody => Verdict::Forbid,
            _ if self.is_public() => Verdict::Allow,
            None => Verdict::SignIn,
            Some(user) if self.who.admit(user) => Verdict::Allow,
            Some(_) => Verdict::Forbid,
        }
    }

    /// Whether it is also about how or when the user signed in.
    pub(super) fn asks_for_more(&self) -> bool {
        !self.authn_contexts.is_empty() || self.max_age.is_some()
    }

    pub(super) fn is_passive(&self) -> bool {
        self.tries_passive_login && self.is_public()
    }

    pub(crate) fn is_public(&self) -> bool {
        self.audience == Audience::Anyone && self.who.is_empty() && !self.asks_for_more()
    }
}

/// Some frameworks route `delete` as `DELETE`.
pub(super) fn is_same(a: &Method, b: &Method) -> bool {
    a.as_str().eq_ignore_ascii_case(b.as_str())
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for method in &self.methods {
            write!(f, "{method} ")?;
        }
        for host in &self.hosts {
            write!(f, "{host} ")?;
        }
        let patterns: Vec<_> = self.patterns.iter().map(Pattern::as_str).collect();
        write!(f, "{}: ", patterns.join(" "))?;
        if self.audience == Audience::Nobody {
            return f.write_str("nobody");
        }
        if self.is_public() {
            return f.write_str(if self.is_passive() {
                "anyone, after a passive login"
            } else {
                "anyone"
            });
        }
        write!(f, "signed-in users{}", self.who)?;
        if !self.authn_contexts.is_empty() {
            write!(f, " by {}", self.authn_contexts.join(" or "))?;
        }
        self.max_age
            .map_or(Ok(()), |age| write!(f, " within {age:?}"))
    }
}
