//! The paths that lead into a repository or out of it, and what a move would do to them.

use super::references::{self, ALTERNATES, References};
use crate::base::{durable, os};
use crate::repository::{MAX_FOLDERS, Repository, alternates, complete_survey, survey, trash};
use crate::request::variables::Variables;
use anyhow::{Context, Result, bail, ensure};
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

/// Returns the links under `root` that lead to `repository`. Fails if another repository needs it where it
/// is. `root` is canonical.
pub fn links_to(
    repository: &Repository,
    root: &Path,
    git: &Path,
    variables: &Variables,
) -> Result<Vec<PathBuf>> {
    ensure!(!repository.has_work_tree(), "it has a work tree");
    let folder = repository.common.as_path();
    ensure_no_trashed_borrower(root, |borrowed| borrowed.starts_with(folder))?;
    let mut links = Vec::new();
    for (path, other) in survey(root, usize::MAX, MAX_FOLDERS) {
        let shown = path.display();
        if other.common != folder {
            let unknown = || format!("{shown} may depend on it");
            let mut references = References::in_files(&other).with_context(unknown)?;
            if references::may_have_settings(&other) {
                references.add_settings(&other, git, variables).with_context(unknown)?;
            }
            if let Some(reference) = references.all.iter().find(|one| one.crossings(folder).enters) {
                ensure!(reference.name != ALTERNATES, borrows(&path));
                bail!(
                    "{} of {shown} leads into it; move what they share to a folder of its own",
                    reference.name
                );
            }
        } else if root.join(&path) != folder {
            ensure!(root.join(&path).is_symlink(), "{shown} is its work tree");
            links.push(root.join(path));
        }
    }
    Ok(links)
}

/// Fails if another repository under `root`, or one in the trash, needs the git or LFS objects of
/// `repository`. `root` is canonical.
pub fn ensure_not_borrowed(repository: &Repository, root: &Path) -> Result<()> {
    let own = [repository.object_folder(), lfs_folder(repository)].map(|folder| folder.canonicalize().ok());
    let is_own = |folder: &Path| own.iter().flatten().any(|own| own == folder);
    for (path, other) in complete_survey(root)? {
        if other.common == repository.common {
            continue;
        }
        let stores = object_stores(&other).with_context(|| format!("{} may depend on it", path.display()))?;
        if let Some(position) = stores.iter().position(|folder| is_own(folder)) {
            let is_linked =
                position == 0 || lfs_folder(&other).canonicalize().is_ok_and(|it| it == stores[position]);
            ensure!(is_linked, borrows(&path));
            bail!("{} shares its objects through a link; give each a copy of its own", path.display());
        }
    }
    ensure_no_trashed_borrower(root, is_own)
}

/// Returns the canonical folders in which `repository` finds git and LFS objects, its own `objects` first.
pub fn object_stores(repository: &Repository) -> Result<Vec<PathBuf>> {
    let of_git =
        alternates::object_folders(&repository.object_folder())?.into_iter().map(|folder| folder.path);
    Ok(of_git.chain(lfs_folder(repository).canonicalize()).collect())
}

fn lfs_folder(repository: &Repository) -> PathBuf {
    repository.common.join("lfs/objects")
}

fn borrows(borrower: &Path) -> String {
    format!(
        "{} borrows its objects; there, run `git repack -ad` and then remove {ALTERNATES}",
        borrower.display()
    )
}

fn ensure_no_trashed_borrower(root: &Path, is_ours: impl Fn(&Path) -> bool) -> Result<()> {
    for trashed in trash::all(root)?.into_iter().filter(trash::Trashed::is_whole) {
        let name = &trashed.record.name;
        ensure!(
            !trashed.record.borrowed.iter().any(|folder| is_ours(&root.join(folder))),
            "the deleted repository {name} borrows its objects; if that can go, run `repo purge {name}`"
        );
    }
    Ok(())
}

/// Fails if a path that `repository` depends on would lead elsewhere once it is at `to`. Returns what may
/// change all the same.
pub fn check_own_paths(
    repository: &Repository,
    to: &Path,
    git: &Path,
    variables: &Variables,
) -> Result<Vec<String>> {
    let folder = &repository.common;
    let mut references = References::in_files(repository)?;
    references.add_settings(repository, git, variables)?;
    for reference in &references.all {
        let (name, crossings) = (&reference.name, reference.crossings(folder));
        ensure!(
            !crossings.enters,
            "its {name} leads into it by its present name; use a path that does not hold that name"
        );
        ensure!(
            !crossings.leaves || folder.parent() == to.parent(),
            "its {name} leads out of it by a relative path; make that absolute"
        );
    }
    let effect = |key| format!("git's setting {key} goes by the path, and may start or stop applying");
    Ok(references.conditions.iter().map(effect).collect())
}

/// Makes or replaces `link` in one step. It is relative, so that it holds in a backup or a container too.
pub fn replace_link(link: &Path, to: &Path) -> Result<()> {
    let folder = link.parent().context("the link has no folder")?;
    let shared = folder.iter().zip(to).take_while(|(one, other)| one == other).count();
    let up: PathBuf = folder.iter().skip(shared).map(|_| "..").collect();
    let temporary = folder.join(format!(".link-{}", hex::encode(os::random::<8>())));
    symlink(up.join(to.iter().skip(shared).collect::<PathBuf>()), &temporary)?;
    fs::rename(&temporary, link).inspect_err(|_| drop(fs::remove_file(&temporary)))?;
    Ok(durable::sync(folder)?)
}
