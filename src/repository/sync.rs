//! Saving the names of what git has just written.
//!
//! With `core.fsync`, git syncs each object and ref before it renames it into place, but it syncs no folder.
//! Which refs a push moves is for git and its hooks to say, so every folder that has changed is synced.

use super::Repository;
use crate::base::durable::{sync, sync_tree};
use crate::base::folder::entries;
use crate::base::stamp::Stamp;
use rustix::fs::{IFlags, Mode, OFlags, ioctl_getflags, ioctl_setflags, open};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::SystemTime;

const REFTABLE: &str = "reftable";
/// A ref's name is at most a path long, and each of its levels takes two bytes.
const MAX_REF_DEPTH: usize = 2048;

/// Syncs the folders of objects, and then those of refs, that have changed since `start`.
pub fn sync_changes(repository: &Repository, start: SystemTime) -> io::Result<()> {
    let common = &repository.common;
    // Git does not sync `shallow`, without which the history would seem broken.
    for (name, depth) in [("objects", 1), ("shallow", 0), ("refs", MAX_REF_DEPTH)] {
        sync_if_changed(&common.join(name), depth, start)?;
    }
    // Git syncs a reftable before it has written the table's footer.
    for table in entries(&common.join(REFTABLE))? {
        sync_if_changed(&table?.path(), 0, start)?;
    }
    sync_if_changed(&common.join(REFTABLE), 0, start)?;
    sync_if_changed(common, 0, start)
}

/// Syncs the reflogs of git's usual ref storage. Those of a reftable are in its tables.
pub fn sync_reflogs(repository: &Repository) -> io::Result<()> {
    sync_tree(&repository.common.join("logs"))
}

/// Has the file system sync each write to a new reftable, as `chattr +S` does, if it can.
///
/// Git removes the tables that it has merged while the new one's footer is not yet on the disk. A power cut
/// at that moment would lose every ref.
pub fn write_reftables_through(repository: &Repository) {
    let Ok(folder) =
        open(repository.common.join(REFTABLE), OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())
    else {
        return;
    };
    if let Ok(flags) = ioctl_getflags(&folder)
        && !flags.contains(IFlags::SYNC)
    {
        let _ = ioctl_setflags(&folder, flags | IFlags::SYNC);
    }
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
