//! The metadata that describes our side to IdPs.

mod presentation;
mod wishes;

use std::collections::HashMap;

use base64_simd::STANDARD;
use sekisho_xml::{Document, Limits, Writer};

pub use self::presentation::{Contact, ContactType, Presentation};
use self::wishes::Wishes;
use crate::{
    Binding, Certificate, Credential, Error, ErrorCode, Locations, Registration,
    distinct::add_new,
    error::Reason,
    names::{BINDING_SOAP, METADATA, PROTOCOL, SIGNATURE, UI},
    write,
};

const DISCOVERY: &str = "urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol";

/// Our metadata for any number of registrations. Those that share an entity id become one entity.
#[derive(Debug, Default)]
pub struct OwnMetadata {
    entities: Vec<Entity>,
    positions: HashMap<String, usize>,
    additions: Additions,
}

/// What each entity gets beside its keys and endpoints.
#[derive(Debug, Default)]
struct Additions {
    presentation: Presentation,
    discovery_response: Option<String>,
    extensions: Vec<String>,
    appended: Vec<String>,
}

#[derive(Debug)]
struct Entity {
    id: String,
    /// The registration whose key signs the document.
    first: Registration,
    always_signs_requests: bool,
    signing: Vec<Certificate>,
    /// Published for signing, and not signed with.
    standby: Vec<Certificate>,
    encryption: Vec<Certificate>,
    name_id_formats: Vec<String>,
    consumers: Vec<(Binding, String)>,
    logout: Vec<LogoutService>,
    wishes: Wishes,
}

#[derive(Debug, PartialEq)]
struct LogoutService {
    binding: &'static str,
    location: String,
    response_location: Option<String>,
}

impl OwnMetadata {
    /// Metadata with no entity yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a registration with its locations.
    pub fn add(&mut self, registration: &Registration, locations: &Locations) -> &mut Self {
        let position = *self
            .positions
            .entry(locations.entity_id().to_owned())
            .or_insert(self.entities.len());
        match self.entities.get_mut(position) {
            Some(entity) => entity.add(registration, locations),
            None => self.entities.push(Entity::new(registration, locations)),
        }
        self
    }

    /// The URL to which a discovery service may send the user back.
    pub fn discovery_response(&mut self, url: impl Into<String>) -> &mut Self {
        self.additions.discovery_response = Some(url.into());
        self
    }

    /// Describes the service to people. A `UIInfo` or an `Organization` that is added as XML takes
    /// the place of the one from here.
    #[doc(hidden)]
    pub fn presentation(&mut self, presentation: Presentation) -> &mut Self {
        self.additions.presentation = presentation;
        self
    }

    /// Adds one XML element, such as `mdui:UIInfo`, to the Extensions of each SPSSODescriptor. It
    /// must declare its own namespace.
    pub fn extension(&mut self, xml: impl Into<String>) -> &mut Self {
        self.additions.extensions.push(xml.into());
        self
    }

    /// Adds one XML element, such as `md:Organization` or `md:ContactPerson`, at the end of each
    /// entity. It must declare its own namespace.
    pub fn append(&mut self, xml: impl Into<String>) -> &mut Self {
        self.additions.appended.push(xml.into());
        self
    }

    /// The document: an EntityDescriptor, or an EntitiesDescriptor around several.
    ///
    /// # Errors
    /// When an added element is not well-formed.
    pub fn to_xml(&self) -> Result<String, Error> {
        Ok(format!("{DECLARATION}{}\n", self.root(None)?))
    }

    /// The document, signed with the first signing credential among the registrations.
    ///
    /// # Errors
    /// When there is none, signing fails, or an added element is not well-formed.
    pub fn to_signed_xml(&self) -> Result<String, Error> {
        let signing = self
            .entities
            .iter()
            .find_map(|entity| entity.first.signing())
            .ok_or_else(|| {
                Reason::Signing("signed metadata needs a signing credential".to_owned())
                    .into_error(ErrorCode::InternalValidationError)
            })?;
        Ok(format!(
            "{DECLARATION}{}\n",
            signing.sign_xml(&self.root(Some(&write::new_id("MD")))?)?
        ))
    }

    fn root(&self, id: Option<&str>) -> Result<String, Error> {
        let mut xml = Writer::new();
        let name = if self.entities.len() == 1 {
            "md:EntityDescriptor"
        } else {
            "md:EntitiesDescriptor"
        };
        xml.open(name)
            .attribute("xmlns:md", METADATA)
            .optional_attribute("ID", id);
        match self.entities.as_slice() {
            [only] => only.write(&mut xml, &self.additions)?,
            several => {
                for entity in several {
                    entity.write(
                        line(&mut xml, 0).open("md:EntityDescriptor"),
                        &self.additions,
                    )?;
                    xml.close();
                }
                line(&mut xml, 0);
            }
        }
        Ok(xml.finish())
    }
}

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

impl Entity {
    fn new(registration: &Registration, locations: &Locations) -> Self {
        let mut entity = Self {
            id: locations.entity_id().to_owned(),
            first: registration.clone(),
            always_signs_requests: true,
            signing: Vec::new(),
            standby: Vec::new(),
            encryption: Vec::new(),
            name_id_formats: Vec::new(),
            consumers: Vec::new(),
            logout: Vec::new(),
            wishes: Wishes::default(),
        };
        entity.add(registration, locations);
        entity
    }

