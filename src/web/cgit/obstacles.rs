//! Repositories that cgit cannot read, or of which it would show more than a clone does.

use crate::base::log::sanitize_line;
use crate::repository::alternates::{self, ObjectFolder};
use crate::web::Visit;
use crate::web::lookup::{Found, judge_reading};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub enum Obstacle {
    /// The site has no cgit.
    Off,
    NoBranch,
    /// The cause is for the log.
    Unfit(String),
}

fn unfit<T>(cause: impl Into<String>) -> Result<T, Obstacle> {
    Err(Obstacle::Unfit(cause.into()))
}

pub fn check(visit: &Visit, found: &Found) -> Result<(), Obstacle> {
    if visit.variables.filled("GIT_NAMESPACE").is_some() {
        return unfit("it would show the refs outside GIT_NAMESPACE too");
    }
    if found.allowed.settings.uses_reftable {
        return unfit("it cannot read a reftable");
    }
    let paths = [found.path, found.repository.dir.as_os_str().as_bytes()];
    if paths.iter().any(|path| path.iter().any(u8::is_ascii_control)) {
        return unfit("its configuration cannot name a path with a control character");
    }
    check_alternates(visit, found)
}

/// cgit shows any object by the first digits of its id, also one that a fork's parent alone refers to.
fn check_alternates(visit: &Visit, found: &Found) -> Result<(), Obstacle> {
    let common = &found.repository.common;
    let folders = alternates::object_folders(&found.repository.object_folder());
    for ObjectFolder { path, depth } in folders.or_else(|error| unfit(sanitize_line(format!("{error:#}"))))? {
        // The repository's own folder may be a link to another disk.
        let is_own = path.parent() == Some(common) || (depth == 0 && owner(&path).is_none());
        if !is_own && !may_read(visit, &path) {
            let shown = sanitize_line(path.as_os_str().as_bytes());
            return unfit(format!("the repository borrows from {shown}, which this caller may not read"));
        }
    }
    Ok(())
}

fn owner(store: &Path) -> Option<&Path> {
    store.parent().filter(|folder| folder.join("HEAD").exists())
}

/// A store that belongs to no repository may be a pool with anyone's objects.
fn may_read(visit: &Visit, store: &Path) -> bool {
    owner(store).is_some_and(|owner| visit.with_case(owner, |case| judge_reading(case).map(drop)).is_ok())
}
