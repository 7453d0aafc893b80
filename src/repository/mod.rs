//! From the path that a client spelt to one repository and its one name, and what that repository
//! holds.
//!
//! [`Repositories::resolve`] makes a [`Target`] of a path. [`layout`] recognises a git directory
//! for it, and [`mod@survey`] finds all of them under a root.
//!
//! This is the only module that reads git's files itself: [`refs`], [`reftable`], [`objects`] and
//! [`alternates`] each have one reader, which fails on what it cannot read. [`fingerprint`] tells the cache
//! whether any of that has changed, and [`usage`] adds up its size, with a [`running_total`] for uploads.
//! [`packing`] says how well it is packed.
//!
//! [`kept`] holds the tips that refs have lost, and [`trash`] the repositories that were deleted.
//! [`properties`] sets the description and the default branch.

pub mod activity;
pub mod alternates;
pub mod dated_name;
pub mod fingerprint;
pub mod gc_lock;
pub mod kept;
mod layout;
pub mod objects;
mod owner;
pub mod packing;
mod place;
pub mod properties;
mod ref_file;
pub mod refs;
pub mod reftable;
pub mod running_total;
mod survey;
mod sync;
pub mod tips;
pub mod trash;
pub mod usage;

pub use layout::{EXPORT_MARKER, RENAMED, Repository};
pub use owner::{main_owner, usual_owner};
pub use place::{move_into_place, prepare_new};
pub use survey::{MAX_FOLDERS, complete_survey, survey};
pub use sync::{sync_changes, sync_reflogs, write_reftables_through};

use crate::base::Lifetime;
use crate::base::log::sanitize_line;
use crate::base::memo::Loaded;
use crate::base::scratch;
use crate::base::text::composed;
use crate::config::Config;
use crate::git::settings::{Settings, SettingsCache};
use crate::request::Location;
use crate::request::failure::Failure;
use crate::request::variables::{Variables, as_path};
use bstr::{BString, ByteSlice};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// This is Linux's `PATH_MAX`. Nothing longer can exist, so it is not looked for.
const MAX_PATH: usize = 4096;
/// These bound a new repository's whole name, and one segment of it, which must leave room for
/// `.git`.
const MAX_NEW_NAME: usize = 255;
const MAX_NEW_SEGMENT: usize = 100;

/// What a request is about. The repository need not exist.
pub struct Target {
    /// This is the real path from the root, without `.git`. Outside the root, it is the path as it
    /// was spelt.
    pub name: BString,
    pub is_under_root: bool,
    /// This is the path as the client spelt it, for the log.
    pub path: PathBuf,
    /// Whether `path` ends in a `.git` that the repository's folder does not have.
    pub has_added_suffix: bool,
    /// This is the name that the client asked for, if a `moved` statement led from there.
    pub moved_from: Option<BString>,
    pub repository: Option<Repository>,
    pub is_exported: bool,
    /// Only a caller who may read the repository learns that this failed.
    pub settings: Result<Arc<Loaded<Settings>>, Failure>,
    /// This path is canonical.
    root: Option<PathBuf>,
}

pub struct Repositories(SettingsCache);

impl Repositories {
    pub fn new(lifetime: Lifetime) -> Self {
        Self(SettingsCache::new(lifetime))
    }

    pub fn resolve(&self, location: &Location, variables: &Variables, config: &Config) -> Target {
        let path = &location.path;
        let as_named = Repository::find(path);
        let without_suffix = if as_named.is_none() { find_without_suffix(location) } else { None };
        let has_added_suffix = without_suffix.is_some();
        let repository = as_named.or(without_suffix).filter(|found| !is_scratch(&found.common));
        let root = location.root.as_ref().and_then(|root| canonical_root(root, repository.as_ref()));
        let real = repository
            .as_ref()
            .map_or_else(|| resolve_existing_part(path), |found| Some(found.common.clone()));
        let under_root =
            real.as_ref().zip(root.as_ref()).and_then(|(real, root)| real.strip_prefix(root).ok());
        let as_spelt =
            || location.root.as_ref().and_then(|root| path.strip_prefix(root).ok()).unwrap_or(path);
        let dirs = repository.as_ref().map(|found| (found.dir.as_path(), found.common.as_path()));
        Target {
            name: name_of(under_root.unwrap_or_else(as_spelt)),
            is_under_root: under_root.is_some(),
            path: path.clone(),
            has_added_suffix,
            moved_from: None,
            is_exported: location.export_all
                || repository.as_ref().is_some_and(Repository::is_marked_for_export),
            settings: self.0.get(dirs, variables, config),
            repository,
            root,
        }
    }
}

