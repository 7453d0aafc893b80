//! Whose the repositories are.

use super::survey;
use crate::base::owner::Owner;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// The repositories whose owners are counted, and the folders that are searched for them.
const SAMPLE: usize = 100;
const SAMPLE_FOLDERS: usize = 10_000;

/// For a process that is root: the account that probably runs the gate, since it owns most repositories,
/// or else their folder.
pub fn usual_owner(root: &Path) -> Option<Owner> {
    if !rustix::process::geteuid().is_root() {
        return None;
    }
    main_owner(root).map(|(owner, _)| owner).or_else(|| Owner::for_root(root))
}

/// For a process that is root: the other account that owns most repositories, and the path of one of them.
pub fn main_owner(root: &Path) -> Option<(Owner, PathBuf)> {
    let mut counts = BTreeMap::new();
    for (path, repository) in survey(root, SAMPLE, SAMPLE_FOLDERS) {
        if let Some(owner) = Owner::for_root(&repository.dir) {
            counts.entry(owner.uid).or_insert((0, owner, path)).0 += 1;
        }
    }
    counts.into_values().max_by_key(|(count, ..)| *count).map(|(_, owner, path)| (owner, path))
}
