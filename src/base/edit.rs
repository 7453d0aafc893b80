//! Changing a file that requests are reading.

use super::lock::{DirLock, give_to};
use super::stamp::{MAX_FILE, read_bounded};
use super::{sharing, text};
use anyhow::Context;
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

/// Replaces the text of `path` by what `change` makes of it, in one step and under a lock. Owner and
/// mode stay, but see [`is_shared`]. A missing file counts as empty; it gets mode 0640 and the owner of
/// its folder, which is the best guess at who runs the gate.
pub fn rewrite(path: &Path, change: impl FnOnce(&[u8]) -> anyhow::Result<Vec<u8>>) -> anyhow::Result<()> {
    replace(path, 0o640, |old| change(old).map(Some))
}

/// Works like [`rewrite`], but a missing file gets `new_mode`. If `change` returns `None`, the file
/// is removed.
pub fn replace(
    path: &Path,
    new_mode: u32,
    change: impl FnOnce(&[u8]) -> anyhow::Result<Option<Vec<u8>>>,
) -> anyhow::Result<()> {
    let (named, cannot) = (path, |verb: &str| format!("cannot {verb} {}", path.display()));
    // The file behind a symlink is replaced, not the link.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().with_context(|| cannot("write"))?;

    let lock = lock(folder).with_context(|| cannot("change"))?;

    let (old, metadata) = match read_bounded(&path, MAX_FILE) {
        Err(error) if error.kind() == ErrorKind::NotFound => (Vec::new(), None),
        old => (old.with_context(|| cannot("read"))?, Some(fs::metadata(&path)?)),
    };
    let Some(new) = change(&text::decode(old).with_context(|| cannot("read"))?)? else {
        if metadata.is_some() {
            fs::remove_file(named).with_context(|| cannot("remove"))?;
        }
        return Ok(lock.folder().sync_all()?);
    };

    let set_access = |file: &File| {
        let mode = match &metadata {
            Some(old) => {
                keep_owner(file, old, folder).map(|()| old.mode()).context("cannot keep its owner")?
            }
            None => {
                let folder = lock.folder().metadata()?;
                give_to(file, folder.uid(), folder.gid());
                new_mode
            }
        };
        anyhow::Ok(file.set_permissions(Permissions::from_mode(mode))?)
    };
    lock.replace(&path, &new, set_access).with_context(|| cannot("replace"))
}

fn keep_owner(file: &File, old: &Metadata, folder: &Path) -> io::Result<()> {
    match fchown(file, Some(old.uid()), Some(old.gid())) {
        Err(_) if is_shared(old, folder) => fchown(file, None, Some(old.gid())),
        result => result,
    }
}

/// Whether this process cannot replace `file`, as that must keep its owner and only root can give one away.
pub fn is_anothers(file: &Path) -> bool {
    let (us, Ok(file)) = (rustix::process::geteuid(), file.canonicalize()) else { return false };
    let is_ours = |it: Metadata| it.uid() == us.as_raw() || is_shared(&it, file.parent().unwrap_or(&file));
    !us.is_root() && !file.metadata().map_or(true, is_ours)
}

/// Whether `file` may pass from one account to another: the group that shares `folder` can read it either way.
fn is_shared(file: &Metadata, folder: &Path) -> bool {
    sharing::group_of(folder) == Some(file.gid()) && file.mode() & 0o040 != 0
}

/// Locks `folder` for a change of its files, with an error that names it.
pub fn lock(folder: &Path) -> anyhow::Result<DirLock> {
    DirLock::acquire(folder).with_context(|| format!("cannot lock the folder {}", folder.display()))
}
