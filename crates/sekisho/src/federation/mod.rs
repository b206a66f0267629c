//! Federations: many IdPs behind one entity id and one ACS of ours.

mod ids;
mod mdq;
mod members;

use std::{collections::HashSet, fmt};

use sekisho_core::{IdentityProvider, RegistrationBuilder};

pub use self::mdq::MdqRepository;
use self::{ids::Ids, members::Membership};
use crate::{MetadataRepository, MetadataSource, SourceError, metadata::Problem};

type Filter = Box<dyn Fn(&IdentityProvider) -> bool + Send + Sync>;
type ChooseId = Box<dyn Fn(&IdentityProvider) -> Option<String> + Send + Sync>;

/// Makes a registration for each SAML 2.0 IdP of a federation, from one template.
///
/// The template's id names the federation. All members share our entity id and our ACS and logout
/// URLs, and their scopes are enforced unless the template turns that off. A member's id is made
/// from the name and its entity id: `https://idp.example.edu/shibboleth` in `research` is
/// `research~idp.example.edu_shibboleth`, on every node and after every restart.
///
/// ```no_run
/// # async fn example(signer: sekisho::Certificate) -> Result<(), Box<dyn std::error::Error>> {
/// use sekisho::{Federation, MetadataSource, Registration, ServiceProvider};
///
/// let source = MetadataSource::url("https://federation.example.org/metadata.xml").signers([signer]);
/// let research = Federation::new(Registration::builder("research"))
///     .exclude(["https://guests.example.org/idp"])
///     .aggregate(source)?;
/// let saml = ServiceProvider::builder().repository(research).build()?;
/// # Ok(()) }
/// ```
#[must_use]
pub struct Federation {
    template: RegistrationBuilder,
    admission: Admission,
    /// Pairs of entity id and registration id.
    fixed_ids: Vec<(String, String)>,
    choose_id: Option<ChooseId>,
}

/// An IdP has to pass all of these.
#[derive(Default)]
struct Admission {
    included: Option<HashSet<String>>,
    excluded: HashSet<String>,
    categories: Option<HashSet<String>>,
    filters: Vec<Filter>,
}

impl Federation {
    /// A federation that admits every IdP.
    pub fn new(template: RegistrationBuilder) -> Self {
        Self {
            template,
            admission: Admission::default(),
            fixed_ids: Vec::new(),
            choose_id: None,
        }
    }

    /// Admits only IdPs with these entity ids. An empty list admits none.
    pub fn include(mut self, entity_ids: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.admission
            .included
            .get_or_insert_default()
            .extend(entity_ids.into_iter().map(Into::into));
        self
    }

    /// Leaves out the IdPs with these entity ids.
    pub fn exclude(mut self, entity_ids: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.admission
            .excluded
            .extend(entity_ids.into_iter().map(Into::into));
        self
    }

    /// Admits only IdPs in at least one of these entity categories. An empty list admits none.
    pub fn categories(mut self, categories: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.admission
            .categories
            .get_or_insert_default()
            .extend(categories.into_iter().map(Into::into));
        self
    }

    /// Admits only IdPs for which `keep` is true.
    pub fn filter(
        mut self,
        keep: impl Fn(&IdentityProvider) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.admission.filters.push(Box::new(keep));
        self
    }

    /// Gives one IdP an id of letters, digits, `.`, `_` and `-`, which no other registration may have.
    pub fn registration_id(mut self, entity_id: impl Into<String>, id: impl Into<String>) -> Self {
        self.fixed_ids.push((entity_id.into(), id.into()));
        self
    }

    /// Chooses the ids of an aggregate's other IdPs; `None` leaves the usual one.
    ///
    /// The id is half of each user's identity, so derive it from nothing that an IdP can change,
    /// such as its name. IdPs that get the same id are all skipped.
    ///
    /// [`query`](Self::query) refuses this, since MDQ must turn an id back into an entity id.
    /// Use [`registration_id`](Self::registration_id) there.
    pub fn registration_ids(
        mut self,
        choose: impl Fn(&IdentityProvider) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.choose_id = Some(Box::new(choose));
        self
    }

    /// Starts loading the members from an aggregate. An IdP that cannot be used is skipped with a
    /// warning in the log.
    ///
    /// # Errors
    /// When the source, the template or an id is set up wrongly, or outside a Tokio runtime.
    pub fn aggregate(self, source: MetadataSource) -> Result<MetadataRepository, SourceError> {
        MetadataRepository::with_members(self.membership(&source)?, source)
    }

    /// Looks members up one at a time by the Metadata Query protocol. `service` has the base URL,
    /// to which `entities/` is added.
    ///
    /// # Errors
    /// When the source is not a URL, when it, the template or an id is set up wrongly, or after
    /// [`registration_ids`](Self::registration_ids).
    pub fn query(self, service: MetadataSource) -> Result<MdqRepository, SourceError> {
        if self.choose_id.is_some() {
            return Err(service.error(Problem::IdsNotReversible));
        }
        MdqRepository::new(self.membership(&service)?, service)
    }

    fn membership(self, source: &MetadataSource) -> Result<Membership, SourceError> {
        source.check()?;
        let template = self
            .template
            .for_federation()
            .map_err(|error| source.error(error))?;
        let ids = Ids::new(template.get_id(), self.fixed_ids, self.choose_id)
            .map_err(|problem| source.error(problem))?;
        if !source.has_signer && source.as_url().is_some() {
            tracing::warn!(
                source = template.get_id(),
                "the federation's signature is not checked; pin its signing certificate"
            );
        }
        Ok(Membership {
            template,
            admission: self.admission,
            ids,
        })
    }
}

impl Admission {
    fn admits_entity_id(&self, entity_id: &str) -> bool {
        !self.excluded.contains(entity_id)
            && self
                .included
                .as_ref()
                .is_none_or(|included| included.contains(entity_id))
    }

    fn admits(&self, idp: &IdentityProvider) -> bool {
        let is_in = |wanted: &HashSet<String>| {
            idp.entity_categories()
                .iter()
                .any(|category| wanted.contains(category))
        };
        self.admits_entity_id(idp.entity_id())
            && self.categories.as_ref().is_none_or(is_in)
            && self.filters.iter().all(|keep| keep(idp))
    }
}

impl fmt::Debug for Federation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Federation")
            .field("name", &self.template.get_id())
            .finish_non_exhaustive()
    }
}
