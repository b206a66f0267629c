//! The moves that forgeries are made of.

use proptest::{prelude::*, sample::Index};

use super::tree::{DSIG, Node, PLAINTEXT, Path, SAML, SAMLP};

/// The elements around which the known attacks turn.
const LANDMARKS: [&str; 12] = [
    "ArtifactResponse",
    "Response",
    "Assertion",
    "EncryptedAssertion",
    "Signature",
    "KeyInfo",
    "Subject",
    "NameID",
    "LogoutRequest",
    "LogoutResponse",
    "Body",
    PLAINTEXT,
];
const NAMES: [&str; 14] = [
    "samlp:Response",
    "samlp:Extensions",
    "samlp:LogoutRequest",
    "samlp:SessionIndex",
    "saml:Assertion",
    "saml:Advice",
    "saml:Subject",
    "saml:NameID",
    "saml:AttributeStatement",
    "saml:AttributeValue",
    "ds:Signature",
    "ds:KeyInfo",
    "ds:Object",
    "Assertion",
];
const PREFIXES: [&str; 5] = ["saml", "samlp", "ds", "x", "xml"];
const NAMESPACES: [&str; 5] = [SAML, SAMLP, DSIG, "urn:other", ""];
const INTERRUPTIONS: [&str; 6] = ["<!---->", "<?x?>", "<![CDATA[]]>", "<x/>", "&#13;", " "];

/// One move, with the choices that it may need.
#[derive(Clone, Debug)]
pub(super) struct Mutation {
    kind: Kind,
    subject: Pick,
    place: Pick,
    choices: [Index; 2],
}

#[derive(Clone, Copy, Debug)]
enum Kind {
    Delete,
    Move,
    Copy,
    /// Inserts a copy that names another user.
    Forge,
    /// Puts a copy that names another user in its place, and the original elsewhere.
    Supplant,
    /// Changes the user in place.
    Impersonate,
    /// Inserts a part of another message.
    Graft,
    Wrap,
    Unwrap,
    Rename,
    Reprefix,
    Rebind,
    Reidentify,
    DeleteAttribute,
    CopyAttribute,
    QualifyAttribute,
    InterruptText,
    Encrypt,
    Decrypt,
}

#[derive(Clone, Debug)]
struct Pick {
    among: Among,
    index: Index,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Among {
    Signed,
    Landmarks,
    All,
}

pub(super) fn mutations() -> impl Strategy<Value = Vec<Mutation>> {
    use Kind::*;
    #[rustfmt::skip]
    let kind = prop::sample::select(vec![
        Delete, Move, Copy, Forge, Forge, Supplant, Supplant, Impersonate, Graft, Graft, Wrap, Unwrap,
        Rename, Reprefix, Rebind, Reidentify, DeleteAttribute, CopyAttribute, QualifyAttribute,
        InterruptText, Encrypt, Decrypt,
    ]);
    let pick = || {
        let among = prop::sample::select(vec![Among::Signed, Among::Landmarks, Among::All]);
        (among, any::<Index>()).prop_map(|(among, index)| Pick { among, index })
    };
    let mutation = (kind, pick(), pick(), any::<[Index; 2]>());
    let mutation = mutation.prop_map(|(kind, subject, place, choices)| Mutation {
        kind,
        subject,
        place,
        choices,
    });
    prop::collection::vec(mutation, 1..5)
}

impl Mutation {
    /// `donors` are other messages that the forger has. A move that does not fit does nothing.
    pub(super) fn apply(&self, root: &mut Node, donors: &[Node]) -> Option<()> {
        let path = self.subject.element(root)?;
        let [choice, second] = self.choices;
        let node = root.at(&path);
        match self.kind {
            Kind::Delete => drop(take(root, &path)?),
            Kind::Move => {
                let moved = take(root, &path)?;
                self.insert(root, moved)?;
            }
            Kind::Copy => {
                let copy = node.clone();
                self.insert(root, copy)?;
            }
            Kind::Forge => {
                let copy = self.forged(node);
                self.insert(root, copy)?;
            }
            Kind::Supplant => {
                let copy = self.forged(node);
                let original = std::mem::replace(node, copy);
                self.insert(root, original)?;
            }
            Kind::Impersonate => node.each(&impersonate),
            Kind::Graft => {
                let mut donor = second.get(donors).clone();
                let part = self.subject.element(&donor)?;
                self.insert(root, donor.at(&part).clone())?;
            }
            Kind::Wrap => *node = declared(Node::element(word(choice, &NAMES), [node.clone()])),
            Kind::Unwrap => match path.split_last() {
                Some((&at, parent)) => {
                    let children = node.children.clone();
                    root.at(parent).children.splice(at..=at, children);
                }
                None => *node = declared(node.children.pop()?),
            },
            Kind::Rename => node.name = word(choice, &NAMES).to_string(),
            Kind::Reprefix => {
                let prefix = word(choice, &PREFIXES);
                node.name = format!("{prefix}:{}", node.local_name());
                node.set(&format!("xmlns:{prefix}"), word(second, &NAMESPACES));
            }
            Kind::Rebind => {
                let name = choice.get(&["xmlns", "xmlns:saml", "xmlns:ds", "xmlns:x"]);
                node.set(name, word(second, &NAMESPACES));
            }
            Kind::Reidentify => self.reidentify(root, &path)?,
            Kind::DeleteAttribute => drop(take_attribute(node, choice)?),
            Kind::CopyAttribute => {
                let (name, value) = take_attribute(&mut node.clone(), choice)?;
                root.at(&self.place.element(root)?).set(&name, &value);
            }
            Kind::QualifyAttribute => {
                let (name, value) = take_attribute(node, choice)?;
                node.set(&format!("{}:{name}", word(second, &PREFIXES)), &value);
                node.set(&name, "_forged");
            }
            Kind::InterruptText => {
                let texts = node.find(&|node| node.name.is_empty());
                let text = &mut node.at(pick(&texts, self.place.index)?).markup;
                text.insert_str(choice.index(text.len() + 1), word(second, &INTERRUPTIONS));
            }
            Kind::Encrypt => {
                let container = match node.local_name() {
                    "NameID" => "saml:EncryptedID",
                    "Attribute" => "saml:EncryptedAttribute",
                    _ => "saml:EncryptedAssertion",
                };
                *node = Node::element(container, [Node::element(PLAINTEXT, [node.clone()])]);
            }
            Kind::Decrypt => {
                let encrypted = root.find(&|node| node.local_name() == "EncryptedData");
                let node = root.at(pick(&encrypted, choice)?);
                *node = node.opened()?;
            }
        }
        Some(())
    }

