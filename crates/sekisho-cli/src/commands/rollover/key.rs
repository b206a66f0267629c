//! A key file of the configuration, with all that uses it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use sekisho::{Certificate, Config, RolloverStep};

use crate::Failure;

const BY_HAND: &str = "or edit the lists of credentials, as docs/guides/key-rollover.md shows";

#[derive(Default)]
pub(super) struct Key {
    pub(super) path: PathBuf,
    pub(super) certificate_paths: BTreeSet<PathBuf>,
    pub(super) certificate: Option<Certificate>,
    pub(super) rollover: Option<(RolloverStep, Certificate)>,
    /// Registrations and federations.
    pub(super) users: BTreeSet<String>,
    pub(super) signs: bool,
    pub(super) decrypts: bool,
    pub(super) has_passphrase: bool,
    pub(super) signs_only_with_pss: bool,
}

impl Key {
    /// The key files that have a certificate, or the one of them at `only`. Never empty.
    pub(super) fn all(config: &Config, only: Option<&Path>) -> Result<Vec<Self>, Failure> {
        let published = config.own_keys().filter(|(_, own)| own.is_published);
        let paths: BTreeSet<_> = published.filter_map(|(_, own)| own.path.as_ref()).collect();
        let mut keys: Vec<_> = paths.iter().map(|path| Self::at(path, config)).collect();
        if keys.is_empty() {
            return Err(Failure::usage(format!(
                "no signing or decryption key with a certificate is in a file; keep the key in one, {BY_HAND}"
            )));
        }
        let Some(only) = only else { return Ok(keys) };
        let meant = [
            only.to_owned(),
            config.resolve_path(&only.to_string_lossy()),
        ];
        let found = (meant.iter().filter_map(|path| path.canonicalize().ok()))
            .find_map(|path| keys.iter().position(|key| key.path == path));
        match found {
            Some(position) => Ok(vec![keys.swap_remove(position)]),
            None => Err(Failure::usage(format!(
                "{} is not a key of this configuration; choose one of:\n{}",
                only.display(),
                list(&keys)
            ))),
        }
    }

    fn at(path: &Path, config: &Config) -> Self {
        let mut key = Self {
            path: path.to_owned(),
            ..Self::default()
        };
        let uses = (config.own_keys()).filter(|(_, own)| own.path.as_deref() == Some(path));
        for (user, own) in uses {
            key.users.insert(user.to_owned());
            key.signs |= own.signs;
            key.decrypts |= !own.signs;
            key.has_passphrase |= own.has_passphrase;
            key.signs_only_with_pss |= own.signs && own.is_for_pss;
            key.certificate_paths.extend(own.certificate_path.clone());
            if own.is_published && key.certificate.is_none() {
                key.certificate.clone_from(&own.certificate);
                key.rollover.clone_from(&own.rollover);
            }
        }
        key
    }

    pub(super) fn rollover_file(&self) -> PathBuf {
        RolloverStep::file_for(&self.path)
    }

    /// What retiring replaces. One file may hold both the key and its certificate.
    pub(super) fn files(&self) -> BTreeSet<&PathBuf> {
        self.certificate_paths.iter().chain([&self.path]).collect()
    }

    /// Retiring rewrites the key's files, which must not break anything else that reads them.
    pub(super) fn check_replaceable(&self, config: &Config) -> Result<(), Failure> {
        let (files, name) = (self.files(), self.path.display());
        for (user, own) in config.own_keys() {
            let is_this_file = own.path.as_ref() == Some(&self.path);
            let problem = if is_this_file {
                (own.is_published && own.certificate_path.is_none()).then(|| {
                    format!("the certificate of {name} is not in a file; keep it in one, {BY_HAND}")
                })
            } else if own.certificate.is_some() && own.certificate == self.certificate {
                Some(format!(
                    "this uses a copy of {name}, which would be left behind; name that one file everywhere"
                ))
            } else {
                (own.certificate_path
                    .as_ref()
                    .filter(|path| files.contains(path)))
                .map(|path| {
                    let path = path.display();
                    format!("{path} also holds another key's certificate; give each its own file")
                })
            };
            if let Some(problem) = problem {
                return Err(Failure::usage(format!("{user}: {problem}")));
            }
        }
        for path in files {
            if let Some(setting) = config.other_uses_of(path).first() {
                return Err(Failure::usage(format!(
                    "{setting} also names {}, which the rollover replaces; give that setting its own copy",
                    path.display()
                )));
            }
        }
        Ok(())
    }

    pub(super) fn purpose(&self) -> String {
        let verbs = match (self.signs, self.decrypts) {
            (true, true) => "signs and decrypts",
            (true, false) => "signs",
            (false, _) => "decrypts",
        };
        let users: Vec<_> = self.users.iter().map(String::as_str).collect();
        format!("{verbs} for {}", users.join(", "))
    }
}

pub(super) fn list(keys: &[Key]) -> String {
    let line = |key: &Key| format!("{} ({})", key.path.display(), key.purpose());
    keys.iter().map(line).collect::<Vec<_>>().join("\n")
}
