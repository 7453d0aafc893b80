//! `check --objects`: whether each repository has all that its refs lead to.

use super::{CheckedSite, Report};
use crate::admin::objects::ObjectTester;
use crate::lfs::ObjectStore;
use crate::lfs::pointer::for_each_pointer;
use crate::repository::{Repository, Target};
use anyhow::Result;
use bstr::BString;

pub fn check(CheckedSite { config, variables, .. }: CheckedSite, targets: &[Target], report: &mut Report) {
    let mut sound = 0;
    for target in targets {
        // Git must not run under the configuration of an owner whom the gate does not trust. Both are reported.
        let (Some(repository), Ok(settings), Ok(())) =
            (&target.repository, &target.settings, target.check_owner(config, variables))
        else {
            continue;
        };
        let (tester, folder) =
            (ObjectTester { program: &settings.program, variables, config }, repository.common.display());
        let test = || tester.ensure_intact(&repository.common, &[]);
        // A purge can take objects away under git, so only a second failure counts.
        if let Err(error) = test().or_else(|_| test()) {
            report.problem(format_args!(
                "{folder}: {error:#}; `git fsck` lists all damage; restore it from a backup"
            ));
            continue;
        }
        match config.lfs.enabled.then(|| missing_lfs_objects(&tester, repository)) {
            None | Some(Ok(None)) => sound += 1,
            Some(Ok(Some((count, path)))) => {
                let text = format!(
                    "{folder}: {count} LFS pointers have no object here, one of them at {path}; \
                     run `git lfs push --all` in a clone that has them"
                );
                // Without that key, the objects may be meant to lie on another server.
                if config.lfs.require_objects { report.problem(text) } else { report.warn(text) }
            }
            Some(Err(error)) => {
                report.warn(format_args!("{folder}: its LFS objects were not tested: {error:#}"))
            }
        }
    }
    report.ok(format_args!("in {sound} repositories, every ref has its objects"));
}

/// Returns how many pointers lack their object, and the path of the first.
fn missing_lfs_objects(tester: &ObjectTester, repository: &Repository) -> Result<Option<(usize, BString)>> {
    let (store, mut missing) = (ObjectStore::of(repository)?, None);
    let git = |words: &[&str]| tester.git().in_repository(&repository.common).subcommand(words);
    for_each_pointer(git, &[], &["--all", "--exclude-promisor-objects"], |pointer, path| {
        // git-lfs uploads nothing for an empty file.
        if pointer.size > 0 && !store.has(&pointer.oid, pointer.size)? {
            missing.get_or_insert_with(|| (0, path.into())).0 += 1;
        }
        Ok(())
    })?;
    Ok(missing)
}
