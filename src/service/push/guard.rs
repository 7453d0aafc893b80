//! Refusing rewinds and unwanted content, which show only once the objects have arrived.
//!
//! For one push, git takes its hooks from a scratch folder where each is a link to this program. As
//! `pre-receive`, it tests the updates that must be fast-forwards, and what the push brings; then it
//! becomes the repository's own hook.
//!
//! Git reaches the folder and the program through inherited descriptors: it skips a hook that it
//! cannot find, and a name could vanish in an upgrade or with a killed gate.
//!
//! Hooks from git's configuration run before that one, and even after a hook has declined. So each is
//! replaced by a link too, and whichever link git runs first does the test.
//!
//! Git's clean-up outlives the push and the folder, and must still ask the repository's `pre-auto-gc`.
//! So the setting comes from a file that the test removes, and git's later children never see it.

use super::commands::Commands;
use super::content::{ChangesUnderLock, Checks, Objection};
use super::report::Rejection;
use super::rewinds;
use super::site_hooks::SiteHooks;
use crate::base::lock::FileLock;
use crate::base::log::to_stderr;
use crate::base::os::{self, DESCRIPTORS};
use crate::base::scratch::Scratch;
use crate::git::command::{CONFIG_PARAMETERS, GitCommand};
use crate::job::Job;
use crate::repository::{RENAMED, Repository};
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::request::variables::as_path;
use anyhow::{Context, ensure};
use bstr::ByteSlice;
use rustix::fs::{Access, access};
use std::collections::HashSet;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::Duration;

const CHECK: &str = "pre-receive";
/// Git runs this hook only after it has moved refs.
const AFTER_UPDATE: &str = "post-receive";

// The scratch folder's contents.
const SETTINGS: &str = "config";
const HOOKS: &str = "hooks";
const OWN_HOOKS: &str = "own-hooks";
/// With a number: in [`HOOKS`] the link for a configured hook, and beside that folder its command.
const CONFIGURED: &str = "configured-";
const GIT: &str = "git";
const REPOSITORY: &str = "repository";
/// Is there once the push has passed every check.
const PASSED: &str = "passed";
/// Lines of `number old new`, as [`rewinds::find`] takes them.
const FORWARD_ONLY: &str = "forward-only";
/// The numbers of those that are no fast-forwards.
const REWOUND: &str = "rewound";
/// The [`Checks`] on content, if any apply, and their [`Objection`], as JSON.
const CONTENT: &str = "content";
const OBJECTION: &str = "objection";
/// The pusher's [`ChangesUnderLock`], as JSON, if there are any.
const OWN_CHANGES: &str = "own-changes";

pub struct Guard {
    scratch: Scratch,
    refusals: Vec<(usize, Failure)>,
}

/// The setting that points git to our hooks, as git passes it on in [`CONFIG_PARAMETERS`].
fn redirection(folder: &Path) -> String {
    format!("'include.path'='{}'", folder.join(SETTINGS).display())
}

impl Guard {
    /// Makes `git` hold the updates in `refusals` to fast-forwards.
    pub fn install(
        job: &Job,
        repository: &Repository,
        commands: &Commands,
        refusals: Vec<(usize, Failure)>,
        git: GitCommand,
    ) -> Result<(Self, GitCommand), Failure> {
        let line = |(number, _): &(usize, Failure)| {
            let update = &commands.updates[*number];
            format!("{number} {} {}\n", update.old, update.new)
        };
        let prepared = prepare(job, repository, &refusals.iter().map(line).collect::<String>(), git);
        let cannot = |error| Failure::internal("the server cannot check this push for rewinds", error);
        let (scratch, git) = prepared.map_err(cannot)?;
        Ok((Self { scratch, refusals }, git))
    }

    /// Has it check what the push brings as well.
    pub fn add(&self, checks: &Checks) -> Result<(), Failure> {
        let write = || fs::write(self.scratch.path().join(CONTENT), serde_json::to_vec(checks)?);
        write().map_err(|error| Failure::internal("the server cannot check what this push brings", error))
    }

