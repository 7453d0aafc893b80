//! The paths that lead into a repository or out of it, and what a move would do to them.

use crate::base::os;
use crate::git::process;
use crate::repository::{MAX_FOLDERS, name_of, survey};
use crate::request::variables::{Variables, as_path};
use anyhow::{Context, Result, bail, ensure};
use bstr::ByteSlice;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Component, Path, PathBuf};
use std::process::Command;

/// The links under `root` that give the repository in `folder` further names. Fails if another repository
/// needs it where it is: git loses objects if their path leads nowhere. Both paths are canonical.
pub fn leading_to(folder: &Path, root: &Path) -> Result<Vec<PathBuf>> {
    ensure!(!folder.ends_with(".git") && !folder.join("worktrees").exists(), "it has a work tree");
    let own_name = name_of(folder.strip_prefix(root)?);
    let mut links = Vec::new();
    for (path, other) in survey(root, usize::MAX, MAX_FOLDERS) {
        let is_here = |place: &PathBuf| {
            other.common.join("objects").join(place).canonicalize().is_ok_and(|real| real.starts_with(folder))
        };
        ensure!(
            !alternates(&other.common).iter().any(is_here),
            "{} borrows its objects; there, run `git repack -ad` and then remove objects/info/alternates",
            path.display()
        );
        // `app -> app.git` is the old name itself, which is taken care of.
        if other.common == folder && name_of(&path) != own_name {
            ensure!(root.join(&path).is_symlink(), "{} is its work tree", path.display());
            links.push(root.join(path));
        }
    }
    Ok(links)
}

/// Fails if something in `folder` would lead to another place from another parent. Git skips hooks and
/// included files that are missing, so the repository would lose its guards unnoticed.
pub fn check_leading_out(folder: &Path, git: &Path, variables: &Variables) -> Result<()> {
    ensure!(
        alternates(folder).iter().all(|path| path.is_absolute()),
        "its objects/info/alternates has a relative path; make that absolute"
    );
    let refuse = |name: &str| bail!("its {name} leads out of it by a relative path; make that absolute");
    for inner in ["", "hooks", "lfs"].map(Path::new) {
        for entry in fs::read_dir(folder.join(inner)).into_iter().flatten().flatten() {
            if fs::read_link(entry.path()).is_ok_and(|target| leads_out(&inner.join(target))) {
                return refuse(&inner.join(entry.file_name()).to_string_lossy());
            }
        }
    }
    let mut command = Command::new(git);
    command.env_clear().envs(variables.iter()).env("GIT_DIR", folder).args(["config", "--list", "--null"]);
    for (key, value) in
        process::output(&mut command)?.split_str("\0").filter_map(|entry| entry.split_once_str("\n"))
    {
        let is_path = key == b"core.hookspath" || (key.starts_with(b"include") && key.ends_with(b".path"));
        if is_path && leads_out(as_path(value)) {
            return refuse(&key.to_str_lossy());
        }
    }
    Ok(())
}

fn leads_out(path: &Path) -> bool {
    let depth = path.components().try_fold(0_usize, |depth, part| match part {
        Component::ParentDir => depth.checked_sub(1),
        Component::Normal(_) => Some(depth + 1),
        _ => Some(depth),
    });
    path.is_relative() && depth.is_none()
}

fn alternates(git_dir: &Path) -> Vec<PathBuf> {
    let text = fs::read(git_dir.join("objects/info/alternates")).unwrap_or_default();
    let lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with(b"#"));
    lines.map(|line| as_path(line).to_owned()).collect()
}

/// Makes or replaces `link` in one step. It is relative, so that it holds in a backup or a container too.
pub fn point(link: &Path, to: &Path) -> Result<()> {
    let folder = link.parent().context("the link has no folder")?;
    let shared = folder.iter().zip(to).take_while(|(one, other)| one == other).count();
    let up: PathBuf = folder.iter().skip(shared).map(|_| "..").collect();
    let draft = folder.join(format!(".link-{}", hex::encode(os::random::<8>())));
    symlink(up.join(to.iter().skip(shared).collect::<PathBuf>()), &draft)?;
    Ok(fs::rename(&draft, link).inspect_err(|_| drop(fs::remove_file(&draft)))?)
}