fn canonical_root(root: &Path, repository: Option<&Repository>) -> Option<PathBuf> {
    // A git directory's path has no links in it, which saves a system call for each folder of the root.
    if root.is_absolute() && repository.is_some_and(|found| found.common.starts_with(root)) {
        return Some(root.components().collect());
    }
    root.canonicalize().ok()
}

fn find_without_suffix(location: &Location) -> Option<Repository> {
    if !location.may_have_added_suffix || location.path.extension()? != "git" {
        return None;
    }
    // `...git` would otherwise lead to the folder above.
    let name = location.path.file_stem().filter(|name| *name != "." && *name != "..")?;
    Repository::in_or_at(&location.path.with_file_name(name))
}

/// Whether `path` is a repository that a push is still making, or one in the trash.
fn is_scratch(path: &Path) -> bool {
    path.iter()
        .any(|segment| segment.as_bytes().starts_with(scratch::PREFIX.as_bytes()) || segment == trash::AREA)
}

/// Follows the symlinks in a path whose end need not exist.
fn resolve_existing_part(path: &Path) -> Option<PathBuf> {
    if path.as_os_str().len() > MAX_PATH {
        return None;
    }
    path.ancestors().find_map(|start| {
        let rest = path.strip_prefix(start).ok()?;
        Some(start.canonicalize().ok()?.iter().chain(rest).collect())
    })
}

pub fn name_of(relative: &Path) -> BString {
    let name = relative.as_os_str().as_bytes();
    let name = name.strip_suffix(b"/.git").unwrap_or(name);
    composed(name.strip_suffix(b".git").unwrap_or(name)).into_owned().into()
}

impl Target {
    /// Makes git's ownership check. A repository's configuration can run programs as whoever serves
    /// it.
    pub fn check_owner(&self, config: &Config, variables: &Variables) -> Result<(), Failure> {
        let Some(foreign) = self.repository.as_ref().filter(|found| found.is_foreign(variables)) else {
            return Ok(());
        };
        if (config.trust_root && self.is_under_root) || self.settings.clone()?.calls_safe(&foreign.dir) {
            return Ok(());
        }
        let cause = format!(
            "detected dubious ownership in repository at '{}'\n\
             hint: give it to the user that runs the gate, or set trust_root = true in the configuration",
            sanitize_line(foreign.dir.as_os_str().as_bytes())
        );
        Err(Failure::internal("the repository belongs to another user", cause))
    }

    /// Returns where a repository of this name would be made, or why none may be.
    pub fn new_path(&self) -> Result<PathBuf, String> {
        let (Some(root), Ok(name), true) = (&self.root, self.name.to_str(), self.is_under_root) else {
            return Err("its name must be UTF-8 and lie under the root".into());
        };
        let is_fit = |segment: &str| {
            segment.starts_with(|c: char| c.is_alphanumeric() || c == '_')
                && segment.chars().all(|c| c.is_alphanumeric() || "-_.+@".contains(c))
                && !segment.ends_with('.')
                && !segment.to_ascii_lowercase().ends_with(".git")
        };
        if !name.split('/').all(is_fit) {
            return Err("each part of its name takes letters, digits and `-_.+@`, starts with a letter, a \
                        digit or `_`, and does not end in `.` or `.git`"
                .into());
        }
        if name.len() > MAX_NEW_NAME || name.split('/').any(|segment| segment.len() > MAX_NEW_SEGMENT) {
            return Err(format!(
                "its name may have {MAX_NEW_NAME} bytes, and {MAX_NEW_SEGMENT} in each part"
            ));
        }
        let bare = root.join(as_path(&self.name));
        let path = root.join(format!("{name}.git"));
        if bare
            .ancestors()
            .take_while(|dir| dir.starts_with(root))
            .any(|dir| Repository::in_or_at(dir).is_some())
        {
            return Err("it would lie inside another repository".into());
        }
        // A folder that appeared under a second spelling of the name could lead anywhere.
        let is_elsewhere = resolve_existing_part(&path).as_ref() != Some(&path);
        let nearest = path.ancestors().find(|place| place.symlink_metadata().is_ok());
        if is_elsewhere || nearest.is_none_or(|place| place == path || !place.is_dir()) {
            return Err("something else has that name".into());
        }
        Ok(path)
    }
}
