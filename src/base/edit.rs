//! Changing a file that requests are reading.

use super::stamp::{MAX_FILE, read_bounded};
use super::{sharing, text, wait};
use anyhow::Context;
use std::fs::{self, File, Metadata, Permissions};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;
use std::time::Duration;

const LOCK_TIME: Duration = Duration::from_secs(30);

/// Replaces the text of `path` by what `change` makes of it, in one step and under a lock. Owner and
/// mode stay, but see [`is_shared`]. A missing file counts as empty; it gets mode 0640 and the owner of
/// its folder, which is the best guess at who runs the gate.
pub fn rewrite(path: &Path, change: impl FnOnce(&[u8]) -> anyhow::Result<Vec<u8>>) -> anyhow::Result<()> {
    replace(path, 0o640, |old| change(old).map(Some))
}

/// As [`rewrite`], with the mode for a missing file. If `change` makes `None`, the file is removed.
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
        return Ok(lock.sync_all()?);
    };

    let mut file = tempfile::NamedTempFile::new_in(folder).with_context(|| cannot("replace"))?;
    let mode = match metadata {
        Some(old) => {
            fchown(&file, Some(old.uid()), Some(old.gid()))
                .or_else(|error| {
                    if is_shared(&old, folder) { fchown(&file, None, Some(old.gid())) } else { Err(error) }
                })
                .with_context(|| cannot("keep the owner of"))?;
            old.mode()
        }
        None => {
            let folder = lock.metadata()?;
            // Only root may give a file away; for others it stays their own.
            let _ = fchown(&file, Some(folder.uid()), Some(folder.gid()))
                .or_else(|_| fchown(&file, None, Some(folder.gid())));
            new_mode
        }
    };
    file.as_file().set_permissions(Permissions::from_mode(mode))?;
    file.write_all(&new).and_then(|()| file.as_file().sync_all()).with_context(|| cannot("write"))?;
    file.persist(&path).with_context(|| cannot("replace"))?;
    Ok(lock.sync_all()?)
}

/// Whether `file` may pass from one account to another: the group that shares `folder` can read it either way.
pub fn is_shared(file: &Metadata, folder: &Path) -> bool {
    sharing::group_of(folder) == Some(file.gid()) && file.mode() & 0o040 != 0
}

/// Held while a file in `folder` is changed. The file becomes another inode, so it cannot hold the lock.
pub fn lock(folder: &Path) -> anyhow::Result<File> {
    let lock = File::open(folder).with_context(|| format!("cannot open the folder {}", folder.display()))?;
    let locked = wait::retry(LOCK_TIME, || lock.try_lock().ok());
    locked.with_context(|| format!("cannot lock the folder {}", folder.display()))?;
    Ok(lock)
}
