//! What gitolite has left in the repositories.

use super::report::join_first_few;
use super::{CheckedSite, Report};
use crate::acl;
use crate::repository::Repository;
use bstr::ByteSlice;
use rustix::fs::{Access, access};
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

const MANUAL: &str = "see \"Where gitolite decides\" in docs/migrating.md";
/// gitolite's hook is a few lines that load this module.
const HOOK_MODULE: &str = "Gitolite::Hooks::Update";
const MAX_READ_BYTES: u64 = 4096;

/// Nothing here is a problem, since gitolite may go on serving the repositories beside the gate.
pub fn check(CheckedSite { config, .. }: CheckedSite, found: &[(PathBuf, Repository)], report: &mut Report) {
    let those_with = |has: fn(&Repository) -> bool| {
        let paths = found.iter().filter(|(_, repository)| has(repository));
        let mut paths: Vec<String> = paths.map(|(path, _)| path.display().to_string()).collect();
        paths.sort();
        (!paths.is_empty()).then(|| join_first_few(&paths))
    };
    // With neither of these, gitolite may be what runs the gate, and then its files are in use.
    if config.acl.is_none() && config.ssh.keys.is_none() {
        if let Some(paths) = those_with(has_hook) {
            report.note(format_args!("pushes to {paths} must come through gitolite, whose hook is there"));
        }
        return;
    }
    if let Some(paths) = those_with(has_hook) {
        report.warn(format_args!(
            "gitolite's hooks/update in {paths} refuses each push that does not come through gitolite; remove it \
             when gitolite is no longer in use; {MANUAL}"
        ));
    }
    if let Some(paths) = those_with(has_untranslated_roles) {
        report.warn(format_args!(
            "the gate does not read gitolite's gl-perms in {paths}; write its grants in {} beside it, or remove it \
             if the central rules have them; {MANUAL}",
            acl::LOCAL_FILE
        ));
    }
}

/// Git passes over a hook that it cannot run, such as a link whose target is gone.
fn has_hook(repository: &Repository) -> bool {
    let hook = repository.common.join("hooks/update");
    access(&hook, Access::EXEC_OK).is_ok() && start_of(&hook).contains_str(HOOK_MODULE)
}

/// gitolite makes an empty `gl-perms` in each repository that a user creates.
fn has_untranslated_roles(repository: &Repository) -> bool {
    let roles = repository.common.join("gl-perms").metadata();
    roles.is_ok_and(|file| file.len() > "\n".len() as u64) && !acl::has_local_file(repository)
}

fn start_of(path: &Path) -> Vec<u8> {
    let mut start = Vec::new();
    // Opening a FIFO would wait for a writer.
    if path.is_file() {
        let _ = File::open(path).and_then(|file| file.take(MAX_READ_BYTES).read_to_end(&mut start));
    }
    start
}
