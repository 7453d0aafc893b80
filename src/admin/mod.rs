//! The administrator's commands. `cli` parses the command line and calls the `run` of one public
//! module here, which is named after its command. Start with that module.
//!
//! The other modules are helpers. `accounts` looks a user up, and `password` asks for a
//! password. `remove_user` and `mentions` make up `user remove`, and
//! `stale_credentials` serves `user add`. `gate_user` lets a command that root runs act as the
//! gate's own account, and `objects` asks git whether a repository is sound.

mod accounts;
pub mod backup;
pub mod cache;
pub mod check;
pub mod edit;
pub mod explain;
pub mod gate_user;
pub mod init;
pub mod key;
mod mentions;
mod objects;
mod password;
pub mod probe;
mod progress;
mod remove_user;
pub mod repo;
mod stale_credentials;
pub mod token;
pub mod upkeep;
pub mod user;

use crate::audit::{AuditLog, Event};
use crate::base::log::to_stderr;
use crate::config::{self, Config};
use anyhow::{Context, Result};
use std::path::{Path, PathBuf};

/// Returns the file that `key` under `[auth]` names, or says how to set it.
fn auth_file<'a>(config: &Config, file: &'a Option<PathBuf>, key: &str) -> Result<&'a Path> {
    let place = config_path(config);
    file.as_deref()
        .with_context(|| format!("auth.{key} is not set; add `{key} = \"{key}\"` under [auth] in {place}"))
}

fn config_path(config: &Config) -> String {
    config.file.as_deref().unwrap_or(config::DEFAULT_PATH.as_ref()).display().to_string()
}

/// Puts a change into the audit log. A broken log must not keep anyone from closing an account.
fn record(config: &Config, repository: Option<&[u8]>, event: Event) {
    let mut audit_log = AuditLog::of_command(config);
    if let Some(name) = repository {
        audit_log = audit_log.about(name);
    }
    if let Err(error) = audit_log.record(event) {
        to_stderr(&format!("warning: the change is made, but not recorded: {error:#}"));
    }
}
