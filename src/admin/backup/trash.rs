//! Copying a deleted repository. It never changes while it is in the trash, so it is copied once.

use super::contents;
use super::folder::{BackupFolder, Earlier};
use anyhow::{Result, ensure};
use std::path::Path;

/// Whether `folder` is one deletion in a trash.
pub fn is_trashed(folder: &Path) -> bool {
    folder.parent().is_some_and(|trash| trash.ends_with(".git-http-gate.trash-1"))
}

/// Whether the repository has arrived in `folder`, and has not begun to leave.
pub fn is_whole(folder: &Path) -> bool {
    ["record.json", "repository/HEAD.deleted"].iter().all(|name| folder.join(name).symlink_metadata().is_ok())
}

pub fn copy(trashed: &Path, place: &Path, folder: &BackupFolder) -> Result<()> {
    if is_whole(&folder.path().join(place)) {
        return Ok(());
    }
    let draft = folder.draft(place)?;
    contents::of_trashed(trashed, &mut |item| draft.add(item, false).map(drop))?;
    ensure!(is_whole(trashed), "it was restored or purged meanwhile");
    folder.put_in_place(draft, place, Earlier::SetAside)
}
