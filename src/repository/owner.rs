//! Whose the repositories are.

use super::survey;
use crate::base::owner::Owner;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// The owners of this many repositories are counted, and this many folders are searched for them.
const SAMPLE: usize = 100;
const SAMPLE_FOLDERS: usize = 10_000;

/// Returns the account that probably runs the gate, since it owns most repositories, or else their
/// folder. Returns `None` unless this process is root.
pub fn usual_owner(root: &Path) -> Option<Owner> {
    if !rustix::process::geteuid().is_root() {
        return None;
    }
    main_owner(root).map(|(owner, _)| owner).or_else(|| Owner::for_root(root))
}

/// Returns the account other than root that owns most repositories, and the path of one of them.
/// Returns `None` unless this process is root.
pub fn main_owner(root: &Path) -> Option<(Owner, PathBuf)> {
    let mut counts = BTreeMap::new();
    for (path, repository) in survey(root, SAMPLE, SAMPLE_FOLDERS) {
        if let Some(owner) = Owner::for_root(&repository.dir) {
            counts.entry(owner.uid).or_insert((0, owner, path)).0 += 1;
        }
    }
    counts.into_values().max_by_key(|(count, ..)| *count).map(|(_, owner, path)| (owner, path))
}
