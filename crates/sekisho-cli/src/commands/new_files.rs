//! Writing several files, all or none, and never over one that exists.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, Write};
use std::path::Path;

use crate::Failure;

pub(super) struct NewFile<'a> {
    path: &'a Path,
    content: Vec<u8>,
    is_private: bool,
    owner: Option<&'a Metadata>,
}

impl<'a> NewFile<'a> {
    pub(super) fn public(path: &'a Path, content: impl Into<Vec<u8>>) -> Self {
        Self {
            path,
            content: content.into(),
            is_private: false,
            owner: None,
        }
    }

    pub(super) fn private(path: &'a Path, content: impl Into<Vec<u8>>) -> Self {
        Self {
            is_private: true,
            ..Self::public(path, content)
        }
    }

    /// Gives it the owner of another file or folder.
    pub(super) fn owned_like(self, owner: Option<&'a Metadata>) -> Self {
        Self { owner, ..self }
    }

    /// `None` if the very same file is there already.
    pub(super) fn unless_present(self) -> Option<Self> {
        let is_present = fs::read(self.path).is_ok_and(|content| content == self.content);
        (!is_present).then_some(self)
    }

    /// Adds the path to `created` as soon as the file exists.
    fn write(&self, created: &mut Vec<&'a Path>) -> io::Result<()> {
        let mut options = OpenOptions::new();
        options.write(true).create_new(true);
        #[cfg(unix)]
        if self.is_private {
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        }
        let mut file = options.open(self.path)?;
        created.push(self.path);
        if let Some(owner) = self.owner {
            copy_owner(owner, &file)?;
        }
        file.write_all(&self.content)
    }
}

/// Only saves the user a wait: [`write_all`] is what guarantees it.
pub(super) fn check_absent(paths: &[&Path]) -> Result<(), Failure> {
    let present = paths.iter().filter(|path| path.symlink_metadata().is_ok());
    let present: Vec<_> = present.map(|path| path.display().to_string()).collect();
    match present.first() {
        Some(first) => Err(Failure::usage(format!(
            "{first} exists and is never overwritten; move {} away, or choose another place",
            present.join(" and ")
        ))),
        None => Ok(()),
    }
}

pub(super) fn write_all(files: &[NewFile<'_>]) -> Result<(), Failure> {
    let mut created = Vec::new();
    for file in files {
        if let Err(error) = file.write(&mut created) {
            for path in created {
                // The first error is the one to report.
                let _ = fs::remove_file(path);
            }
            let path = file.path.display();
            return Err(Failure::usage(format!("cannot write {path}: {error}")));
        }
    }
    Ok(())
}

/// So that the server can read what root wrote.
#[cfg_attr(not(unix), allow(unused_variables))]
pub(super) fn copy_owner(model: &Metadata, file: &File) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        let made = file.metadata()?;
        if (made.uid(), made.gid()) != (model.uid(), model.gid()) {
            fchown(file, Some(model.uid()), Some(model.gid()))?;
        }
    }
    Ok(())
}
