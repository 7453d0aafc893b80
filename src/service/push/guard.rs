//! Refusing rewinds, which show only once the objects have arrived.
//!
//! For one push, git takes its hooks from a scratch folder where each is a link to this program. As
//! `pre-receive`, it tests the updates that must be fast-forwards; then it becomes the repository's own
//! hook. Git reaches the folder and the program through inherited descriptors: it skips a hook that it
//! cannot find, and a name could vanish in an upgrade or with a killed gate.
//!
//! Git's clean-up outlives the push and the folder, and must still ask the repository's `pre-auto-gc`.
//! So the setting comes from a file that `pre-receive` removes, and git's later children never see it.

use super::commands::Commands;
use super::report::Rejection;
use crate::base::log::to_stderr;
use crate::base::os::{self, DESCRIPTORS};
use crate::base::scratch::Scratch;
use crate::git::process;
use crate::repository::Repository;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::request::variables::as_path;
use crate::service::job::Job;
use anyhow::Context;
use bstr::ByteSlice;
use rustix::fs::{Access, Mode, OFlags, access};
use std::collections::HashSet;
use std::fs;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};

const PARAMETERS: &str = "GIT_CONFIG_PARAMETERS";
const CHECK: &str = "pre-receive";

// The scratch folder's contents.
const SETTINGS: &str = "config";
const HOOKS: &str = "hooks";
const OWN_HOOKS: &str = "own-hooks";
const GIT: &str = "git";
/// Lines of `number old new`.
const FORWARD_ONLY: &str = "forward-only";
/// The numbers of those that are no fast-forwards.
const REWOUND: &str = "rewound";

pub struct Guard {
    scratch: Scratch,
    refusals: Vec<(usize, Failure)>,
}

/// The setting that points git to our hooks, as git passes it on in [`PARAMETERS`].
fn redirection(folder: &Path) -> String {
    format!("'include.path'='{}'", folder.join(SETTINGS).display())
}

impl Guard {
    /// Makes `git`, which has no subcommand yet, hold the updates in `refusals` to fast-forwards.
    pub fn install(
        job: &Job,
        repository: &Repository,
        commands: &Commands,
        refusals: Vec<(usize, Failure)>,
        git: &mut Command,
    ) -> Result<Self, Failure> {
        let line = |(number, _): &(usize, Failure)| {
            format!("{number} {} {}\n", commands.updates[*number].old, commands.updates[*number].new)
        };
        let scratch = prepare(job, repository, &refusals.iter().map(line).collect::<String>(), git);
        let cannot = |error| Failure::internal("the server cannot check this push for rewinds", error);
        Ok(Self { scratch: scratch.map_err(cannot)?, refusals })
    }

    /// After git has ended: our reasons, if it was our check that declined the push.
    pub fn rejection(mut self, commands: &Commands, exchange: &mut Exchange) -> Option<Rejection> {
        let text = fs::read_to_string(self.scratch.path().join(REWOUND)).ok()?;
        let rewound: HashSet<usize> = text.lines().filter_map(|line| line.parse().ok()).collect();
        self.refusals.retain(|(number, _)| rewound.contains(number));
        (!self.refusals.is_empty()).then(|| Rejection::of_some(commands, self.refusals, exchange))
    }
}

