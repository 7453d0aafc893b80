//! The guard as git runs it: a second process of this program, started by a link in the hooks folder.

use super::files::*;
use super::keep::{Findings, KeepOutcome, KeepRequest};
use super::rewinds::{self, Move};
use crate::base::lock::FileLock;
use crate::base::log::to_stderr;
use crate::base::os::DESCRIPTORS;
use crate::git::GitCommand;
use crate::git::command::CONFIG_PARAMETERS;
use crate::repository::{RENAMED, tips};
use crate::request::variables::as_path;
use crate::service::push::content::{ChangesUnderLock, ContentChecks};
use anyhow::{Context, ensure};
use bstr::ByteSlice;
use rustix::fs::{Access, access};
use std::collections::HashMap;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::Duration;

/// If git started this program as one of the guard's hooks, does that hook's work.
pub fn run_as_hook() -> Option<ExitCode> {
    let path = PathBuf::from(std::env::args_os().next()?);
    let folder = path.parent().filter(|hooks| hooks.ends_with(HOOKS))?.parent()?;
    (folder.parent()? == Path::new(DESCRIPTORS)).then(|| {
        run_hook(folder, path.file_name().unwrap_or_default().as_ref()).unwrap_or_else(|error| {
            to_stderr(&format!("git-http-gate: {error:#}"));
            ExitCode::FAILURE
        })
    })
}

fn run_hook(folder: &Path, name: &Path) -> anyhow::Result<ExitCode> {
    let is_configured = name.as_os_str().as_bytes().starts_with(CONFIGURED_HOOK.as_bytes());
    if (is_configured || name == Path::new(PRE_RECEIVE)) && !check_once(folder)? {
        return Ok(ExitCode::FAILURE);
    }
    if name == Path::new(REFERENCE_TRANSACTION)
        && std::env::args_os().nth(1).is_some_and(|it| it == "prepared")
    {
        ensure_still_absent(folder)?;
    }
    if name == Path::new(POST_RECEIVE) {
        // Without this record, commit dates settle a merge of a locked file. So a failure is no reason to skip
        // the site's hook.
        let _ = record_own_changes(folder);
    }
    let command = if is_configured {
        Some(in_shell(&fs::read(folder.join(name))?))
    } else {
        let site_hook = fs::read_link(folder.join(SITE_HOOKS))?.join(name);
        access(&site_hook, Access::EXEC_OK).is_ok().then(|| Command::new(site_hook))
    };
    // Locks and hooks were looked for by the repository's path, where a rename would have left none. Git
    // runs hooks in the git directory, wherever that is by now.
    ensure!(fs::canonicalize(folder.join(REPOSITORY)).ok() == Some(fs::canonicalize(".")?), RENAMED);
    let Some(mut command) = command else { return Ok(ExitCode::SUCCESS) };
    let parameters = std::env::var_os(CONFIG_PARAMETERS).unwrap_or_default();
    match parameters.as_bytes().replace(include_parameter(folder), "").trim_ascii() {
        b"" => command.env_remove(CONFIG_PARAMETERS),
        others => command.env(CONFIG_PARAMETERS, as_path(others)),
    };
    Err(command.args(std::env::args_os().skip(1)).exec())
        .context(format!("cannot run the {} hook", name.display()))
}

