//! Running the system's own tools.

use crate::git::process;
use anyhow::{Context, Result};
use std::path::PathBuf;
use std::process::Command;

/// Root's `PATH` lacks these after a plain `su`.
const SYSTEM_FOLDERS: [&str; 2] = ["/usr/sbin", "/sbin"];

pub fn find(program: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(SYSTEM_FOLDERS.map(PathBuf::from));
    folders.map(|folder| folder.join(program)).find(|file| file.is_absolute() && file.is_file())
}

/// Returns what `program` prints.
pub fn run(program: &str, arguments: &[&str]) -> Result<String> {
    let file = find(program).with_context(|| format!("{program} is not installed"))?;
    let output = process::output(Command::new(file).args(arguments));
    let output = output.with_context(|| format!("`{program} {}` failed", arguments.join(" ")))?;
    Ok(String::from_utf8_lossy(&output).trim_end().into())
}

pub fn systemctl(arguments: &[&str]) -> Result<()> {
    run("systemctl", arguments).map(drop)
}
