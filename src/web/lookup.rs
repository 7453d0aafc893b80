//! Where a page's path stops naming a repository. Only the verdict can tell, since `team/app.git` may lie
//! beside a `team.git` that the visitor must not know of.

use super::links::TOP;
use super::{Trace, Visit};
use crate::repository::Repository;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::{Action, Service, is_direct};
use crate::request::variables::as_path;
use crate::verdict::{self, Allowed, Case, Destination};
use bstr::ByteSlice;

/// The most parts that the name of a repository with pages may have.
const MAX_DEPTH: usize = 16;

/// A repository that the visitor may clone.
pub struct Found<'a> {
    pub allowed: &'a Allowed<'a>,
    pub repository: &'a Repository,
    /// Its path below the root, as the visitor spelt it. Empty for the root itself.
    pub path: &'a [u8],
    /// What follows, with no slash in front.
    pub rest: &'a [u8],
}

/// One way to read a path: a repository's name, and the rest.
type Reading<'a> = (&'a [u8], &'a [u8]);

pub fn judge_reading(case: Case) -> Result<Allowed, Failure> {
    Ok(verdict::judge(case, &Action::Advertise(Service::UploadPack))?)
}

pub fn find(
    visit: &Visit,
    path: &[u8],
    trace: &mut Trace,
    show: impl FnMut(Found) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let readings = match splits(path)?.into_iter().find(|(name, _)| *name == TOP) {
        Some((_, rest)) => vec![(&b""[..], rest)],
        None => splits(path)?,
    };
    first_allowed(visit, readings, trace, show)
}

/// A Go module's path has no room for [`TOP`], so the root itself is its last reading.
pub fn find_module(
    visit: &Visit,
    path: &[u8],
    trace: &mut Trace,
    show: impl FnMut(Found) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let mut readings = splits(path)?;
    readings.push((b"", path));
    first_allowed(visit, readings, trace, show)
}

/// The longest name first.
fn splits(path: &[u8]) -> Result<Vec<Reading<'_>>, Failure> {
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
    readings: Vec<Reading>,
    trace: &mut Trace,
    mut show: impl FnMut(Found) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let mut refusals = Vec::new();
    for (path, rest) in readings {
        let (mut exists, mut name) = (false, None);
        let outcome = visit.with_case(as_path(path), |case| {
            (exists, name) = (case.target.repository.is_some(), Some(case.target.name.clone()));
            let allowed = &judge_reading(case)?;
            let Destination::Existing(repository) = allowed.destination else {
                return Err(Failure::not_found());
            };
            Ok(show(Found { allowed, repository, path, rest }))
        });
        match outcome {
            Ok(result) => {
                trace.repository = name;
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
    (trace.repository, trace.is_refused) = (name, exists);
    Err(failure)
}
