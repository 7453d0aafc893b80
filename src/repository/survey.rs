//! Finding all repositories under a root.

use super::{Repositories, Repository, Target, is_scratch, name_of};
use crate::config::Config;
use crate::git::shared_settings::SharedSettings;
use crate::request::failure::Failure;
use crate::request::variables::Variables;
use crate::request::{self, Location};
use std::collections::VecDeque;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// The folders that a survey of a whole site looks into.
pub const MAX_FOLDERS: usize = 1_000_000;

/// A folder or a link, by its path from the root.
struct Place {
    path: PathBuf,
    is_link: bool,
}

/// Up to `wanted` repositories under `root`, each with its path from there, out of the nearest `folders`
/// folders. Hidden folders and the insides of repositories are passed over.
pub fn survey(root: &Path, wanted: usize, folders: usize) -> Vec<(PathBuf, Repository)> {
    let Ok(root) = root.canonicalize() else { return Vec::new() };
    let mut found = Vec::new();
    let mut unvisited = VecDeque::from([Place { path: PathBuf::new(), is_link: false }]);
    for _ in 0..folders {
        let Some(place) = unvisited.pop_front().filter(|_| found.len() < wanted) else { break };
        match place.repository(&root) {
            Some(repository) => found.push((place.path, repository)),
            None => unvisited.extend(place.children(&root, folders - unvisited.len())),
        }
    }
    found
}

impl Place {
    /// `root` is canonical.
    fn repository(&self, root: &Path) -> Option<Repository> {
        let full: PathBuf = root.iter().chain(&self.path).collect();
        if self.is_link { Repository::in_or_at(&full) } else { Repository::in_or_at_canonical(full) }
    }

    fn children(&self, root: &Path, limit: usize) -> Vec<Self> {
        if self.is_link {
            return Vec::new();
        }
        let mut children = Vec::new();
        for entry in std::fs::read_dir(root.join(&self.path)).into_iter().flatten().flatten() {
            let (name, Ok(kind)) = (entry.file_name(), entry.file_type()) else { continue };
            if children.len() < limit && !kind.is_file() && !name.as_bytes().starts_with(b".") {
                children.push(Self { path: self.path.join(name), is_link: kind.is_symlink() });
            }
        }
        children.sort_by(|one, other| one.path.as_os_str().cmp(other.path.as_os_str()));
        children
    }
}

impl Repositories {
    /// What `keep` makes of each repository under `root` and its path from there, in no order. Each target
    /// is what [`Self::resolve`] gives for that path. Second names of a repository are passed over.
    pub fn map_all<T>(
        &self,
        root: &Path,
        variables: &Variables,
        config: &Config,
        keep: impl Fn(PathBuf, Target) -> Option<T>,
    ) -> Result<Vec<T>, Failure> {
        let unreadable = |error| {
            Failure::internal(
                "the repositories cannot be listed",
                format_args!("{}: {error}", root.display()),
            )
        };
        let real_root = std::fs::read_dir(root).and_then(|_| root.canonicalize()).map_err(unreadable)?;
        let export_all = request::exports_all(variables, config);
        let mut settings = SharedSettings::new(&self.0, variables, config);
        let (mut kept, mut indirect) = (Vec::new(), Vec::new());
        let mut seen = std::collections::HashSet::new();
        for (path, repository) in survey(&real_root, usize::MAX, MAX_FOLDERS) {
            let Some(inside) = lies_at(&repository, &real_root, &path) else {
                indirect.push(path);
                continue;
            };
            seen.insert(repository.common.clone().into_os_string());
            let target = Target {
                name: name_of(inside),
                is_under_root: true,
                path: root.join(&path),
                has_added_suffix: false,
                moved_from: None,
                is_exported: export_all || repository.is_marked_for_export(),
                settings: settings.get(&repository.dir, &repository.common),
                repository: Some(repository).filter(|found| !is_scratch(&found.common)),
                root: Some(real_root.clone()),
            };
            kept.extend(keep(path, target));
        }
        for path in indirect {
            let location = Location::under(root, &path, variables, config);
            let target = self.resolve(&location, variables, config);
            if target
                .repository
                .as_ref()
                .is_some_and(|found| seen.insert(found.common.clone().into_os_string()))
            {
                kept.extend(keep(path, target));
            }
        }
        Ok(kept)
    }
}

/// The git directory's path from `root`, unless a link or a gitfile leads from `path` to another place.
fn lies_at<'a>(repository: &'a Repository, root: &Path, path: &Path) -> Option<&'a Path> {
    let inside = repository.common.strip_prefix(root).ok()?;
    let is_there = inside == path || (inside.ends_with(".git") && inside.parent() == Some(path));
    is_there.then_some(inside)
}
