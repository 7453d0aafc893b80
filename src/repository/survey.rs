//! Finding all repositories under a root.

use super::{Repositories, Repository, Target, is_scratch, name_of};
use crate::base::folder::entries;
use crate::config::Config;
use crate::git::shared_settings::SharedSettings;
use crate::request::failure::Failure;
use crate::request::variables::Variables;
use crate::request::{self, Location};
use anyhow::Context;
use std::collections::{HashSet, VecDeque};
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::thread;

/// A survey of a whole site looks into no more folders than this.
pub const MAX_FOLDERS: usize = 1_000_000;
/// Fewer folders than this are not worth a thread.
const MIN_FOLDERS_PER_THREAD: usize = 200;
const MAX_THREADS: usize = 4;

/// A folder or a link, by its path from the root.
struct Candidate {
    path: PathBuf,
    is_link: bool,
}

/// Finds up to `wanted` repositories in the `folders` folders nearest to `root`, each with its path
/// from there. Hidden folders and the insides of repositories are passed over.
pub fn survey(root: &Path, wanted: usize, folders: usize) -> Vec<(PathBuf, Repository)> {
    let Ok(root) = root.canonicalize() else { return Vec::new() };
    let mut found = Vec::new();
    let mut unvisited = VecDeque::from([Candidate { path: PathBuf::new(), is_link: false }]);
    let mut room = folders;
    while let count @ 1.. = unvisited.len().min(room).min(wanted - found.len()) {
        room -= count;
        let candidates: Vec<Candidate> = unvisited.drain(..count).collect();
        let vacant = folders - unvisited.len();
        for Findings { repositories, children } in
            map_in_parallel(&candidates, |part| look_into(part, &root, vacant))
        {
            found.extend(repositories);
            unvisited.extend(children.into_iter().take(folders - unvisited.len()));
        }
    }
    found
}

/// Finds every repository under `root`, also in hidden folders, or fails. This is for a caller that must not
/// miss one. The gate's own folders are passed over. `root` is canonical.
pub fn complete_survey(root: &Path) -> anyhow::Result<Vec<(PathBuf, Repository)>> {
    let (mut found, mut unvisited) = (Vec::new(), vec![Candidate { path: PathBuf::new(), is_link: false }]);
    for _ in 0..MAX_FOLDERS {
        let Some(candidate) = unvisited.pop() else { return Ok(found) };
        if let Some(repository) = candidate.repository(root) {
            found.push((candidate.path, repository));
        } else if !candidate.is_link {
            let folder = root.join(&candidate.path);
            let unreadable = || format!("cannot tell which repositories {} holds", folder.display());
            for entry in entries(&folder).with_context(unreadable)? {
                let entry = entry.with_context(unreadable)?;
                let (path, kind) = (candidate.path.join(entry.file_name()), entry.file_type()?);
                if (kind.is_dir() || kind.is_symlink()) && !is_scratch(&path) && !path.ends_with("lost+found")
                {
                    unvisited.push(Candidate { path, is_link: kind.is_symlink() });
                }
            }
        }
    }
    anyhow::bail!("{} has more than {MAX_FOLDERS} folders", root.display())
}

/// What some places have turned out to hold.
#[derive(Default)]
struct Findings {
    repositories: Vec<(PathBuf, Repository)>,
    /// These lie in the places that are no repositories.
    children: Vec<Candidate>,
}

fn look_into(candidates: &[Candidate], root: &Path, max_children: usize) -> Findings {
    let mut findings = Findings::default();
    for candidate in candidates {
        match candidate.repository(root) {
            Some(repository) => findings.repositories.push((candidate.path.clone(), repository)),
            None => {
                findings.children.extend(candidate.children(root, max_children - findings.children.len()))
            }
        }
    }
    findings
}

/// Runs `work` on parts of `items`, and returns the results in order. A survey's time goes to
/// system calls, so a long list is shared among the cores.
fn map_in_parallel<'a, T: Sync, U: Send>(items: &'a [T], work: impl Fn(&'a [T]) -> U + Sync) -> Vec<U> {
    if items.len() <= MIN_FOLDERS_PER_THREAD {
        return vec![work(items)];
    }
    let threads = thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS);
    let parts: Vec<&[T]> = items.chunks(items.len().div_ceil(threads).max(MIN_FOLDERS_PER_THREAD)).collect();
    let work = &work;
    thread::scope(|scope| {
        let start = |&part| (part, thread::Builder::new().spawn_scoped(scope, move || work(part)));
        let others: Vec<_> = parts[1..].iter().map(start).collect();
        let mut results = vec![work(parts[0])];
        for (part, started) in others {
            results.push(match started {
                Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
                Err(_) => work(part),
            });
        }
        results
    })
}

impl Candidate {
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
    /// Calls `keep` for each repository under `root` with its path from there, in no order. Each
    /// target is what [`Self::resolve`] gives for that path. Second names of a repository are
    /// passed over.
    pub fn map_all<T: Send>(
        &self,
        root: &Path,
        variables: &Variables,
        config: &Config,
        keep: impl Fn(PathBuf, Target) -> Option<T> + Sync,
    ) -> Result<Vec<T>, Failure> {
        let unreadable = |error| {
            Failure::internal(
                "the repositories cannot be listed",
                format_args!("{}: {error}", root.display()),
            )
        };
        let real_root = std::fs::read_dir(root).and_then(|_| root.canonicalize()).map_err(unreadable)?;
        let export_all = request::exports_all(variables, config);
        let all = survey(&real_root, usize::MAX, MAX_FOLDERS);
        let parts = map_in_parallel(&all, |part| {
            let mut settings = SharedSettings::new(&self.0, variables, config);
            let (mut kept, mut direct, mut indirect) = (Vec::new(), Vec::new(), Vec::new());
            for (path, repository) in part {
                let Some(inside) = direct_path(repository, &real_root, path) else {
                    indirect.push(path);
                    continue;
                };
                direct.push(repository.common.as_os_str());
                let target = Target {
                    name: name_of(inside),
                    is_under_root: true,
                    path: root.join(path),
                    has_added_suffix: false,
                    moved_from: None,
                    is_exported: export_all || repository.is_marked_for_export(),
                    settings: settings.get(&repository.dir, &repository.common),
                    repository: (!is_scratch(&repository.common)).then(|| repository.clone()),
                    root: Some(real_root.clone()),
                };
                kept.extend(keep(path.clone(), target));
            }
            (kept, direct, indirect)
        });
        let (mut kept, mut direct, mut indirect) = (Vec::new(), Vec::new(), Vec::new());
        for (more_kept, more_direct, more_indirect) in parts {
            kept.extend(more_kept);
            direct.extend(more_direct);
            indirect.extend(more_indirect);
        }
        if indirect.is_empty() {
            return Ok(kept);
        }

        let mut seen: HashSet<OsString> = direct.into_iter().map(Into::into).collect();
        for path in indirect {
            let target = self.resolve(&Location::under(root, path, variables, config), variables, config);
            if target.repository.as_ref().is_some_and(|found| seen.insert(found.common.clone().into())) {
                kept.extend(keep(path.clone(), target));
            }
        }
        Ok(kept)
    }
}

/// Returns the git directory's path from `root`, unless a link or a gitfile leads from `path` to
/// another place.
fn direct_path<'a>(repository: &'a Repository, root: &Path, path: &Path) -> Option<&'a Path> {
    let inside = repository.common.strip_prefix(root).ok()?;
    let is_there = inside == path || (inside.ends_with(".git") && inside.parent() == Some(path));
    is_there.then_some(inside)
}