fn prepare(
    job: &Job,
    repository: &Repository,
    forward_only: &str,
    git: &mut Command,
) -> anyhow::Result<Scratch> {
    let own = process::output(job.git(repository).args(["rev-parse", "--git-path", "hooks"]))?;
    let own = repository.dir.join(as_path(own.strip_suffix(b"\n").unwrap_or(&own)));
    let parent = job.request.variables.path("TMPDIR").map_or_else(std::env::temp_dir, Into::into);
    let scratch = Scratch::new(&parent).with_context(|| format!("cannot write to {}", parent.display()))?;
    let at = |name: &str| scratch.path().join(name);

    let program = rustix::fs::open("/proc/self/exe", OFlags::PATH | OFlags::CLOEXEC, Mode::empty());
    let program = program.context("cannot open /proc/self/exe; mount /proc")?;
    access(format!("{DESCRIPTORS}/{}", program.as_raw_fd()), Access::EXEC_OK)
        .context("cannot run /proc/self/exe")?;
    let program = os::pass_on(git, program);

    fs::write(at(FORWARD_ONLY), forward_only)?;
    symlink(&job.allowed.settings.program, at(GIT))?;
    symlink(&own, at(OWN_HOOKS))?;
    fs::create_dir(at(HOOKS))?;
    symlink(&program, at(HOOKS).join(CHECK))?;
    // Some hooks change what git does by merely being there, so only those that are there get a link.
    for name in OTHER_HOOKS.into_iter().filter(|name| access(own.join(name), Access::EXEC_OK).is_ok()) {
        symlink(&program, at(HOOKS).join(name))?;
    }

    let folder = scratch.share_with(git)?;
    // A push that fails before `pre-receive` leaves the file in place, and then gets no clean-up.
    fs::write(
        at(SETTINGS),
        format!("[core]\nhooksPath = {}\n[gc]\nauto = 0\n", folder.join(HOOKS).display()),
    )?;
    // An argument, because the last `-c` wins over the environment and over a wrapper's own.
    git.arg("-c").arg(format!("include.path={}", folder.join(SETTINGS).display()));
    // If a wrapper around git closes the descriptors, `-C` fails, and the push with it.
    git.arg("-C").arg(folder);
    Ok(scratch)
}

/// Those that `git receive-pack` itself runs.
const OTHER_HOOKS: [&str; 6] =
    ["update", "proc-receive", "reference-transaction", "push-to-checkout", "post-receive", "post-update"];

/// If git started this program as one of the guard's hooks, does that hook's work.
pub fn run_as_hook() -> Option<ExitCode> {
    let path = PathBuf::from(std::env::args_os().next()?);
    let folder = path.parent().filter(|hooks| hooks.ends_with(HOOKS))?.parent()?;
    (folder.parent()? == Path::new(DESCRIPTORS)).then(|| {
        hook(folder, path.file_name().unwrap_or_default().as_ref()).unwrap_or_else(|error| {
            to_stderr(&format!("git-http-gate: {error:#}"));
            ExitCode::FAILURE
        })
    })
}

fn hook(folder: &Path, name: &Path) -> anyhow::Result<ExitCode> {
    if name == Path::new(CHECK) {
        fs::remove_file(folder.join(SETTINGS))?;
        let rewound = rewinds(folder).context("cannot check for rewinds")?;
        if !rewound.is_empty() {
            fs::write(folder.join(REWOUND), rewound)?;
            return Ok(ExitCode::FAILURE);
        }
    }
    let own = fs::read_link(folder.join(OWN_HOOKS))?.join(name);
    if access(&own, Access::EXEC_OK).is_err() {
        return Ok(ExitCode::SUCCESS);
    }
    let mut command = Command::new(own);
    let parameters = std::env::var_os(PARAMETERS).unwrap_or_default();
    match parameters.as_bytes().replace(redirection(folder), "").trim_ascii() {
        b"" => command.env_remove(PARAMETERS),
        others => command.env(PARAMETERS, as_path(others)),
    };
    Err(command.args(std::env::args_os().skip(1)).exec())
        .context(format!("cannot run the {} hook", name.display()))
}

/// Runs inside git's quarantine, where the new objects can be seen. What git cannot show to be a
/// fast-forward counts as a rewind.
fn rewinds(folder: &Path) -> anyhow::Result<String> {
    let (git, mut rewound) = (fs::read_link(folder.join(GIT))?, String::new());
    for line in fs::read_to_string(folder.join(FORWARD_ONLY))?.lines() {
        let (number, ids) = line.split_once(' ').context("the list of updates is damaged")?;
        let mut command = Command::new(&git);
        // A writer could otherwise push a replacement that gives any commit any parents.
        command.env("GIT_NO_REPLACE_OBJECTS", "1").args(["-c", "core.useReplaceRefs=false"]);
        command.args(["merge-base", "--is-ancestor"]).args(ids.split(' '));
        if !command.stdin(Stdio::null()).stderr(Stdio::null()).status()?.success() {
            rewound.extend([number, "\n"]);
        }
    }
    Ok(rewound)
}
