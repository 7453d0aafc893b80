//! Copying a deleted repository. It never changes while it is in the trash, so it is copied once.

use super::contents;
use super::folder::{BackupFolder, Earlier};
use crate::repository::trash::AREA;
use anyhow::{Result, ensure};
use std::path::Path;

/// Whether `folder` is one deletion in a trash.
pub fn is_trashed(folder: &Path) -> bool {
    folder.parent().is_some_and(|area| area.ends_with(AREA))
}

/// Whether the repository has arrived in `folder`, and has not begun to leave.
pub fn is_whole(folder: &Path) -> bool {
    ["repository/HEAD", "repository/HEAD.deleted"]
        .iter()
        .any(|head| folder.join(head).symlink_metadata().is_ok())
}

/// Returns whether there was anything to do.
pub fn copy(trashed: &Path, place: &Path, folder: &BackupFolder) -> Result<bool> {
    if is_whole(&folder.path().join(place)) {
        return Ok(false);
    }
    let draft = folder.draft(place)?;
    contents::of_trashed(trashed, &mut |item| draft.add(item, false).map(drop))?;
    ensure!(is_whole(trashed) && is_whole(draft.path()), "it was restored or purged meanwhile");
    folder.put_in_place(draft, place, Earlier::SetAside).map(|()| true)
}
