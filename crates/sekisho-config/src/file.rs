//! A loaded configuration, and the ways to read its sections.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use crate::de::{self, Group, Located, fields_of};
use crate::error::{Cause, ConfigError, Problem};
use crate::location;
use crate::source::{self, Environment, KeyGuide, Source};

const MAX_NOTES: usize = 8;

/// The settings under `sekisho` in a file, with the environment's overrides.
pub struct ConfigFile {
    path: PathBuf,
    source: Source,
}

impl ConfigFile {
    /// Reads YAML, or Java properties if the name ends in `.properties`, along with the files that
    /// it imports and those of its active profiles.
    ///
    /// # Errors
    /// When a file cannot be read, or its syntax is wrong.
    pub fn load(
        path: &Path,
        variables: impl IntoIterator<Item = (String, String)>,
        guide: KeyGuide,
    ) -> Result<Self, ConfigError> {
        let source = Source::load(path, Environment::new(variables.into_iter()), guide);
        Ok(Self {
            source: source.map_err(|error| error.in_file(path))?,
            path: path.to_owned(),
        })
    }

    /// The path that was given to [`load`](Self::load).
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The files that were read: the main one, imports, and those of profiles.
    pub fn files(&self) -> &[PathBuf] {
        &self.source.files
    }

    /// The active profiles, from the weakest to the strongest.
    pub fn profiles(&self) -> &[String] {
        &self.source.profiles
    }

    /// The folder from which relative paths start.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    /// Reads the keys directly under `sekisho`.
    ///
    /// # Errors
    /// When a key is unknown to `T` or its value is wrong.
    pub fn root<T: DeserializeOwned>(&self) -> Result<T, ConfigError> {
        self.read(de::read)
    }

    /// Reads `sekisho.NAME`.
    ///
    /// # Errors
    /// As for [`root`](Self::root).
    pub fn section<T: DeserializeOwned>(&self, name: &str) -> Result<T, ConfigError> {
        self.read(|root| de::read(root.member(name)))
    }

    /// Reads the entries that the user names under `sekisho.NAME`, in the file's order. Each holds
    /// the keys of two structs side by side, as serde's `flatten` would lose the lines.
    ///
    /// # Errors
    /// As for [`root`](Self::root).
    pub fn entries<A: DeserializeOwned, B: DeserializeOwned>(
        &self,
        name: &str,
    ) -> Result<Vec<(Located<String>, A, B)>, ConfigError> {
        self.read(|root| de::read_named(&root.member(name)))
    }

    /// Another look at the dotted `key` under `sekisho`, or in one of the
    /// [`entries`](Self::entries), given as section and name. `None` if it does not fit `T`.
    pub fn peek<T: DeserializeOwned>(&self, entry: Option<(&str, &str)>, key: &str) -> Option<T> {
        (self.read(|root| de::read(de::descend(root, entry, key)?))).ok()
    }

    /// Like [`peek`](Self::peek), as text: one line for a value or list, or one for each name.
    pub fn lines(&self, entry: Option<(&str, &str)>, key: &str) -> Vec<String> {
        (self.read(|root| de::lines(de::descend(root, entry, key)?))).unwrap_or_default()
    }

    /// Whether the file itself, apart from the environment, has any setting of ours.
    pub fn has_settings(&self) -> bool {
        self.source.has_settings_in_file()
    }

    /// Warns of keys of `T` that look meant for `sekisho` and are indented wrongly.
    pub fn strays<T: DeserializeOwned>(&self) -> Vec<ConfigError> {
        self.source.strays(fields_of::<T>())
    }

    /// What was ignored or looks mistaken, in the files and in the sections read so far.
    pub fn warnings(&self) -> Vec<String> {
        self.source.warnings().clone()
    }

    /// Adds the first warnings to an error, since a key that was ignored may be why one is missing.
    pub fn explain(&self, error: ConfigError) -> ConfigError {
        let mut warnings = self.warnings();
        let error = match error.place().map(|place| Problem::Quotes.at(place)) {
            Some(quotes) if warnings.contains(&quotes.to_string()) => quotes,
            _ => error,
        };
        warnings.retain(|warning| *warning != error.to_string());
        error.with_notes(warnings.into_iter().take(MAX_NOTES))
    }

    /// The path that a location means, with `classpath:` and `file:` resolved.
    pub fn resolve(&self, location: &str) -> PathBuf {
        location::resolve(self.folder(), location)
    }

    /// The keys, as written, whose value is a location of the file at the canonical `path`.
    pub fn keys_naming(&self, path: &Path) -> Vec<String> {
        let names_it = |location: String| {
            (self.resolve(location.trim()).canonicalize()).is_ok_and(|named| named == path)
        };
        let settings = self.source.settings().unwrap_or_default().into_iter();
        settings
            .filter(|at| self.source.expand(at.raw_value()).is_ok_and(names_it))
            .map(|at| at.end().place().key)
            .collect()
    }

    /// Opens the file at a location.
    ///
    /// # Errors
    /// When it cannot be opened.
    pub fn open(&self, location: &Located<String>) -> Result<File, ConfigError> {
        self.access(location, |path| File::open(path))
    }

    /// The content of the file at a location.
    ///
    /// # Errors
    /// When it cannot be read, or has more than `limit` bytes.
    pub fn bytes(&self, location: &Located<String>, limit: usize) -> Result<Vec<u8>, ConfigError> {
        self.access(location, |path| location::read_up_to(path, limit))
    }

    /// Like [`bytes`](Self::bytes), for text in UTF-8 or UTF-16.
    ///
    /// # Errors
    /// Also when it is in another encoding.
    pub fn text(&self, location: &Located<String>, limit: usize) -> Result<String, ConfigError> {
        source::decode_unicode(&self.bytes(location, limit)?)
            .map_err(|error| location.refused(error.in_file(&self.resolve(&location.value))))
    }

    /// An error about the file as a whole. `cause` should also give the remedy.
    pub fn refused(&self, cause: impl Into<Cause>) -> ConfigError {
        ConfigError::from(Problem::Refused(cause.into())).in_file(&self.path)
    }

    fn read<T>(
        &self,
        read: impl FnOnce(Group<'_>) -> Result<T, ConfigError>,
    ) -> Result<T, ConfigError> {
        (self.source.settings())
            .and_then(|settings| read(Group::new(&self.source, settings)))
            .map_err(|error| error.in_file(&self.path))
    }

    fn access<T>(
        &self,
        location: &Located<String>,
        access: impl FnOnce(&Path) -> io::Result<T>,
    ) -> Result<T, ConfigError> {
        if location.value.is_empty() {
            return Err(location.refused(Problem::Blank));
        }
        let path = self.resolve(&location.value);
        let remedy = match Path::new(location.value.trim_start_matches("file:")).is_absolute() {
            true => "check the path",
            false => "relative paths start from the configuration's folder",
        };
        access(&path).map_err(|source| {
            let remedy = match source.kind() {
                io::ErrorKind::PermissionDenied => {
                    "let the user that runs Sekisho read it and open its folders"
                }
                _ => remedy,
            };
            location.refused(Problem::File {
                path,
                source,
                remedy,
            })
        })
    }
}
