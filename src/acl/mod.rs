//! Access rules: reading the files, and finding the statements that bear on one caller and one repository.
//! `verdict` makes the decision from those.
//!
//! A line goes through `words` and `grammar` to become one of the types in `statement`, or an `error`, for
//! which `correction` guesses what was meant. `parse` gathers a file's statements into an [`Acl`]. For the
//! administrator's commands, `outline` keeps the same statements together with their text.
//!
//! To follow a request, start at [`AclCache::load`] and go on to [`AclFiles::rules`] in `rules`. `index` gives the
//! same answer for many repositories at once.

mod correction;
mod error;
mod grammar;
mod index;
mod limit;
mod moved;
pub mod outline;
pub mod parse;
mod rules;
mod statement;
mod words;

pub use limit::{Limit, LimitKind};
pub use moved::Move;
pub use rules::{Rule, Rules};
pub use statement::{BuiltInGroup, Keyword, Meaning, Verb, Who};
pub use words::quoted;

use crate::base::memo::{Loaded, Memo};
use crate::base::pattern::Pattern;
use crate::base::stamp::{SourceFiles, Stamp};
use crate::base::text::{self, FileErrors, LineError};
use crate::config::Config;
use crate::identity::Caller;
use crate::repository::{Repository, Target};
use bstr::BString;
use limit::LimitLine;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A repository may carry rules of its own in this file of its git directory.
pub const LOCAL_FILE: &str = "git-http-gate.acl";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AclKind {
    Central,
    InRepository,
}

/// One parsed file, arranged for answering requests.
#[derive(Debug, Default)]
pub struct Acl {
    file: PathBuf,
    /// The groups that this file defines.
    groups: HashSet<String>,
    /// For each member, the groups that list it.
    memberships: HashMap<Who, Vec<String>>,
    /// The groups that it uses but does not define, each with the line of its first use.
    undefined_groups: Vec<(usize, String)>,
    /// For each [`text::ldap_normalized`] name, the other ways in which this file spells it.
    spellings: HashMap<String, HashSet<Vec<u8>>>,
    blocks: Vec<Block>,
    /// Each move, by the repository's old name.
    moves: HashMap<BString, Move>,
}

/// A `repo` line and the statements below it.
#[derive(Debug, Default)]
struct Block {
    line: usize,
    /// This is empty in a repository's own file, which is one block.
    repositories: Vec<Pattern>,
    rules: Vec<RuleLine>,
    limits: Vec<LimitLine>,
}

#[derive(Debug)]
struct RuleLine {
    line: usize,
    verb: Verb,
    who: Vec<Who>,
    /// An empty list stands for all refs.
    refs: Vec<Pattern>,
}

/// Keeps each parsed file until it changes.
#[derive(Default)]
pub struct AclCache(Memo<(PathBuf, AclKind), Option<Acl>>);

/// The files that apply to one repository.
pub struct AclFiles {
    central: Option<Arc<Loaded<Option<Acl>>>>,
    local: Option<Arc<Loaded<Option<Acl>>>>,
}

impl AclCache {
    /// Loads the central file and that of `target`. `caller` tells which groups exist outside of these files.
    pub fn load(
        &self,
        config: &Config,
        target: Option<&Target>,
        caller: &Caller,
    ) -> anyhow::Result<AclFiles> {
        let central = config.acl.clone().map(|file| self.get(file, AclKind::Central)).transpose()?;
        let files = AclFiles { central, local: None };
        files.all().try_for_each(|acl| files.check_groups(acl, caller).map_err(|m| m.in_file(&acl.file)))?;
        match target {
            Some(target) => self.load_for_repository(&files, target, caller),
            None => Ok(files),
        }
    }

    /// Returns the central file of `loaded`, together with `target`'s own.
    pub fn load_for_repository(
        &self,
        loaded: &AclFiles,
        target: &Target,
        caller: &Caller,
    ) -> anyhow::Result<AclFiles> {
        let file = target.repository.as_ref().map(|found| found.common.join(LOCAL_FILE));
        let local = file.map(|file| self.get(file, AclKind::InRepository)).transpose()?;
        let files = AclFiles { central: loaded.central.clone(), local };
        if let Some(acl) = files.local.as_ref().and_then(|loaded| loaded.as_ref().as_ref()) {
            files.check_groups(acl, caller).map_err(|mistake| mistake.in_file(&acl.file))?;
        }
        Ok(files)
    }

    fn get(&self, file: PathBuf, acl_kind: AclKind) -> anyhow::Result<Arc<Loaded<Option<Acl>>>> {
        self.0.get((file.clone(), acl_kind), |sources| Acl::load(file, acl_kind, sources))
    }
}

/// Returns false only if [`AclCache::load`] would find no file in `repository`.
pub fn has_local_file(repository: &Repository) -> bool {
    let found = repository.common.join(LOCAL_FILE).symlink_metadata();
    !found.is_err_and(|error| error.raw_os_error() == Some(libc::ENOENT))
}

impl Acl {
    /// Returns `None` if a repository has no file of its own.
    fn load(file: PathBuf, acl_kind: AclKind, sources: &mut SourceFiles) -> anyhow::Result<Option<Self>> {
        if acl_kind == AclKind::InRepository && is_absent(&file, sources) {
            return Ok(None);
        }
        let (acl, mistakes) = parse::read(&text::read(&file, sources)?, acl_kind, |_, _| {});
        FileErrors::refuse(&file, mistakes)?;
        Ok(Some(Self { file, ..acl }))
    }
}

/// A link to a missing file is not "no rules". Its folder's stamp shows when one appears.
fn is_absent(file: &Path, sources: &mut SourceFiles) -> bool {
    file.parent().map(|folder| sources.watch(folder));
    sources.watch(file) == Stamp::Absent(libc::ENOENT) && !file.is_symlink()
}

impl AclFiles {
    /// Returns the central file first.
    fn all(&self) -> impl Iterator<Item = &Acl> {
        self.central.iter().chain(&self.local).filter_map(|loaded| loaded.as_ref().as_ref())
    }

    pub fn is_empty(&self) -> bool {
        self.all().next().is_none()
    }

    /// A misspelt group in `deny` or `protect` must not pass unnoticed.
    fn check_groups(&self, acl: &Acl, caller: &Caller) -> Result<(), LineError> {
        let central = self.central.as_ref().and_then(|loaded| loaded.as_ref().as_ref());
        let exists = |group: &str| {
            caller.groups.could_exist(group) || central.is_some_and(|acl| acl.groups.contains(group))
        };
        let Some((line, group)) = acl.undefined_groups.iter().find(|(_, group)| !exists(group)) else {
            return Ok(());
        };
        let defined = self.all().flat_map(|acl| &acl.groups).map(String::as_str);
        let known = defined.chain(caller.groups.defined()).chain(BuiltInGroup::names());
        let advice = match BuiltInGroup::from_synonym(group)
            .map(BuiltInGroup::name)
            .or_else(|| text::nearest(group, known))
        {
            Some(likely) => format!("did you mean `@{likely}`?"),
            None => format!("add a line `group {group} USER...`"),
        };
        Err(LineError { line: *line, message: format!("the group `@{group}` is not defined; {advice}") })
    }
}
