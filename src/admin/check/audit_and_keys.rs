//! Checks the audit log, the key folder, and the folders that self-service writes to.

use super::{CheckedSite, Report, systemd};
use crate::account::htpasswd;
use crate::base::edit;
use crate::config::Config;
use crate::identity::keys::{self, KeyFolder};
use rustix::fs::{Access, access};
use std::path::Path;

pub fn check(CheckedSite { config, .. }: CheckedSite, report: &mut Report) {
    // After the log is rotated, the gate must be able to make the file again.
    if let Some(log) = &config.audit {
        match (is_writable(log), log.parent().is_some_and(is_writable)) {
            _ if log.exists() && !log.is_file() => report.problem(format_args!(
                "the audit log {} is not a regular file, so pushes are refused; name one in `audit`",
                log.display()
            )),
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
    if config.auth.self_service {
        check_self_service(config, report);
    }
}

fn check_self_service(config: &Config, report: &mut Report) {
    let (tokens, key_folder) = (config.auth.tokens.as_deref(), config.ssh.keys.as_deref());
    let key_files = key_folder.and_then(|folder| keys::files(folder).ok()).unwrap_or_default();
    let places = [
        (tokens.and_then(Path::parent), Vec::from_iter(tokens)),
        (key_folder, key_files.iter().map(|(_, file)| file.as_path()).collect()),
    ];
    for (folder, files) in places {
        if let Some(folder) = folder.filter(|folder| !is_writable(folder)) {
            report.warn(format_args!(
                "self-service cannot write to {}; use a folder that belongs to the gate's user",
                folder.display()
            ));
        } else if let Some(file) = files.into_iter().find(|file| edit::is_anothers(file)) {
            report.warn(format_args!(
                "self-service cannot replace {}; give it, and any like it, to the gate's user",
                file.display()
            ));
        }
    }
    // This is no warning, since a site may well keep its passwords to the administrator.
    let is_read_only =
        |file: &&Path| !htpasswd::is_writable(file) || systemd::forbids(&systemd::folder_of(file));
    if let Some(file) = config.auth.htpasswd.as_deref().filter(|file| file.exists()).filter(is_read_only) {
        report.note(format_args!(
            "people cannot change their own passwords, as the gate cannot replace {}; to let them, move it to a \
             folder under /var, and give both to the gate's user",
            file.display()
        ));
    }
}

/// A path that does not exist yet needs a folder in which it can be made.
fn is_writable(path: &Path) -> bool {
    let place = if path.exists() { Some(path) } else { path.parent() };
    place.is_some_and(|place| access(place, Access::WRITE_OK).is_ok())
}
