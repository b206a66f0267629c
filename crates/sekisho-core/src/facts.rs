//! A user, as `sekisho verify` and a test login describe them.

use crate::Principal;

impl Principal {
    /// What is known of the user besides the name and the attributes, as labels and values for
    /// people. The labels may change between releases.
    #[doc(hidden)]
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = Vec::new();
        let mut add = |label, value: &str| facts.push((label, value.to_owned()));
        if let Some(name_id) = self.name_id() {
            add("NameID", name_id.value());
            add("NameID format", name_id.format().unwrap_or("not stated"));
        }
        if let Some(address) = self.email() {
            add("E-mail address", address);
        }
        if let Some(context) = self.authn_context() {
            add("Signed in with", context);
        }
        for index in self.session_indexes() {
            add("Session index", index);
        }
        if let Some(end) = self.session_not_on_or_after() {
            add("Session ends", &end.to_string());
        }
        add("Authorities", &self.authorities().join(", "));
        facts
    }
}
