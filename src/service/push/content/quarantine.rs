//! Asking git about a push whose objects it holds apart, from inside `pre-receive`.
//!
//! These gits belong to the process group of `git receive-pack`, so `limits.run_time` bounds them.

use crate::git::GitCommand;
use crate::git::reachability::reachable;
use crate::lfs::pointer::{Pointer, for_each_pointer};
use anyhow::{Context, Result, ensure};
use bstr::ByteSlice;
use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

pub struct Quarantine<'a> {
    program: &'a Path,
    tips: &'a [String],
    pub folder: PathBuf,
}

impl<'a> Quarantine<'a> {
    pub fn enter(program: &'a Path, tips: &'a [String]) -> Result<Self> {
        let folder = std::env::var_os("GIT_QUARANTINE_PATH").context("git has made no quarantine")?;
        Ok(Self { program, tips, folder: folder.into() })
    }

    /// This git's errors are dropped: they would reach the pusher, with the server's paths in them.
    pub fn git(&self, arguments: &[&str]) -> Command {
        let mut git = GitCommand::inheriting(self.program).without_replacements().subcommand(arguments);
        git.env("GIT_LITERAL_PATHSPECS", "1");
        git.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null());
        git
    }

    /// This git sees only the objects that the repository had before the push.
    pub fn git_outside(&self) -> GitCommand {
        GitCommand::inheriting(self.program)
            .without_replacements()
            .with_object_folder(&self.folder.join(".."))
    }

    /// Returns those of `commits` that a ref led to before the push.
    pub fn already_reachable<'c>(&self, commits: impl Iterator<Item = &'c str>) -> Result<BTreeSet<String>> {
        reachable(|| self.git_outside(), commits)
    }

    /// Runs `git rev-list` on what no ref leads to yet. Where commit dates are out of order it
    /// lists some old commits too, which [`Self::already_reachable`] tells apart.
    pub fn list_new(&self, option: &str) -> Result<StreamingGit> {
        let mut git = self.git(&["rev-list", option, "--stdin", "--not", "--all"]);
        let mut list = StreamingGit::start("rev-list", git.stdin(Stdio::piped()))?;
        // It reads all of its input before it writes.
        list.send(&(self.tips.join("\n") + "\n"))?;
        list.child.stdin = None;
        Ok(list)
    }

    /// Calls `visit` with each LFS pointer that the new commits add, and with one of its paths.
    pub fn for_each_new_pointer(&self, visit: impl FnMut(Pointer, &[u8]) -> Result<()>) -> Result<()> {
        for_each_pointer(|arguments| self.git(arguments), self.tips, &["--not", "--all"], visit)
    }
}

/// A git whose output is read as it comes. Dropping it stops it.
pub struct StreamingGit {
    name: &'static str,
    child: Child,
    pub output: BufReader<ChildStdout>,
}

impl StreamingGit {
    pub fn start(name: &'static str, git: &mut Command) -> Result<Self> {
        let mut child = git.spawn().with_context(|| format!("cannot run git {name}"))?;
        let output = BufReader::new(child.stdout.take().context("git has no stdout")?);
        Ok(Self { name, child, output })
    }

    pub fn send(&mut self, text: &str) -> Result<()> {
        let input = self.child.stdin.as_mut().context("git has no stdin")?;
        input.write_all(text.as_bytes()).with_context(|| format!("cannot write to git {}", self.name))
    }

    /// Returns `None` only if git has ended with success.
    pub fn next_line(&mut self) -> Result<Option<String>> {
        let mut line = Vec::new();
        if self.output.read_until(b'\n', &mut line)? > 0 {
            return Ok(Some(line.strip_suffix(b"\n").unwrap_or(&line).to_str_lossy().into_owned()));
        }
        let status = self.child.wait()?;
        ensure!(status.success(), "git {} ended with {status}; the push may lack objects", self.name);
        Ok(None)
    }
}

impl Drop for StreamingGit {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
