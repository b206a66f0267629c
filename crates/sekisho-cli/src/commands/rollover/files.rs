//! Changing key files so that a crash or a reload finds the old content or the new, never a part.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::Path;
use std::time::SystemTime;

use sekisho::RolloverStep;

use crate::Failure;
use crate::commands::input;
use crate::commands::new_files::{check_absent, copy_owner};

/// The file gets the owner and permissions of `model`.
pub(super) fn replace(path: &Path, content: &[u8], model: &Path) -> Result<(), Failure> {
    let draft = RolloverStep::beside(path, &format!("draft-{}", std::process::id()));
    let written = write_new(&draft, content, model).and_then(|()| fs::rename(&draft, path));
    written.map_err(|error| {
        // The first error is the one to report.
        let _ = fs::remove_file(&draft);
        Failure::usage(format!(
            "cannot write {}: {error}; run this as the owner of {}, where its folder is writable",
            path.display(),
            model.display()
        ))
    })?;
    // Steps must reach the disk in order. Not every system can sync a folder.
    let _ = (path.parent().map(File::open)).map(|folder| folder?.sync_all());
    Ok(())
}

/// Never over a file with other content.
pub(super) fn copy(from: &Path, to: &Path) -> Result<(), Failure> {
    let content = fs::read(from).map_err(|error| input::unreadable(from.display(), &error))?;
    if fs::read(to).is_ok_and(|present| present == content) {
        return Ok(());
    }
    check_absent(&[to])?;
    replace(to, &content, from)
}

pub(super) fn remove(path: &Path) -> Result<(), Failure> {
    fs::remove_file(path)
        .map_err(|error| Failure::usage(format!("cannot remove {}: {error}", path.display())))
}

pub(super) fn modified(path: &Path) -> Result<SystemTime, Failure> {
    (fs::metadata(path).and_then(|file| file.modified()))
        .map_err(|error| input::unreadable(path.display(), &error))
}

fn write_new(path: &Path, content: &[u8], model: &Path) -> io::Result<()> {
    let model = fs::metadata(model)?;
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.open(path)?;
    copy_owner(&model, &file)?;
    file.set_permissions(model.permissions())?;
    file.write_all(content)?;
    file.sync_all()
}