/// Git runs a configured hook's command by the shell, followed by the hook's arguments if there are
/// any.
fn in_shell(script: &[u8]) -> Command {
    let arguments = if std::env::args_os().len() > 1 { r#" "$@""# } else { "" };
    let mut shell = Command::new("/bin/sh");
    shell.arg("-c").arg(as_path(&[script, arguments.as_bytes()].concat())).arg(as_path(script));
    shell
}

/// Whether the push may go on. The first hook to ask finds out, and any that git runs beside it wait;
/// `limits.run_time` bounds that.
fn check_once(folder: &Path) -> anyhow::Result<bool> {
    // Any file that is sure to be there would do for the lock.
    let _lock =
        FileLock::acquire(File::options().write(true).open(folder.join(MUST_FAST_FORWARD))?, Duration::MAX)?;
    match fs::remove_file(folder.join(GIT_CONFIG)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(folder.join(PASSED).exists()),
        removed => removed?,
    }
    let updates = fs::read_to_string(folder.join(MUST_FAST_FORWARD))?;
    let moves = rewinds::by_number(&fs::read_link(folder.join(GIT))?, &updates)
        .context("cannot check for rewinds")?;
    let has_passed = check(folder, &moves)? && keep_tips(folder, moves)?;
    if has_passed {
        File::create(folder.join(PASSED))?;
    }
    Ok(has_passed)
}

/// Runs inside git's quarantine. The reasons for a refusal are left in `folder`, for the gate.
fn check(folder: &Path, moves: &HashMap<usize, Move>) -> anyhow::Result<bool> {
    let rewound = moves.iter().filter(|(_, how)| **how == Move::Rewind);
    let rewound: String = rewound.map(|(index, _)| format!("{index}\n")).collect();
    if !rewound.is_empty() {
        fs::write(folder.join(REWOUND), rewound)?;
        return Ok(false);
    }
    let checks: ContentChecks = match fs::read(folder.join(CONTENT_CHECKS)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(true),
        text => serde_json::from_slice(&text?)?,
    };
    match checks.run(&fs::read_link(folder.join(GIT))?) {
        Ok(changes) => record_after_update(folder, &changes).map(|()| true),
        Err(refusal) => {
            fs::write(folder.join(CONTENT_REFUSAL), serde_json::to_vec(&refusal)?)?;
            Ok(false)
        }
    }
}

/// Returns whether each tip that the push would lose is now kept.
fn keep_tips(folder: &Path, moves: HashMap<usize, Move>) -> anyhow::Result<bool> {
    let request: KeepRequest = match fs::read(folder.join(KEEP_REQUEST)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(true),
        text => serde_json::from_slice(&text?)?,
    };
    let Findings { outcome, unchecked_deletions } =
        request.run(&fs::read_link(folder.join(GIT))?, moves).unwrap_or_else(|error| Findings {
            outcome: Some(KeepOutcome::Failed(format!("{error:#}"))),
            ..Findings::default()
        });
    if let Some(outcome) = &outcome {
        fs::write(folder.join(KEEP_OUTCOME), serde_json::to_vec(outcome)?)?;
    }
    if !unchecked_deletions.is_empty() {
        fs::write(folder.join(UNCHECKED_DELETIONS), bstr::join("\n", unchecked_deletions))?;
        add_hook(folder, REFERENCE_TRANSACTION)?;
    }
    Ok(matches!(outcome, None | Some(KeepOutcome::Kept { .. })))
}

/// Another push may have created a ref that this one is about to delete unseen.
fn ensure_still_absent(folder: &Path) -> anyhow::Result<()> {
    let names = match fs::read(folder.join(UNCHECKED_DELETIONS)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        names => names?,
    };
    let git = fs::read_link(folder.join(GIT))?;
    let created = tips::current(&|| GitCommand::inheriting(&git), names.lines())?;
    ensure!(created.is_empty(), "a ref that this push would delete has just been created; fetch first");
    Ok(())
}

/// The site's hooks, or git itself, may still refuse the refs that bring `changes`.
fn record_after_update(folder: &Path, changes: &ChangesUnderLock) -> anyhow::Result<()> {
    if changes.is_empty() {
        return Ok(());
    }
    fs::write(folder.join(OWN_CHANGES), serde_json::to_vec(changes)?)?;
    add_hook(folder, POST_RECEIVE)
}

/// Has git run this program as the hook `name` too.
fn add_hook(folder: &Path, name: &str) -> anyhow::Result<()> {
    let hooks = folder.join(HOOKS);
    match symlink(fs::read_link(hooks.join(PRE_RECEIVE))?, hooks.join(name)) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error.into()),
        _ => Ok(()),
    }
}

fn record_own_changes(folder: &Path) -> anyhow::Result<()> {
    let changes: ChangesUnderLock = serde_json::from_slice(&fs::read(folder.join(OWN_CHANGES))?)?;
    changes.record_accepted(&fs::read_link(folder.join(GIT))?)
}

/// Returns the setting that points git to our hooks, as git passes it on in [`CONFIG_PARAMETERS`].
fn include_parameter(folder: &Path) -> String {
    format!("'include.path'='{}'", folder.join(GIT_CONFIG).display())
}
