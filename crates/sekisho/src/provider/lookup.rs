//! What a source of customers must leave to the operator's own registrations.

use sekisho_core::Registration;

use super::ServiceProvider;

impl ServiceProvider {
    /// Whether a repository [`reserves`](crate::RegistrationRepository::reserves) this id.
    #[doc(hidden)]
    pub fn reserves_id(&self, id: &str) -> bool {
        self.0.registry.repositories.reserves(id)
    }

    /// The registrations that our metadata describes. Of one whose IdP is down, it has our side.
    #[doc(hidden)]
    pub async fn published_registrations(&self) -> Vec<Registration> {
        (self.0.registry.repositories.published().await).unwrap_or_default()
    }
}