    /// After git has ended: our reasons, if it was our check that declined the push.
    pub fn rejection(mut self, commands: &Commands, exchange: &mut Exchange) -> Option<Rejection> {
        if let Ok(text) = fs::read(self.scratch.path().join(OBJECTION)) {
            return Some(serde_json::from_slice::<Objection>(&text).ok()?.into_rejection(exchange));
        }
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
    mut git: GitCommand,
) -> anyhow::Result<(Scratch, GitCommand)> {
    let asked = SiteHooks::ask(job, repository)?;
    let parent = job.request.temporary_folder();
    let scratch = Scratch::new(&parent).with_context(|| format!("cannot write to {}", parent.display()))?;
    let at = |name: &str| scratch.path().join(name);

    let program = os::open_own_program().context("cannot open /proc/self/exe; mount /proc")?;
    access(format!("{DESCRIPTORS}/{}", program.as_raw_fd()), Access::EXEC_OK)
        .context("cannot run /proc/self/exe")?;
    let program = git.pass_on(program);

    fs::write(at(FORWARD_ONLY), forward_only)?;
    symlink(&job.allowed.settings.program, at(GIT))?;
    symlink(&repository.dir, at(REPOSITORY))?;
    fs::create_dir(at(HOOKS))?;
    symlink(&program, at(HOOKS).join(CHECK))?;

    let own = SiteHooks::from_answer(asked, job, repository)?;
    symlink(&own.folder, at(OWN_HOOKS))?;
    // Some hooks change what git does by merely being there, so only those that are there get a link.
    for name in OTHER_HOOKS {
        if access(own.folder.join(name), Access::EXEC_OK).is_ok() {
            symlink(&program, at(HOOKS).join(name))?;
        }
    }
    let configured = |number: usize| format!("{CONFIGURED}{number}");
    for (number, (_, command)) in own.commands().enumerate() {
        fs::write(at(&configured(number)), command)?;
        symlink(&program, at(HOOKS).join(configured(number)))?;
    }

    let folder = git.pass_on(scratch.descriptor()?);
    let hooks = folder.join(HOOKS);
    fs::write(at(SETTINGS), own.redirected(&hooks, |number| hooks.join(configured(number))))?;
    // An argument, because the last `-c` wins over the environment and over a wrapper's own.
    let git = git.config("include.path", folder.join(SETTINGS));
    // If a wrapper around git closes the descriptors, `-C` fails, and the push with it.
    Ok((scratch, git.option("-C", folder)))
}

/// Those that `git receive-pack` itself runs.
const OTHER_HOOKS: [&str; 6] =
    ["update", "proc-receive", "reference-transaction", "push-to-checkout", AFTER_UPDATE, "post-update"];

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
    let is_configured = name.as_os_str().as_bytes().starts_with(CONFIGURED.as_bytes());
    if (is_configured || name == Path::new(CHECK)) && !check_once(folder)? {
        return Ok(ExitCode::FAILURE);
    }
    if name == Path::new(AFTER_UPDATE) {
        // Without the record, merges go by dates, so a failure is no reason to skip the site's hook.
        let _ = record_own_changes(folder);
    }
    let command = if is_configured {
        Some(in_shell(&fs::read(folder.join(name))?))
    } else {
        let own = fs::read_link(folder.join(OWN_HOOKS))?.join(name);
        access(&own, Access::EXEC_OK).is_ok().then(|| Command::new(own))
    };
    // Locks and hooks were looked for by the repository's path, where a rename would have left none. Git
    // runs hooks in the git directory, wherever that is by now.
    ensure!(fs::canonicalize(folder.join(REPOSITORY)).ok() == Some(fs::canonicalize(".")?), RENAMED);
    let Some(mut command) = command else { return Ok(ExitCode::SUCCESS) };
    let parameters = std::env::var_os(CONFIG_PARAMETERS).unwrap_or_default();
    match parameters.as_bytes().replace(redirection(folder), "").trim_ascii() {
        b"" => command.env_remove(CONFIG_PARAMETERS),
        others => command.env(CONFIG_PARAMETERS, as_path(others)),
    };
    Err(command.args(std::env::args_os().skip(1)).exec())
        .context(format!("cannot run the {} hook", name.display()))
}

/// A configured hook's command as git runs it: by the shell, followed by the hook's arguments if any.
fn in_shell(script: &[u8]) -> Command {
    let arguments = if std::env::args_os().len() > 1 { r#" "$@""# } else { "" };
    let mut shell = Command::new("/bin/sh");
    shell.arg("-c").arg(as_path(&[script, arguments.as_bytes()].concat())).arg(as_path(script));
    shell
}

/// Whether the push may go on. The first hook to ask finds out, and any that git runs beside it wait;
/// `limits.run_time` bounds that.
fn check_once(folder: &Path) -> anyhow::Result<bool> {
    let _lock =
        FileLock::acquire(File::options().write(true).open(folder.join(FORWARD_ONLY))?, Duration::MAX)?;
    match fs::remove_file(folder.join(SETTINGS)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(folder.join(PASSED).exists()),
        removed => removed?,
    }
    let has_passed = check(folder)?;
    if has_passed {
        File::create(folder.join(PASSED))?;
    }
    Ok(has_passed)
}

/// Runs inside git's quarantine. The reasons for a refusal are left in `folder`, for the gate.
fn check(folder: &Path) -> anyhow::Result<bool> {
    let git = fs::read_link(folder.join(GIT))?;
    let updates = fs::read_to_string(folder.join(FORWARD_ONLY))?;
    let rewound = rewinds::find(&git, &updates).context("cannot check for rewinds")?;
    if !rewound.is_empty() {
        fs::write(folder.join(REWOUND), rewound)?;
        return Ok(false);
    }
    let checks: Checks = match fs::read(folder.join(CONTENT)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(true),
        text => serde_json::from_slice(&text?)?,
    };
    match checks.run(&git) {
        Ok(changes) => record_after_update(folder, &changes).map(|()| true),
        Err(objection) => {
            fs::write(folder.join(OBJECTION), serde_json::to_vec(&objection)?)?;
            Ok(false)
        }
    }
}

/// The site's hooks, or git itself, may still refuse the refs that bring `changes`.
fn record_after_update(folder: &Path, changes: &ChangesUnderLock) -> anyhow::Result<()> {
    if changes.is_empty() {
        return Ok(());
    }
    fs::write(folder.join(OWN_CHANGES), serde_json::to_vec(changes)?)?;
    let hooks = folder.join(HOOKS);
    match symlink(fs::read_link(hooks.join(CHECK))?, hooks.join(AFTER_UPDATE)) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error.into()),
        _ => Ok(()),
    }
}

fn record_own_changes(folder: &Path) -> anyhow::Result<()> {
    let changes: ChangesUnderLock = serde_json::from_slice(&fs::read(folder.join(OWN_CHANGES))?)?;
    changes.record_accepted(&fs::read_link(folder.join(GIT))?)
}
