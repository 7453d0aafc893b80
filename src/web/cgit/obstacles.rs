//! Repositories that cgit cannot read, or of which it would show more than a clone does.

use crate::base::log::plain;
use crate::base::stamp::read_bounded;
use crate::request::variables::as_path;
use crate::web::Visit;
use crate::web::lookup::{Found, judge_reading};
use bstr::ByteSlice;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// Stores of objects that one repository may draw on, with its own.
const MAX_STORES: usize = 16;
const MAX_ALTERNATES: u64 = 64 << 10;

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
    let mut stores = vec![found.repository.common.join("objects")];
    let mut checked = 0;
    while let Some(store) = stores.get(checked) {
        let shown = plain(store.as_os_str().as_bytes());
        let real = store.canonicalize().or_else(|error| unfit(format!("{shown}: {error}")))?;
        // The first store may be a link to another disk.
        let is_own =
            real.parent() == Some(&found.repository.common) || (checked == 0 && owner(&real).is_none());
        if !is_own && (checked == MAX_STORES || !may_read(visit, &real)) {
            return unfit(format!("the repository borrows from {shown}, which this caller may not read"));
        }
        for lender in alternates(&real)? {
            if !stores.contains(&lender) {
                stores.push(lender);
            }
        }
        checked += 1;
    }
    Ok(())
}

fn alternates(store: &Path) -> Result<Vec<PathBuf>, Obstacle> {
    let text = match read_bounded(&store.join("info/alternates"), MAX_ALTERNATES) {
        Ok(text) => text,
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        Err(error) => return unfit(format!("objects/info/alternates: {error}")),
    };
    let lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with(b"#"));
    Ok(lines.map(|line| store.join(as_path(line))).collect())
}

fn owner(store: &Path) -> Option<&Path> {
    store.parent().filter(|folder| folder.join("HEAD").exists())
}

/// A store that belongs to no repository may be a pool with anyone's objects.
fn may_read(visit: &Visit, store: &Path) -> bool {
    owner(store).is_some_and(|owner| visit.with_case(owner, |case| judge_reading(case).map(drop)).is_ok())
}
