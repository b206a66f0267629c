//! What we say about a user.

use percent_encoding::percent_encode_byte;
use sekisho::{AttributeValue, Principal, Registration, SessionWatch, Timestamp};
use serde_json::{Map, Value};

use crate::{
    grants::Login,
    protocol::{Refusal, Scope, Scopes},
    secret,
    settings::Client,
};

const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
/// Everyone has it, so it is no group.
const DEFAULT_AUTHORITY: &str = "ROLE_USER";
const GROUP_ATTRIBUTES: [&str; 3] = ["groups", "memberOf", "isMemberOf"];

/// It depends on no key and on nothing in the store, so losing those loses no account.
pub(crate) fn subject(user: &Principal) -> String {
    let incarnation = user.incarnation().unwrap_or_default();
    secret::key(&["sub", user.registration_id(), incarnation, user.name()]).to_string()
}

pub(crate) fn check_stable_name(user: &Principal) -> Result<(), Refusal> {
    let is_transient = (user.name_id())
        .is_some_and(|id| id.format() == Some(TRANSIENT) && id.value() == user.name());
    if !is_transient {
        return Ok(());
    }
    let cause = "The IdP sent a transient NameID, which changes with each login and cannot give a sub. \
        Have the IdP send a persistent one, or set principal-attribute on the registration to an attribute with a lasting id; the login's warning in the log lists those that came.";
    tracing::error!(registration = user.registration_id(), "{cause}");
    Err(Refusal::new("access_denied", cause))
}

/// An IdP's clock that is ahead does not make a login younger than its session.
pub(crate) fn auth_time(session: &SessionWatch) -> Option<Timestamp> {
    (session.user().authn_instant()).map(|instant| instant.min(session.created_at()))
}

pub(crate) fn login(session: &SessionWatch) -> Login {
    Login {
        auth_time: auth_time(session).map(|time| time.as_second()),
        acr: session.user().authn_context().map(str::to_owned),
    }
}

/// A user as one client may see them.
pub(crate) struct Profile<'a> {
    pub(crate) user: &'a Principal,
    pub(crate) registration: &'a Registration,
    pub(crate) client: &'a Client,
    /// Unless it belongs to another registration's domains.
    pub(crate) email: Option<&'a str>,
    /// Whether no other IdP can sign anyone in to this client.
    pub(crate) is_only_idp: bool,
}

impl Profile<'_> {
    pub(crate) fn claims(&self, scopes: Scopes) -> Map<String, Value> {
        let user = self.user;
        let mut claims = Map::new();
        let mut add = |name: &str, value: Option<Value>| {
            claims.extend(value.map(|value| (name.to_owned(), value)));
        };
        add("sub", Some(subject(user).into()));
        add("registration", Some(user.registration_id().into()));
        if let Some(email) = self.email.filter(|_| scopes.has(Scope::Email)) {
            add("email", Some(email.into()));
            add("email_verified", Some(user.email_verified().into()));
        }
        let personal = self.personal();
        for (name, value) in &personal {
            add(
                name,
                value
                    .clone()
                    .filter(|_| scopes.has(Scope::Profile))
                    .map(Value::from),
            );
        }
        // `groups` is no standard scope, and many clients cannot be made to ask for it.
        if scopes.has(Scope::Groups) || scopes.has(Scope::Profile) {
            add("groups", Some(self.groups().into()));
        }
        for (name, mapping) in &self.client.claims {
            if name != "groups" && personal.iter().all(|(standard, _)| standard != name) {
                let values = self.first_of(&mapping.attributes);
                let first = values.first().copied().map(Value::from);
                add(
                    name,
                    if mapping.is_list {
                        Some(values.into())
                    } else {
                        first
                    },
                );
            }
        }
        claims
    }

    fn personal(&self) -> [(&'static str, Option<String>); 4] {
        let user = self.user;
        let given = self.mapped_or("given_name", user.given_name());
        let family = self.mapped_or("family_name", user.family_name());
        let joined = || {
            let parts: Vec<_> = given.into_iter().chain(family).collect();
            self.first_of(&["cn"])
                .first()
                .map(|name| (*name).to_owned())
                .or_else(|| (!parts.is_empty()).then(|| parts.join(" ")))
        };
        let name = self.mapped_or("name", user.display_name());
        let username = self.mapped_or("preferred_username", Some(user.name()));
        [
            ("name", name.map(str::to_owned).or_else(joined)),
            ("given_name", given.map(str::to_owned)),
            ("family_name", family.map(str::to_owned)),
            (
                "preferred_username",
                username.map(|name| self.unambiguous(name)),
            ),
        ]
    }

    /// Applications key accounts by it, so no two IdPs may yield the same. No domain has a `|`,
    /// and the suffix has no other and stays distinct in lower case.
    fn unambiguous(&self, name: &str) -> String {
        let incarnation = self.user.incarnation();
        if self.registration.speaks_for(name) || (self.is_only_idp && incarnation.is_none()) {
            return name.to_owned();
        }
        let mut qualified = format!("{name}|");
        for byte in self.registration.id().bytes() {
            match byte {
                b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' | b'.' => qualified.push(byte.into()),
                _ => qualified.push_str(percent_encode_byte(byte)),
            }
        }
        if let Some(incarnation) = incarnation {
            qualified.extend(["~", &secret::key(&[incarnation]).to_string()[..8]]);
        }
        qualified
    }

    /// Once authorities are configured, they are the operator's choice of what to pass on.
    fn groups(&self) -> Vec<&str> {
        if let Some(mapping) = self.client.claims.get("groups") {
            return self.first_of(&mapping.attributes);
        }
        let authorities = self.user.authorities().iter().map(String::as_str);
        let groups: Vec<_> = authorities
            .filter(|name| *name != DEFAULT_AUTHORITY)
            .collect();
        // A tenant without an authorities attribute has chosen to pass on no groups.
        let is_unset = self.registration.authorities_attributes().is_empty()
            && self.user.incarnation().is_none();
        match groups.is_empty() && is_unset {
            true => self.first_of(&GROUP_ATTRIBUTES),
            false => groups,
        }
    }

    fn mapped_or<'a>(&'a self, claim: &str, usual: Option<&'a str>) -> Option<&'a str> {
        match self.client.claims.get(claim) {
            Some(mapping) => self.first_of(&mapping.attributes).first().copied(),
            None => usual,
        }
    }

    /// The values of the first of these attributes that has any.
    fn first_of(&self, attributes: &[impl AsRef<str>]) -> Vec<&str> {
        let values_of = |name: &str| -> Vec<_> {
            let values = self.user.attribute_values(name).iter();
            (values.map(AttributeValue::as_str))
                .filter(|value| !value.is_empty())
                .collect()
        };
        let mut all = attributes.iter().map(|name| values_of(name.as_ref()));
        all.find(|values| !values.is_empty()).unwrap_or_default()
    }
}
