//! What is wrong with a configuration, and where.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) type Cause = Box<dyn std::error::Error + Send + Sync>;

/// A configuration that cannot be used. It displays as file, line, key, cause and remedy.
pub struct ConfigError(Box<Inner>);

struct Inner {
    /// For when the place has none.
    file: Option<PathBuf>,
    place: Option<Place>,
    problem: Problem,
    /// Warnings that may be the real cause.
    notes: Vec<String>,
}

/// Where a setting was written: on a line of the file, or in an environment variable.
#[derive(Clone, Debug, Default)]
pub(crate) struct Place {
    pub(crate) file: Option<Arc<Path>>,
    /// Empty for a fault of syntax.
    pub(crate) key: String,
    /// Zero in the environment.
    pub(crate) line: usize,
}

/// The start of the keys to drop. A last `None` stands for the end of the key.
pub(crate) type Branch = Vec<Option<Arc<str>>>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Problem {
    #[error(
        "cannot read the file: {0}; check the path (the commands take `--config`), or create one with `sekisho init`"
    )]
    Unreadable(std::io::Error),
    #[error("the text is neither UTF-8 nor UTF-16; save the file as UTF-8")]
    Encoding,
    #[error("this is not valid YAML: {cause}; {remedy}")]
    Yaml { cause: String, remedy: &'static str },
    #[error("expected `key: value` lines; a file of `key=value` lines must be named *.properties")]
    NotAMapping,
    #[error("`\\u` must be followed by four hex digits; write a backslash itself as `\\\\`")]
    UnicodeEscape,
    #[error("{what} exceeds the limit of {limit}; simplify the file")]
    Limit { what: &'static str, limit: usize },
    #[error("`{0}` is not a profile expression; use names with `!`, `&`, `|` and parentheses")]
    ProfileExpression(String),
    #[error("ignored, since it is not under `sekisho`; indent it if it is meant for Sekisho")]
    Stray,
    #[error(
        "ignored, since it is not under `sekisho`; if it is meant for Sekisho, indent it under `{0}`"
    )]
    StrayFrom(&'static str),
    #[error("ignored, since only {0} is read; check the spelling and the indentation")]
    WrongPrefix(&'static str),
    #[error(
        "`{0}` is taken as one profile's name; separate names with commas, and put comments on lines of their own"
    )]
    ProfileName(String),
    #[error("ignored, as a profile cannot choose the active ones; use `spring.profiles.include`")]
    LateProfile,
    #[error(
        "not read, though Spring would read it; name it in `spring.config.import` of {}", .0.display()
    )]
    UnreadFile(PathBuf),
    #[error("not read; {0}")]
    UnreadVariable(&'static str),
    #[error(
        "not imported: a `*` stands only for the last folder, as in `conf/*/` or `conf/*/saml.yml`"
    )]
    Wildcard,
    #[error("unknown key; {}", suggestion(found, known))]
    UnknownKey {
        found: String,
        known: Vec<&'static str>,
    },
    #[error("unknown key here; there is one of that name under `{0}`")]
    Misplaced(&'static str),
    #[error("ignored, as Spring would ignore it: {0}")]
    Ignored(String),
    #[error(
        "the quotes are part of the value, here as in Spring; remove them unless they belong to it"
    )]
    Quotes,
    #[error(
        "`@name@` is for Maven to fill in; give the value, or use the file that the build writes"
    )]
    MavenToken,
    #[error("cannot import {}: {source}; correct the location, or put `optional:` before it", path.display())]
    Import {
        path: PathBuf,
        source: std::io::Error,
    },
    #[error(
        "only files are imported, not `{0}:`; if it has settings for Sekisho, pass them as environment variables"
    )]
    ImportKind(String),
    #[error("unknown value `{found}`; use one of {}", known.join(", "))]
    UnknownValue {
        found: String,
        known: &'static [&'static str],
    },
    #[error("`{0}` is missing; add it")]
    Missing(&'static str),
    #[error("already set on line {0}; merge the two, or remove one")]
    Duplicate(usize),
    #[error("has no value; give it one, or remove the key")]
    Blank,
    #[error("expected {expected}, found {found}; {remedy}")]
    Shape {
        expected: &'static str,
        found: &'static str,
        remedy: &'static str,
    },
    #[error("expected {expected}, found `{found}`")]
    Value {
        expected: &'static str,
        found: String,
    },
    #[error("item [{0}] of the list is missing; number the items from 0 without gaps")]
    Gap(usize),
    #[error("`${{{0}}}` has no value; set that variable, or give a default as `${{{0}:default}}`")]
    Unresolved(String),
    #[error("`${{...}}` refers to itself, or expands too far; give the value directly")]
    Circular,
    #[error("cannot read {}: {source}; {remedy}", path.display())]
    File {
        path: PathBuf,
        source: std::io::Error,
        remedy: &'static str,
    },
    /// Never reaches the user: the variable is dropped.
    #[error("goes on past the name of a setting")]
    UnrelatedVariable,
    /// Nor does this: the branch is dropped, with a warning.
    #[error("{1}")]
    Ignorable(Branch, ConfigError),
    /// Refused by the part that the setting is for, whose error has the cause and remedy.
    #[error("{0}")]
    Refused(Cause),
}

