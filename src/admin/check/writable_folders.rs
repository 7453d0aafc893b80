//! Checks the folders that requests write to.

use super::repositories::ServedRepository;
use super::{CheckedSite, Report, systemd};
use crate::acl::outline::Outline;
use crate::acl::{AclKind, Verb};
use crate::base::scratch::ScratchDir;
use crate::request::{self, variables::as_path};
use rustix::fs::{Access, access};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub fn check(
    CheckedSite { config, variables, .. }: CheckedSite,
    served: &[ServedRepository],
    report: &mut Report,
) {
    let has_rules = config.acl.is_some() || served.iter().any(|repository| repository.local_rules.is_some());
    try_temporary_folder(has_rules, report);

    let root = request::root(variables, config);
    if let Some((root, acl)) = root.as_deref().zip(config.acl.as_deref()) {
        check_creating(root, acl, report);
    }

    let self_service = config.auth.self_service;
    let places = [
        ("root", root),
        ("audit", config.audit.as_deref().map(systemd::folder_of)),
        ("auth.tokens", config.auth.tokens.as_deref().filter(|_| self_service).map(systemd::folder_of)),
        ("ssh.keys", config.ssh.keys.clone().filter(|_| self_service)),
    ];
    systemd::check(
        &Vec::from_iter(places.into_iter().filter_map(|(key, folder)| Some((key, folder?)))),
        report,
    );
}

/// A push makes its repository in the nearest folder that exists.
fn check_creating(root: &Path, acl: &Path, report: &mut Report) {
    let Ok(outline) = Outline::load(acl, AclKind::Central) else { return };
    let creating = outline.blocks.iter().filter(|block| block.has(Verb::Create));
    for head in creating.filter_map(|block| block.repo_line.as_ref()) {
        let nearest = head.patterns().filter_map(|(_, pattern)| {
            root.join(as_path(pattern.fixed_start())).ancestors().find(|it| it.is_dir()).map(Path::to_owned)
        });
        for folder in nearest.filter(|it| it.starts_with(root) && access(it, Access::WRITE_OK).is_err()) {
            report.warn(format_args!(
                "{}: no push can create a repository in {}, which is not writable; give it to the gate's user",
                outline.place(head),
                folder.display()
            ));
        }
    }
}

fn try_temporary_folder(has_rules: bool, report: &mut Report) {
    // Root may have a `TMPDIR` of its own, which says nothing about the account that `check` acts as.
    let is_roots =
        |folder: &PathBuf| folder.metadata().is_ok_and(|it| it.uid() == 0 && it.mode() & 0o077 == 0);
    let folder = Some(std::env::temp_dir()).filter(|folder| !is_roots(folder)).unwrap_or("/tmp".into());
    let Err(error) = ScratchDir::new(&folder) else { return };
    let affected =
        if has_rules { "pushes under access rules, and large requests," } else { "large requests" };
    let finding = format!(
        "the folder for temporary files, {}: {error}; {affected} will fail, so make it writable, or give the gate \
         another in TMPDIR",
        folder.display()
    );
    if has_rules { report.problem(finding) } else { report.warn(finding) }
}
