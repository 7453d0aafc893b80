//! Finds where a page's path stops naming a repository. Only the verdict can tell, since
//! `team/app.git` may lie beside a `team.git` that the visitor must not know of.

use super::links::ROOT_REPOSITORY;
use super::visit::{PageLogFields, Visit};
use crate::repository::Repository;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::{Action, Service, is_direct};
use crate::request::variables::as_path;
use crate::verdict::{self, Allowed, Case, Destination};
use bstr::ByteSlice;

/// A repository has pages only if its name has at most this many segments.
const MAX_DEPTH: usize = 16;

/// A repository that the visitor may clone.
pub struct ReadableRepository<'a> {
    pub allowed: &'a Allowed<'a>,
    pub repository: &'a Repository,
    /// This is its path below the root, as the visitor spelt it. It is empty for the root itself.
    pub path: &'a [u8],
    /// This is the rest of the page's path, with no slash in front.
    pub rest: &'a [u8],
}

/// One way to read a path: a repository's name, and the rest.
type PathSplit<'a> = (&'a [u8], &'a [u8]);

pub fn judge_read_access(case: Case) -> Result<Allowed, Failure> {
    Ok(verdict::judge(case, &Action::Advertise(Service::UploadPack))?)
}

pub fn find(
    visit: &Visit,
    path: &[u8],
    log_fields: &mut PageLogFields,
    show: impl FnMut(ReadableRepository) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let candidates = match splits(path)?.into_iter().find(|(name, _)| *name == ROOT_REPOSITORY) {
        Some((_, rest)) => vec![(&b""[..], rest)],
        None => splits(path)?,
    };
    first_allowed(visit, candidates, log_fields, show)
}

/// A Go module's path has no room for [`ROOT_REPOSITORY`], so the root itself is tried last.
pub fn find_module(
    visit: &Visit,
    path: &[u8],
    log_fields: &mut PageLogFields,
    show: impl FnMut(ReadableRepository) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let mut candidates = splits(path)?;
    candidates.push((b"", path));
    first_allowed(visit, candidates, log_fields, show)
}

/// Returns each way to split `path`, the longest name first.
fn splits(path: &[u8]) -> Result<Vec<PathSplit<'_>>, Failure> {
    if !is_direct(&[b"/", path].concat()) {
        return Err(Failure::new(FailureKind::BadRequest, "the path holds `//`, `.` or `..`"));
    }
    let ends = path.find_iter("/").chain((!path.ends_with(b"/")).then_some(path.len()));
    let split = |end: usize| (&path[..end], path.get(end + 1..).unwrap_or_default());
    let mut splits: Vec<_> = ends.filter(|end| *end > 0).take(MAX_DEPTH).map(split).collect();
    splits.reverse();
    Ok(splits)
}

fn first_allowed(
    visit: &Visit,
    candidates: Vec<PathSplit>,
    log_fields: &mut PageLogFields,
    mut show: impl FnMut(ReadableRepository) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let mut refusals = Vec::new();
    for (path, rest) in candidates {
        let (mut exists, mut name) = (false, None);
        let outcome = visit.with_case(as_path(path), |case| {
            (exists, name) = (case.target.repository.is_some(), Some(case.target.name.clone()));
            let allowed = &judge_read_access(case)?;
            let Destination::Existing(repository) = allowed.destination else {
                return Err(Failure::not_found());
            };
            Ok(show(ReadableRepository { allowed, repository, path, rest }))
        });
        match outcome {
            Ok(result) => {
                log_fields.repository = name;
                return result;
            }
            Err(failure) => refusals.push((exists, name, failure)),
        }
    }
    // What is missing and what is hidden get the same reply, so among those only the log sees the choice.
    let says_more =
        |failure: &Failure| !matches!(failure.kind, FailureKind::Unauthorized | FailureKind::NotFound);
    let chosen = refusals.into_iter().max_by_key(|(exists, _, failure)| (says_more(failure), *exists));
    let (exists, name, failure) = chosen.ok_or_else(Failure::not_found)?;
    (log_fields.repository, log_fields.is_refused) = (name, exists);
    Err(failure)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_name_is_tried_first() {
        let expected: [PathSplit; 3] =
            [(b"team/app/log", b""), (b"team/app", b"log/"), (b"team", b"app/log/")];
        assert_eq!(splits(b"team/app/log/").unwrap(), expected);
    }

    #[test]
    fn a_path_that_could_leave_the_root_is_refused() {
        for path in ["../app", "team/../app", "team//app", "/etc", "app/."] {
            assert_eq!(splits(path.as_bytes()).unwrap_err().kind, FailureKind::BadRequest, "{path}");
        }
    }
}
