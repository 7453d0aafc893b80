//! Whether the repositories under the root can be served.

use super::ref_list::RefList;
use super::{CheckedSite, Report, damaged, gitolite, objects, upkeep};
use crate::acl::outline::Outline;
use crate::acl::{self, AclKind};
use crate::base::text;
use crate::config::{self, Config};
use crate::repository::properties::set_branch_command;
use crate::repository::{self, MAX_FOLDERS, Repository, Target};
use crate::request::{self, Location};
use anyhow::{Result, anyhow, ensure};
use bstr::BString;
use rustix::fs::{Access, access};
use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;

/// Sites usually give one of these names to the branch that `HEAD` names.
pub const MAIN_BRANCHES: [&str; 3] = ["main", "master", "trunk"];

/// A repository, with what the rules about it are compared with.
pub struct ServedRepository {
    pub name: BString,
    /// This is `None` if the refs cannot be read.
    pub refs: Option<RefList>,
    pub local_rules: Option<Outline>,
}

/// Returns `None` if the root is unknown, or cannot be read.
pub fn check(site: CheckedSite, report: &mut Report) -> Option<Vec<ServedRepository>> {
    let CheckedSite { gate, config, variables, tests_objects } = site;
    let Some(root) = request::root(variables, config) else {
        report.warn("no repository was tested; write `root = \"/srv/git\"` in the configuration, or set GIT_PROJECT_ROOT");
        return None;
    };
    if let Err(error) = std::fs::read_dir(&root) {
        report.problem(format_args!(
            "the root {}: {error}; make it a folder that the gate's user can read",
            root.display()
        ));
        return None;
    }
    let found = repository::survey(&root, usize::MAX, MAX_FOLDERS);
    report.ok(format_args!("{} repositories under {}", found.len(), root.display()));
    damaged::check(&root, &found.iter().map(|(path, _)| path.as_path()).collect(), report);
    gitolite::check(site, &found, report);

    let (mut served, mut seen, mut tested) = (Vec::new(), HashSet::new(), Vec::new());
    for (path, repository) in &found {
        let target =
            gate.repositories.resolve(&Location::under(&root, path, variables, config), variables, config);
        if let Err(error) = check_access(site, &target, repository) {
            report.problem(format_args!("{}: {error:#}", root.join(path).display()));
        }
        // A link or a second work tree leads to the same rules and refs.
        if seen.insert(&repository.common) {
            let refs = read_refs(site, &target, repository, report);
            upkeep::check(config, &target, report);
            served.push(ServedRepository {
                name: target.name.clone(),
                refs,
                local_rules: read_local_rules(repository, report),
            });
            tested.extend(tests_objects.then_some(target));
        }
    }
    if tests_objects {
        objects::check(site, &tested, report);
    }
    Some(served)
}

fn check_access(
    CheckedSite { config, variables, .. }: CheckedSite,
    target: &Target,
    repository: &Repository,
) -> Result<()> {
    let settings =
        target.settings.clone().and_then(|settings| target.check_owner(config, variables).map(|()| settings));
    let settings = settings.map_err(|failure| anyhow!(failure.into_cause()))?;
    ensure!(
        config.push.keep.is_none() || !settings.maintenance.drops_kept_tips(),
        "gc.reflogExpire or gc.reflogExpireUnreachable is `now`, so git drops what push.keep keeps; make it `1.day`"
    );
    ensure!(
        target.is_under_root || config.acl.is_none(),
        "it leads outside the root, where no rule can name it; move it, or bind-mount it"
    );
    for folder in [repository.object_folder(), repository.common.join("refs")] {
        // Root can write anywhere, so for root the mode has to tell.
        let is_writable = access(&folder, Access::WRITE_OK).is_ok() && folder.metadata()?.mode() & 0o222 != 0;
        ensure!(
            is_writable,
            "{} is not writable, so pushes will fail; give it to the gate's user with chown and `chmod u+w`",
            folder.display()
        );
    }
    Ok(())
}

fn read_local_rules(repository: &Repository, report: &mut Report) -> Option<Outline> {
    if !acl::has_local_file(repository) {
        return None;
    }
    let file = repository.common.join(acl::LOCAL_FILE);
    Outline::load(&file, AclKind::InRepository).map_err(|error| report.problem(error)).ok()
}

fn read_refs(
    site: CheckedSite,
    target: &Target,
    repository: &Repository,
    report: &mut Report,
) -> Option<RefList> {
    // Git must not run under the configuration of an owner whom the gate does not trust.
    target.check_owner(site.config, site.variables).ok()?;
    let folder = repository.dir.display();
    let refs = RefList::read(repository, target.settings.as_ref().ok()?)
        .map_err(|error| report.note(format_args!("{folder}: no rule was compared with its refs: {error:#}")))
        .ok()?;
    if let Some(head) = refs.head_branch().filter(|head| !refs.branches().any(|branch| branch == *head)) {
        let usual = || refs.branches().find(|branch| MAIN_BRANCHES.contains(branch));
        if let Some(branch) = text::nearest(head, refs.branches()).or_else(usual).or(refs.branches().next()) {
            let advice = match repository.has_work_tree() {
                true => format!("switch to `{branch}` in its work tree"),
                false => {
                    format!("run `{} {}`", program(site.config), set_branch_command(&target.name, branch))
                }
            };
            report.warn(format_args!(
                "{folder}: HEAD names the missing branch `{head}`, so a clone checks nothing out; {advice}"
            ));
        }
    }
    Some(refs)
}

/// Returns the start of a command line for this site.
fn program(config: &Config) -> String {
    let file = config
        .file
        .as_deref()
        .filter(|file| *file != config::DEFAULT_PATH)
        .map(|file| file.to_string_lossy());
    let option = file.iter().flat_map(|file| ["--config", file]);
    shlex::try_join(["git-http-gate"].into_iter().chain(option)).unwrap_or_default()
}
