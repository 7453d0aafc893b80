//! The LFS objects that a push's new pointers name. Those that a purge has set aside come back, and
//! `lfs.require_objects` refuses the push if any is missing.

use super::MAX_FILES_NAMED;
use super::quarantine::Quarantine;
use crate::base::log::sanitize_line;
use crate::lfs::pointer::Pointer;
use crate::lfs::{ObjectStore, SetAside, UnsyncedFolders};
use crate::repository::Repository;
use anyhow::{Context, Result};
use std::path::Path;

pub const ADVICE: &str = "upload with `git lfs push --all REMOTE BRANCH` from a clone that has these files, \
                          and run `git lfs install` so that each push does it";

fn store_in(git_directory: &Path) -> Result<ObjectStore> {
    Ok(ObjectStore::of(&Repository::at(git_directory).context("the git directory has gone")?)?)
}

/// Returns a reason for each file whose object is missing, if objects `are_required`.
pub fn gather(quarantine: &Quarantine, git_directory: &Path, are_required: bool) -> Result<Vec<String>> {
    let store = store_in(git_directory)?;
    let set_aside = SetAside::of(&store);
    let (mut reasons, mut unsynced) = (Vec::new(), UnsyncedFolders::default());
    quarantine.for_each_new_pointer(|Pointer { oid, size, .. }, path| {
        set_aside.bring_back(&oid).context("cannot bring back an LFS object")?;
        if store.has(&oid, size)? {
            unsynced.add(&store, &oid);
        } else if are_required && size > 0 && reasons.len() < MAX_FILES_NAMED {
            // git-lfs neither uploads nor downloads an empty object.
            let name = if path.is_empty() { oid.to_string() } else { sanitize_line(path) };
            reasons.push(format!("the LFS object of {name} has not been uploaded (lfs.require_objects)"));
        }
        Ok(())
    })?;
    unsynced.sync().context("cannot sync the LFS objects")?;
    // What cannot be removed now is tried again by the next push or purge.
    let _ = set_aside.remove_expired();
    reasons.sort();
    Ok(reasons)
}