    fn add(&mut self, registration: &Registration, locations: &Locations) {
        let certificates = |credentials| {
            <[Credential]>::iter(credentials).map(|credential| credential.certificate().clone())
        };
        self.wishes.add(registration);
        self.always_signs_requests &= registration.signs_requests();
        let mut signing = certificates(registration.signing_credentials());
        add_new(&mut self.signing, signing.next());
        add_new(&mut self.standby, signing);
        add_new(
            &mut self.encryption,
            certificates(registration.decryption_credentials()),
        );
        add_new(
            &mut self.name_id_formats,
            registration.name_id_format().map(str::to_owned),
        );
        add_new(
            &mut self.consumers,
            [(registration.acs_binding(), locations.acs().to_owned())],
        );
        if !registration.signing_credentials().is_empty() && !locations.logout().is_empty() {
            let bindings = [
                registration.settings().logout_binding().uri(),
                Binding::Post.uri(),
                Binding::Redirect.uri(),
                BINDING_SOAP,
            ];
            let services = bindings.map(|binding| LogoutService {
                binding,
                location: locations.logout().to_owned(),
                response_location: locations
                    .logout_response
                    .clone()
                    .filter(|_| binding != BINDING_SOAP),
            });
            add_new(&mut self.logout, services);
        }
    }

    /// Writes into an open EntityDescriptor.
    fn write(&self, xml: &mut Writer, additions: &Additions) -> Result<(), Error> {
        xml.attribute("entityID", &self.id);
        self.wishes.write_extensions(xml);
        line(xml, 1)
            .open("md:SPSSODescriptor")
            .optional_attribute(
                "AuthnRequestsSigned",
                self.always_signs_requests.then_some("true"),
            )
            .optional_attribute(
                "WantAssertionsSigned",
                self.wishes.signed_assertions.then_some("true"),
            )
            .attribute("protocolSupportEnumeration", PROTOCOL);
        additions.write_extensions(xml)?;
        // Keycloak imports only the last, so that must be the one we sign with.
        let standby = (self.standby.iter()).filter(|other| !self.signing.contains(other));
        for certificate in standby.chain(&self.signing) {
            write_key(xml, "signing", certificate, &[]);
        }
        for certificate in &self.encryption {
            write_key(
                xml,
                "encryption",
                certificate,
                &self.wishes.encryption_methods(),
            );
        }
        for service in &self.logout {
            line(xml, 2)
                .open("md:SingleLogoutService")
                .attribute("Binding", service.binding)
                .attribute("Location", &service.location);
            xml.optional_attribute("ResponseLocation", service.response_location.as_deref())
                .close();
        }
        for format in &self.name_id_formats {
            line(xml, 2).text_element("md:NameIDFormat", format);
        }
        for ((binding, location), index) in self.consumers.iter().zip(1..) {
            line(xml, 2)
                .open("md:AssertionConsumerService")
                .attribute("Binding", binding.uri())
                .attribute("Location", location);
            xml.attribute("index", &u32::to_string(&index)).close();
        }
        (self.wishes).write_requested_attributes(xml, &self.id, &additions.presentation);
        line(xml, 1).close();
        additions.write_end(xml)?;
        line(xml, 0);
        Ok(())
    }
}

impl Additions {
    fn write_extensions(&self, xml: &mut Writer) -> Result<(), Error> {
        let has_ui_info = self.presentation.has_ui_info()
            && !(self.extensions.iter()).any(|element| is(element, UI, "UIInfo"));
        if !has_ui_info && self.discovery_response.is_none() && self.extensions.is_empty() {
            return Ok(());
        }
        line(xml, 2).open("md:Extensions");
        if has_ui_info {
            self.presentation.write_ui_info(xml);
        }
        if let Some(url) = &self.discovery_response {
            line(xml, 3)
                .open("idpdisc:DiscoveryResponse")
                .attribute("xmlns:idpdisc", DISCOVERY);
            xml.attribute("Binding", DISCOVERY)
                .attribute("Location", url)
                .attribute("index", "1")
                .close();
        }
        for element in &self.extensions {
            write::element(line(xml, 3), element)?;
        }
        line(xml, 2).close();
        Ok(())
    }

    /// The schema wants the Organization, then the contacts, then anything else.
    fn write_end(&self, xml: &mut Writer) -> Result<(), Error> {
        let (organizations, others): (Vec<_>, Vec<_>) =
            (self.appended.iter()).partition(|element| is(element, METADATA, "Organization"));
        if organizations.is_empty() {
            self.presentation.write_organization(xml);
        }
        for element in organizations {
            write::element(line(xml, 1), element)?;
        }
        for contact in &self.presentation.contacts {
            contact.write(xml);
        }
        (others.into_iter()).try_for_each(|element| write::element(line(xml, 1), element))
    }
}

fn is(element: &str, namespace: &str, name: &str) -> bool {
    Document::parse(element, &Limits::default())
        .is_ok_and(|document| document.root().is(namespace, name))
}

fn write_key(xml: &mut Writer, purpose: &str, certificate: &Certificate, methods: &[&str]) {
    line(xml, 2)
        .open("md:KeyDescriptor")
        .attribute("use", purpose);
    line(xml, 3)
        .open("ds:KeyInfo")
        .attribute("xmlns:ds", SIGNATURE)
        .open("ds:X509Data");
    xml.text_element(
        "ds:X509Certificate",
        &STANDARD.encode_to_string(certificate.der()),
    )
    .close()
    .close();
    for method in methods {
        line(xml, 3)
            .open("md:EncryptionMethod")
            .attribute("Algorithm", method)
            .close();
    }
    line(xml, 2).close();
}

/// Indentation is written before signing, so it cannot break the signature.
fn line(xml: &mut Writer, depth: usize) -> &mut Writer {
    xml.text("\n").text(&"  ".repeat(depth))
}
