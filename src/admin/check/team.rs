//! The audit log, the key folder, and the folders that self-service writes to.

use super::{Report, Site};
use crate::identity::keys::KeyFolder;
use rustix::fs::{Access, access};
use std::path::Path;

pub fn check(Site { config, .. }: Site, report: &mut Report) {
    // Rotation leaves it to the gate to make the file again.
    if let Some(log) = &config.audit {
        match (is_writable(log), log.parent().is_some_and(is_writable)) {
            (true, true) => report.ok(format_args!("audit log {}", log.display())),
            (true, false) => report.warn(format_args!(
                "the audit log {} cannot be made again once it is rotated; give its folder to the gate's user",
                log.display()
            )),
            (false, _) => report.problem(format_args!(
                "the audit log {} cannot be written, so pushes are refused; give it and its folder to the \
                 gate's user",
                log.display()
            )),
        }
    }
    if let Some(folder) = &config.ssh.keys {
        match KeyFolder::read(folder) {
            Ok(found) => {
                report.ok(format_args!("{} keys in {}", found.keys.len(), folder.display()));
                for mistake in &found.mistakes {
                    report.warn(mistake);
                }
            }
            Err(error) => report.problem(error),
        }
    }
    let token_folder = config.auth.tokens.as_deref().and_then(Path::parent);
    for folder in token_folder.into_iter().chain(config.ssh.keys.as_deref()) {
        if config.auth.self_service && !is_writable(folder) {
            report.warn(format_args!(
                "self-service cannot write to {}; use a folder that belongs to the gate's user",
                folder.display()
            ));
        }
    }
}

/// What is not there yet needs a folder in which it can be made.
fn is_writable(path: &Path) -> bool {
    let place = if path.exists() { Some(path) } else { path.parent() };
    place.is_some_and(|place| access(place, Access::WRITE_OK).is_ok())
}