    fn insert(&self, root: &mut Node, node: Node) -> Option<()> {
        let siblings = &mut root.at(&self.place.element(root)?).children;
        siblings.insert(self.choices[0].index(siblings.len() + 1), node);
        Some(())
    }

    /// With or without the original's signature, and with or without its ID.
    fn forged(&self, original: &Node) -> Node {
        let mut copy = original.clone();
        copy.each(&impersonate);
        let variant = self.choices[1].index(4);
        if variant & 1 != 0 {
            (copy.children).retain(|child| child.local_name() != "Signature");
        }
        if variant & 2 != 0 && copy.get("ID").is_some() {
            copy.set("ID", "_forged");
        }
        copy
    }

    /// Gives a node the ID of another, or points the references inside it there.
    fn reidentify(&self, root: &mut Node, path: &[usize]) -> Option<()> {
        let identified = root.find(&|node| node.get("ID").is_some());
        let id = match pick(&identified, self.place.index) {
            Some(other) if self.place.among != Among::All => root.at(other).get("ID")?.to_owned(),
            _ => "_forged".to_owned(),
        };
        match *self.choices[0].get(&["ID", "ID", "Id", "xml:id", "URI"]) {
            "URI" => root.at(path).each(&|node| {
                if node.get("URI").is_some() {
                    node.set("URI", &format!("#{id}"));
                }
            }),
            name => root.at(path).set(name, &id),
        }
        Some(())
    }
}

impl Pick {
    fn element(&self, root: &Node) -> Option<Path> {
        let paths = root.find(&|node| match self.among {
            Among::Signed => (node.children.iter()).any(|child| child.local_name() == "Signature"),
            Among::Landmarks => LANDMARKS.contains(&node.local_name()),
            Among::All => !node.name.is_empty(),
        });
        pick(&paths, self.index).cloned()
    }
}

fn word(index: Index, words: &[&'static str]) -> &'static str {
    words[index.index(words.len())]
}

fn pick(paths: &[Path], index: Index) -> Option<&Path> {
    (!paths.is_empty()).then(|| index.get(paths))
}

fn take(root: &mut Node, path: &[usize]) -> Option<Node> {
    let (&at, parent) = path.split_last()?;
    Some(root.at(parent).children.remove(at))
}

fn take_attribute(node: &mut Node, index: Index) -> Option<(String, String)> {
    let count = node.attributes.len();
    (count > 0).then(|| node.attributes.remove(index.index(count)))
}

/// Another user, a better status and a later time.
fn impersonate(node: &mut Node) {
    node.markup = node.markup.replace("alice", "admin");
    for (_, value) in &mut node.attributes {
        *value = value
            .replace("Responder", "Success")
            .replace("T12:00", "T12:01");
    }
}

/// So that the usual prefixes mean something even at the root.
fn declared(mut node: Node) -> Node {
    for (prefix, namespace) in [("saml", SAML), ("samlp", SAMLP), ("ds", DSIG)] {
        node.set(&format!("xmlns:{prefix}"), namespace);
    }
    node
}
