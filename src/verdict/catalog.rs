//! A site's repositories with their rules: the one that a request names, or all that a caller may read.

use super::{Case, Rights};
use crate::acl::{self, AclCache, AclFiles};
use crate::base::log::sanitize_line;
use crate::config::Config;
use crate::identity::Caller;
use crate::repository::{Repositories, Repository, Target};
use crate::request::failure::Failure;
use crate::request::variables::Variables;
use crate::request::{self, Location};
use bstr::{BString, ByteSlice};
use serde_json::Value;
use std::path::PathBuf;

/// No more `moved` statements than this are followed in a row, which also ends a circle of them.
const MAX_MOVES: usize = 32;

#[derive(Clone, Copy)]
pub struct Catalog<'a> {
    pub repositories: &'a Repositories,
    pub acls: &'a AclCache,
    pub config: &'a Config,
    pub variables: &'a Variables,
}

/// A repository that the caller may read.
pub struct ListedRepository {
    /// This is the name that the rules use.
    pub name: BString,
    /// This leads from the root, as in the repository's URL.
    pub path: PathBuf,
    pub repository: Repository,
    pub rights: Rights,
}

impl ListedRepository {
    /// Returns its line in `info`.
    pub fn as_line(&self) -> String {
        format!("{} {}", sanitize_line(&self.name), self.rights)
    }

    pub fn as_json(&self) -> Value {
        let (name, rights) = (self.name.to_str_lossy(), self.rights);
        serde_json::json!({ "name": name, "rights": rights.as_json(), "archived": rights.is_archived })
    }
}

impl Catalog<'_> {
    /// Finds the repository at `location`, or where it has moved to, and the ACL files that apply
    /// to it.
    pub fn locate(&self, location: &Location, caller: &Caller) -> Result<(Target, AclFiles), Failure> {
        let Self { repositories, acls, config, variables } = *self;
        let mut target = repositories.resolve(location, variables, config);
        let mut files = acls.load(config, Some(&target), caller).map_err(Failure::misconfigured)?;
        for _ in 0..MAX_MOVES {
            if target.repository.is_some() || !target.is_under_root {
                break;
            }
            let Some(next) = files.move_of(&target.name).and_then(|moved| location.beside(&moved.to)) else {
                break;
            };
            let moved_from = target.moved_from.or(Some(target.name));
            target = repositories.resolve(&next, variables, config);
            target.moved_from = moved_from;
            files = acls.load(config, Some(&target), caller).map_err(Failure::misconfigured)?;
        }
        Ok((target, files))
    }

    /// Gathers all that a verdict on `caller` and `target` depends on.
    pub fn with_case<T>(
        &self,
        target: &Target,
        files: &AclFiles,
        caller: &Caller,
        decide: impl FnOnce(Case) -> T,
    ) -> T {
        let Self { config, variables, .. } = *self;
        let proven = (!files.is_empty()).then(|| caller.clone().without_unproven_name());
        let caller = proven.as_ref().unwrap_or(caller);
        let rules = files.rules(&target.name, caller);
        decide(Case { config, variables, caller, target, rules: rules.as_ref() })
    }

    /// Lists the repositories that `caller` may read, by name. One whose own ACL has an error is
    /// left out, since nobody can read it.
    pub fn readable(&self, caller: &Caller) -> Result<Vec<ListedRepository>, Failure> {
        self.readable_if(caller, |_| true)
    }

    /// Lists only those that `is_wanted` accepts. It is called after the verdict, and on several
    /// threads.
    pub fn readable_if(
        &self,
        caller: &Caller,
        is_wanted: impl Fn(&ListedRepository) -> bool + Sync,
    ) -> Result<Vec<ListedRepository>, Failure> {
        let Self { repositories, acls, config, variables } = *self;
        let root = request::root(variables, config).ok_or_else(request::no_root)?;
        let central = acls.load(config, None, caller).map_err(Failure::misconfigured)?;
        let proven = caller.clone().without_unproven_name();
        let index = central.index(&proven);

        let rights_in = |target: &Target| {
            if acl::has_local_file(target.repository.as_ref()?) {
                let files = acls.load_for_repository(&central, target, caller).ok()?;
                return self.with_case(target, &files, caller, Rights::of);
            }
            let rules = index.as_ref().map(|index| index.rules(&target.name));
            let caller = if rules.is_some() { &proven } else { caller };
            Rights::of(Case { config, variables, caller, target, rules: rules.as_ref() })
        };
        let mut listed = repositories.map_all(&root, variables, config, |path, target| {
            let rights = rights_in(&target)?;
            Some(ListedRepository { name: target.name, path, repository: target.repository?, rights })
                .filter(&is_wanted)
        })?;
        listed.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(listed)
    }
}
