//! `repo create`.

use super::{RepoContext, caller, into_error, moves, resolve, use_service_umask};
use crate::admin::record;
use crate::audit::Event;
use crate::base::log::to_stderr;
use crate::base::owner::Owner;
use crate::base::scratch::ScratchDir;
use crate::base::stamp::SourceFiles;
use crate::base::{durable, edit, text};
use crate::git::{GitCommand, process};
use crate::repository::{move_into_place, prepare_new};
use anyhow::{Context, Result, anyhow, ensure};
use bstr::ByteSlice;

pub fn run(name: &str, branch: Option<&str>, context: &RepoContext) -> Result<()> {
    let RepoContext { gate, config, .. } = *context;
    use_service_umask();
    keep_older_names(name, context)?;
    let (name, path) = context.as_gate(|catalog| {
        let target = resolve(catalog, name)?;
        ensure!(target.repository.is_none(), "the repository {} exists already", target.name);
        let path = target.new_path().map_err(|reason| anyhow!("{name:?} cannot be created: {reason}"))?;
        let settings = target.settings.clone().map_err(into_error)?;
        let rules = catalog.acls.load(config, None, &caller(gate, catalog, None)?)?;

        let parent = path.ancestors().skip(1).find(|folder| folder.is_dir()).unwrap_or(&path);
        let scratch = ScratchDir::new(parent).with_context(|| {
            format!("cannot write to {}; give it to the account that runs the gate", parent.display())
        })?;
        let default = settings.default_branch.as_ref().map_or("main".into(), |name| name.to_str_lossy());
        let made = scratch.path().join("new.git");
        let git = || GitCommand::new(&settings.program, catalog.variables.iter());
        let mut init = git().init_bare();
        init.arg(format!("--initial-branch={}", branch.unwrap_or(&default)));
        process::output(init.arg(&made))?;
        prepare_new(&made, &git)?;
        durable::sync_tree(&made)?;
        move_into_place(&made, &path)?;

        if let Some(moved) = rules.move_of(&target.name) {
            to_stderr(&format!(
                "warning: clones of {} that use its old name now reach this repository",
                moved.to
            ));
        }
        Ok((target.name, path))
    })?;
    record(config, Some(&name), Event::new("repository").with("action", "create"));
    if rustix::process::geteuid().is_root() && Owner::for_root(&path).is_none() {
        to_stderr("warning: it is root's, like its folder; give both to the gate's account with `chown -R`");
    }
    to_stderr(&format!("created {}; `repo who {name}` shows who has access", path.display()));
    Ok(())
}

/// If another repository has had `name`, the names that it had before that must go on leading to it.
pub fn keep_older_names(name: &str, context: &RepoContext) -> Result<()> {
    let Some(acl) = &context.config.acl else { return Ok(()) };
    let target = context.as_gate(|catalog| resolve(catalog, name))?;
    let rules = text::read(acl, &mut SourceFiles::default())?;
    // Most creations change no rule, and then need no right to write them.
    if target.repository.is_none() && moves::with_moves_past(&rules, &target.name) != rules {
        edit::rewrite(acl, |rules| Ok(moves::with_moves_past(rules, &target.name)))?;
    }
    Ok(())
}
