//! Asking git whether a repository has the objects that its refs need, for `check --objects` and `backup`.
//!
//! `git fsck` would also fail for old commits that are only badly formed, which nobody can mend.

use crate::config::Config;
use crate::git::GitCommand;
use crate::git::process::{self, Process};
use crate::repository::tips;
use crate::request::variables::Variables;
use anyhow::{Context, Result, bail};
use bstr::{BString, ByteSlice};
use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::path::Path;

pub struct ObjectTester<'a> {
    pub program: &'a Path,
    pub variables: &'a Variables,
    pub config: &'a Config,
}

impl ObjectTester<'_> {
    /// Returns a git that no variable points at other objects or refs, and that contacts nothing.
    pub fn git(&self) -> GitCommand {
        let kept = ["PATH", "HOME", "XDG_CONFIG_HOME", "GIT_EXEC_PATH", "GIT_CONFIG_NOSYSTEM"];
        let kept = kept.into_iter().filter_map(|name| Some((name, self.variables.path(name)?)));
        // An empty list of protocols stops the fetch of a missing object in gits that know no other switch.
        let environment = kept.chain([("GIT_ALLOW_PROTOCOL", Path::new(""))]);
        let git = GitCommand::new(self.program, environment).without_replacements().without_lazy_fetch();
        // The commit graph would answer for a commit that is missing.
        git.config("core.commitGraph", "false").config("core.fsmonitor", "false")
    }

    /// Returns what the refs point to, each once.
    pub fn tips(&self, git_dir: &Path) -> Result<Vec<BString>> {
        let mut tips = BTreeSet::new();
        let mut git =
            self.git().in_repository(git_dir).subcommand(["for-each-ref", "--format=%(objectname)"]);
        process::for_each_line(&mut git, b"", |id| {
            tips.insert(id.into());
            ControlFlow::Continue(())
        })?;
        Ok(Vec::from_iter(tips))
    }

    /// Returns those of `ids` that the repository has.
    pub fn those_in(&self, git_dir: &Path, ids: &[BString]) -> Result<Vec<BString>> {
        let ids = ids.iter().filter_map(|id| id.to_str().ok());
        let types = tips::types(&|| self.git().in_repository(git_dir), ids)?;
        Ok(types.into_keys().map(BString::from).collect())
    }

    /// Fails if an object is missing that a ref or a kept tip leads to. The content of files is not read.
    pub fn ensure_all_present(&self, git_dir: &Path) -> Result<()> {
        self.walk(git_dir, "--objects", &[])
    }

    /// Also fails if an object does not match its id, but passes over all that `known` leads to.
    pub fn ensure_intact(&self, git_dir: &Path, known: &[BString]) -> Result<()> {
        self.walk(git_dir, "--verify-objects", known)
    }

    fn walk(&self, git_dir: &Path, option: &str, known: &[BString]) -> Result<()> {
        // A partial clone is meant to lack some objects. `--missing` would also let a ref without its tip pass.
        let words =
            ["rev-list", option, "--exclude-promisor-objects", "--quiet", "--all", "--reflog", "--stdin"];
        let mut git = self.git().in_repository(git_dir).subcommand(words);
        let mut git = Process::spawn_with_input(&mut git, &as_excluded(known)).context("cannot run git")?;
        let (_, exit) = git
            .communicate(&[], 0, self.config.limits.run_time.0)?
            .context("git took longer than limits.run_time to test its objects")?;
        // Git reports some damage and still exits with 0. Of the reflogs, only those of kept tips must be whole.
        let is_damage =
            |line: &&[u8]| line.starts_with(b"error: ") || line.starts_with(b"warning: reflog of 'KEPT_");
        match exit.stderr.lines().find(is_damage) {
            _ if !exit.status.success() => bail!("it is damaged: {}", exit.cause()),
            Some(error) => bail!("it is damaged: {}", error.as_bstr()),
            None => Ok(()),
        }
    }
}

/// Returns the lines that tell `git rev-list --stdin` to pass over what `ids` lead to.
fn as_excluded(ids: &[BString]) -> Vec<u8> {
    ids.iter().flat_map(|id| [&b"^"[..], id, b"\n"]).flatten().copied().collect()
}
