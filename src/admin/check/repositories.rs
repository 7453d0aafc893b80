//! Whether the repositories under the root can be served.

use super::{Report, Site};
use crate::acl::Files;
use crate::repository::{self, Repository};
use crate::request::route::{Action, Service};
use crate::request::{self, Request};
use anyhow::{Result, anyhow, ensure};
use rustix::fs::{Access, access};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

const MAX_FOLDERS: usize = 1_000_000;

pub fn check(site: Site, rules: Option<&Files>, report: &mut Report) {
    let config = site.config;
    let Some(root) = request::root(site.variables, config) else {
        return report.warn("no repository was tested; set `root` in the configuration, or GIT_PROJECT_ROOT");
    };
    if let Err(error) = std::fs::read_dir(&root) {
        return report.problem(format_args!(
            "the root {}: {error}; make it a folder that the gate's user can read",
            root.display()
        ));
    }
    let found = repository::survey(&root, usize::MAX, MAX_FOLDERS);
    report.add(Ok(format!("{} repositories under {}", found.len(), root.display())));
    let names: Vec<_> = found.iter().map(|(path, _)| repository::name_of(path)).collect();
    rules.iter().flat_map(|rules| rules.doubtful_blocks(&names)).for_each(|doubt| report.warn(doubt));
    for (path, repository) in &found {
        if let Err(error) = check_one(site, path, repository, rules.is_some()) {
            report.problem(format_args!("{}: {error:#}", root.join(path).display()));
        }
    }
}

fn check_one(site: Site, path: &Path, repository: &Repository, has_rules: bool) -> Result<()> {
    let config = site.config;
    let (action, name) = (Action::Call(Service::UploadPack), path.as_os_str().as_bytes());
    let test = || {
        let request = Request::named(String::new(), action, name, site.variables, config)?;
        if has_rules {
            site.gate.with_case(&request, config, |_| Ok(()))?;
        }
        let target = site.gate.repositories.resolve(&request.location, site.variables, config);
        target.settings.clone()?;
        target.check_owner(config, site.variables).map(|()| target.is_under_root)
    };
    let is_under_root = test().map_err(|failure| anyhow!(failure.into_cause()))?;
    ensure!(
        is_under_root || config.acl.is_none(),
        "it leads outside the root, where no rule can name it; move it, or bind-mount it"
    );
    for folder in ["objects", "refs"].map(|name| repository.common.join(name)) {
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
