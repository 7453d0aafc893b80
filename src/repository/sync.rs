//! Saving the names of what git has just written.
//!
//! With `core.fsync`, git syncs each object and ref before it renames it into place, but it syncs no folder.
//! Which refs a push moves is for git and its hooks to say, so every folder that has changed is synced.

use super::Repository;
use crate::base::durable::sync;
use crate::base::folder::entries;
use crate::base::stamp::Stamp;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::SystemTime;

/// A ref's name is at most a path long, and each of its levels takes two bytes.
const MAX_REF_DEPTH: usize = 2048;

/// Syncs the folders of objects, and then those of refs, that have changed since `start`.
pub fn sync_changes(repository: &Repository, start: SystemTime) -> io::Result<()> {
    let common = &repository.common;
    // Git does not sync `shallow`, without which the history would seem broken.
    for (name, depth) in [("objects", 1), ("shallow", 0), ("refs", MAX_REF_DEPTH), ("reftable", 0), ("", 0)] {
        sync_if_changed(&common.join(name), depth, start)?;
    }
    Ok(())
}

/// Also syncs the changed folders up to `depth` levels below `path`.
fn sync_if_changed(path: &Path, depth: usize, start: SystemTime) -> io::Result<()> {
    let mut unvisited = vec![(path.to_owned(), depth)];
    while let Some((path, depth)) = unvisited.pop() {
        let mut visit = || {
            if !Stamp::of(&path).settled_by(start) {
                sync(&path)?;
            }
            for entry in (depth > 0).then(|| entries(&path)).transpose()?.into_iter().flatten() {
                let entry = entry?;
                let kind = entry.file_type()?;
                if kind.is_dir() || kind.is_symlink() {
                    // A link may lead in a circle, so only what it names itself is synced.
                    unvisited.push((entry.path(), if kind.is_dir() { depth - 1 } else { 0 }));
                }
            }
            io::Result::Ok(())
        };
        match visit() {
            // The first is not ours to write to, and a ref has taken the name of the second.
            Err(error) if matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::NotADirectory) => {}
            result => result?,
        }
    }
    Ok(())
}
