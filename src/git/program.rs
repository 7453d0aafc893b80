//! Finding the git to run.

use crate::base::stamp::{SourceFiles, Stamp};
use crate::config::Config;
use crate::request::variables::Variables;
use anyhow::{Context, ensure};
use rustix::fs::{Access, FileType, access};
use std::path::{Path, PathBuf};

/// Git is looked for here too, since some web servers pass no `PATH`.
const USUAL_PLACES: [&str; 3] = ["/usr/local/bin", "/usr/bin", "/bin"];

/// Returns the path by which this program was started, if it was installed as `git-http-backend`.
pub fn installed_as_backend() -> Option<PathBuf> {
    let path = PathBuf::from(std::env::args_os().next()?);
    path.ends_with("git-http-backend").then_some(path)
}

pub fn is_runnable(path: &Path, stamp: Stamp) -> bool {
    stamp.file_type() == Some(FileType::RegularFile) && access(path, Access::EXEC_OK).is_ok()
}

pub fn find(config: &Config, variables: &Variables, sources: &mut SourceFiles) -> anyhow::Result<PathBuf> {
    if let Some(git) = &config.git {
        let runnable = is_runnable(git, sources.watch(git));
        ensure!(runnable, "{} is not a program; mend `git` in the configuration", git.display());
        return Ok(git.clone());
    }
    let own_folder = installed_as_backend().and_then(|path| Some(path.parent()?.to_owned()));
    let search_path = variables.path("PATH").into_iter().flat_map(std::env::split_paths);
    (variables.path("GIT_EXEC_PATH").map(Path::to_owned).into_iter())
        .chain(own_folder)
        .chain(search_path)
        .chain(USUAL_PLACES.map(PathBuf::from))
        // Git starts inside a repository, where a relative path would mean something else.
        .filter(|folder| folder.is_absolute())
        .map(|folder| folder.join("git"))
        .find(|git| is_runnable(git, sources.watch(git)))
        .context("git was not found; install it, or set `git` in the configuration")
}