impl ConfigError {
    /// The configuration file.
    pub fn file(&self) -> Option<&Path> {
        let of_place = (self.0.place.as_ref()).and_then(|place| place.file.as_deref());
        of_place.or(self.0.file.as_deref())
    }

    /// The line of the file, counted from 1, when the fault is on one.
    pub fn line(&self) -> Option<usize> {
        let place = self.0.place.as_ref()?;
        (place.line > 0).then_some(place.line)
    }

    /// The full key as it was written, or the name of the environment variable.
    pub fn key(&self) -> Option<&str> {
        let place = self.0.place.as_ref()?;
        (!place.key.is_empty()).then_some(&place.key)
    }

    /// The innermost place is the most exact, so the first one given stays.
    pub(crate) fn or_at(mut self, place: impl FnOnce() -> Place) -> Self {
        self.0.place.get_or_insert_with(place);
        self
    }

    pub(crate) fn in_file(mut self, file: &Path) -> Self {
        self.0.file.get_or_insert_with(|| file.to_owned());
        self
    }

    /// For a branch that has more in it than the entry at which the fault showed.
    pub(crate) fn not_ignored(self) -> Self {
        match self.0.problem {
            Problem::Ignorable(_, cause) => cause,
            _ => self,
        }
    }

    /// The warning for a fault that is passed over.
    pub(crate) fn ignored(&self) -> Self {
        let problem = Problem::Ignored(self.0.problem.to_string());
        problem.at(&self.0.place.clone().unwrap_or_default())
    }

    pub(crate) fn with_notes(mut self, notes: impl Iterator<Item = String>) -> Self {
        self.0.notes.extend(notes);
        self
    }

    pub(crate) fn place(&self) -> Option<&Place> {
        self.0.place.as_ref()
    }

    pub(crate) fn problem(&self) -> &Problem {
        &self.0.problem
    }
}

impl Problem {
    pub(crate) fn at(self, place: &Place) -> ConfigError {
        ConfigError::from(self).or_at(|| place.clone())
    }

    pub(crate) fn on_line(self, line: usize) -> ConfigError {
        self.at(&Place {
            line,
            ..Place::default()
        })
    }
}

impl From<Problem> for ConfigError {
    fn from(problem: Problem) -> Self {
        Self(Box::new(Inner {
            file: None,
            place: None,
            problem,
            notes: Vec::new(),
        }))
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.file(), self.line(), self.key()) {
            (_, None, Some(_)) => f.write_str("environment variable ")?,
            (Some(file), Some(line), _) => write!(f, "{}:{line}: ", file.display())?,
            (Some(file), None, None) => write!(f, "{}: ", file.display())?,
            (None, ..) => {}
        }
        if let Some(key) = self.key() {
            write!(f, "{key}: ")?;
        }
        self.0.problem.fmt(f)?;
        (self.0.notes.iter()).try_for_each(|note| write!(f, "\nnote: {note}"))
    }
}

/// `main` and `unwrap` print this, so it too reads as the message.
impl fmt::Debug for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for ConfigError {}

fn suggestion(found: &str, known: &[&str]) -> String {
    let found = found.to_lowercase();
    let likeness = |key: &&&str| strsim::jaro_winkler(&found, key);
    match (known.iter()).max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(&nearest) > 0.8 => format!("did you mean `{nearest}`?"),
        Some(_) => format!("check the indentation (known here: {})", known.join(", ")),
        None => "remove it".to_owned(),
    }
}
