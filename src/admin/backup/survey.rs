//! What there is to copy under the root.
//!
//! `repository::survey` passes over what it cannot read, and over hidden folders, which are served all the same.
//! A backup must not take either for a deleted repository.

use super::folder::REPOSITORIES;
use super::{links, trash};
use crate::admin::check::describe_damage;
use crate::base::folder::entries;
use crate::base::scratch;
use crate::repository::{MAX_FOLDERS, Repository};
use anyhow::{Context, Result, bail, ensure};
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// A place is a path from the backup's folder, such as `repos/team/app.git`.
#[derive(Default)]
pub struct Survey {
    pub repositories: BTreeMap<PathBuf, Repository>,
    /// The folder of each deleted repository that can still be restored.
    pub trashed: BTreeMap<PathBuf, PathBuf>,
    /// The further names of repositories and folders, each with the place that it leads to.
    pub links: BTreeMap<PathBuf, PathBuf>,
    /// At these places it is unknown what there is, so the backup keeps what it has.
    pub unknown: Vec<PathBuf>,
    pub failures: Vec<(PathBuf, anyhow::Error)>,
}

struct Walk<'a> {
    survey: Survey,
    backup: &'a Path,
    root: &'a Path,
    /// The place of each real folder that has been seen.
    places: HashMap<PathBuf, PathBuf>,
    /// Each has a place and a path.
    folders: Vec<(PathBuf, PathBuf)>,
    /// Links and gitfiles wait until all folders are seen, so that each repository is copied under its own name.
    pointers: VecDeque<(PathBuf, PathBuf)>,
}

impl Survey {
    /// Both paths are canonical.
    pub fn of(root: &Path, backup: &Path) -> Result<Self> {
        let (folders, pointers) = (vec![(REPOSITORIES.into(), root.into())], VecDeque::new());
        let mut walk =
            Walk { survey: Self::default(), backup, root, places: HashMap::new(), folders, pointers };
        for _ in 0..MAX_FOLDERS {
            let (result, place, path) = if let Some((place, path)) = walk.folders.pop() {
                (walk.folder(&place, &path), place, path)
            } else if let Some((place, path)) = walk.pointers.pop_front() {
                (walk.pointer(&place, &path), place, path)
            } else {
                return Ok(walk.survey);
            };
            if let Err(error) = result {
                walk.survey.unknown.push(place);
                walk.survey.failures.push((path, error));
            }
        }
        bail!("there are more than {MAX_FOLDERS} folders under {}", root.display())
    }
}

impl Walk<'_> {
    fn folder(&mut self, place: &Path, path: &Path) -> Result<()> {
        ensure!(!path.starts_with(self.backup), "a link under the root leads into the backup");
        self.places.insert(path.into(), place.into());
        if trash::is_trashed(path) {
            self.survey.trashed.extend(trash::is_whole(path).then(|| (place.into(), path.into())));
            return Ok(());
        }
        let dot_git = path.join(".git");
        if let Some(repository) = Repository::at(&dot_git).or_else(|| Repository::at(path)) {
            if repository.common == path || repository.common == dot_git {
                let place = if repository.common == path { place.into() } else { place.join(".git") };
                self.add(place, repository);
            } else if repository.dir == path {
                self.pointers.push_back((place.into(), path.into()));
            } else {
                self.pointers.push_back((place.join(".git"), dot_git));
            }
            return Ok(());
        }
        // The look at the folder may have fallen into the middle of a rename.
        if let Some(damage) = describe_damage(&dot_git).or_else(|| describe_damage(path))
            && path.exists()
        {
            bail!("{damage}");
        }
        for entry in entries(path).context("cannot read it")? {
            let entry = entry?;
            let (name, kind) = (entry.file_name(), entry.file_type()?);
            if name == "lost+found"
                || name.as_bytes().starts_with(scratch::PREFIX.as_bytes())
                || is_uploads(&name)
            {
                continue;
            }
            if kind.is_dir() {
                self.folders.push((place.join(name), entry.path()));
            } else if kind.is_symlink() || Repository::at(&entry.path()).is_some() {
                self.pointers.push_back((place.join(name), entry.path()));
            }
        }
        Ok(())
    }

    /// `path` is a link, a gitfile, or the git directory of a linked work tree.
    fn pointer(&mut self, place: &Path, path: &Path) -> Result<()> {
        let repository = Repository::at(path);
        let target = match (&repository, path.canonicalize()) {
            (Some(repository), _) => repository.common.clone(),
            (None, Ok(target)) if target.is_dir() => target,
            (None, Err(error))
                if self.backup.join(place).symlink_metadata().is_ok_and(|copy| copy.is_dir()) =>
            {
                return Err(error).context("cannot follow this link");
            }
            (None, _) => return Ok(()),
        };
        if let Some(known) = self.places.get(&target) {
            self.survey.links.insert(place.into(), known.clone());
            return Ok(());
        }
        links::ensure_may_lead(path, &target)?;
        match repository {
            Some(repository) => self.add(place.into(), repository),
            None => {
                ensure!(!self.root.starts_with(&target), "it leads to a folder above the root; remove it");
                self.folders.push((place.into(), target));
            }
        }
        Ok(())
    }

    fn add(&mut self, place: PathBuf, repository: Repository) {
        self.places.insert(repository.common.clone(), place.clone());
        self.survey.repositories.insert(place, repository);
    }
}

/// LFS objects wait in such a folder for a push that has not come yet.
fn is_uploads(name: &std::ffi::OsStr) -> bool {
    name.as_bytes().starts_with(b".git-http-gate.uploads-")
}
