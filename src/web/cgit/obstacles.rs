//! Finds repositories that cgit cannot read, or of which it would show more than a clone does.

use crate::base::log::sanitize_line;
use crate::repository::alternates::{self, ObjectFolder, owning_repository};
use crate::web::lookup::{ReadableRepository, judge_read_access};
use crate::web::visit::Visit;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub enum Obstacle {
    /// The site has no cgit.
    Off,
    NoBranch,
    /// The cause is for the log.
    Unsupported(String),
}

fn unsupported<T>(cause: impl Into<String>) -> Result<T, Obstacle> {
    Err(Obstacle::Unsupported(cause.into()))
}

pub fn check(visit: &Visit, found: &ReadableRepository) -> Result<(), Obstacle> {
    if visit.variables.non_empty("GIT_NAMESPACE").is_some() {
        return unsupported("it would show the refs outside GIT_NAMESPACE too");
    }
    if found.allowed.settings.uses_reftable {
        return unsupported("it cannot read a reftable");
    }
    let paths = [found.path, found.repository.dir.as_os_str().as_bytes()];
    if paths.iter().any(|path| path.iter().any(u8::is_ascii_control)) {
        return unsupported("its configuration cannot name a path with a control character");
    }
    check_alternates(visit, found)
}

/// cgit shows any object by the first digits of its id, also one that a fork's parent alone refers to.
fn check_alternates(visit: &Visit, found: &ReadableRepository) -> Result<(), Obstacle> {
    let common = &found.repository.common;
    let folders = alternates::object_folders(&found.repository.object_folder());
    for ObjectFolder { path, depth } in
        folders.or_else(|error| unsupported(sanitize_line(format!("{error:#}"))))?
    {
        // The repository's own folder may be a link to another disk.
        let is_own = path.parent() == Some(common) || (depth == 0 && owning_repository(&path).is_none());
        if !is_own && !may_read(visit, &path) {
            let shown = sanitize_line(path.as_os_str().as_bytes());
            return unsupported(format!(
                "the repository borrows from {shown}, which this caller may not read"
            ));
        }
    }
    Ok(())
}

/// An object folder that belongs to no repository may be a pool with anyone's objects.
fn may_read(visit: &Visit, object_folder: &Path) -> bool {
    owning_repository(object_folder).is_some_and(|owning_repository| {
        visit.with_case(owning_repository, |case| judge_read_access(case).map(drop)).is_ok()
    })
}
