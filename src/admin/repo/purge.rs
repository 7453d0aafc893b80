//! `repo purge`: removing for good all that no ref leads to.
//!
//! Git's own clean-up removes the objects, while pushes are held off. Git is then asked whether any are left,
//! because a purge that only seems to have worked is worse than one that fails.

use super::{RepoContext, confirm, git_in, into_error, links, resolve_with_trash, root};
use crate::admin::{cache, record};
use crate::audit::Event;
use crate::base::log::to_stderr;
use crate::git::GitCommand;
use crate::git::process::Process;
use crate::job::limits::human_size;
use crate::lfs;
use crate::repository::activity::NoPushes;
use crate::repository::gc_lock::GcLock;
use crate::repository::kept::KeptTips;
use crate::repository::trash::Trashed;
use crate::repository::usage::Amount;
use crate::repository::{Repository, Target, alternates, sync_changes, write_reftables_through};
use crate::verdict::catalog::Catalog;
use anyhow::{Context, Result, bail, ensure};
use bstr::{BString, ByteSlice};
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::Stdio;
use std::time::{Duration, SystemTime};

/// More of `git fsck`'s list is not read. This is a million objects.
const MAX_LIST_BYTES: usize = 64 << 20;
const WAIT_FOR_CLEAN_UP: Duration = Duration::from_secs(60);

/// What goes by one name: a repository, deleted ones, or both.
struct PurgePlan {
    root: PathBuf,
    target: Target,
    trashed: Vec<Trashed>,
}

pub fn run(name: &str, yes: bool, context: &RepoContext, out: &mut impl Write) -> Result<()> {
    let config = context.config;
    let (plan, lines) = context.as_gate(|catalog| {
        let plan = PurgePlan::new(name, catalog)?;
        let lines = plan.effects(catalog).context("nothing is purged")?;
        Ok((plan, lines))
    })?;
    let name: &BString = &plan.target.name;
    confirm::ask(&lines, &format!("Purge {name}?"), "nothing is purged", yes, out)?;

    let no_pushes = context.as_gate(|_| plan.hold_pushes_off()).context("nothing is purged")?;
    let purged = context.as_gate(|catalog| plan.carry_out(no_pushes.as_ref(), catalog));
    drop(no_pushes);
    // The cache would no longer send those packs, but their files hold what was purged.
    let cleared = cache::run(cache::Command::Clear, config, &mut io::sink());
    let result = if purged.is_ok() && cleared.is_ok() { "ok" } else { "partial" };
    record(config, Some(name), Event::new("repository").with("action", "purge").result(result));
    let lfs = purged.and_then(|lfs| cleared.map(|()| lfs)).context("the purge is not complete")?;
    if let Some(time) = lfs.waiting_until {
        let time = humantime::format_rfc3339_seconds(time);
        to_stderr(&format!(
            "note: purge again after {time} to take the LFS objects that were set aside off the disk"
        ));
    }
    to_stderr(&format!("purged {name}"));
    Ok(())
}

impl PurgePlan {
    fn new(name: &str, catalog: Catalog) -> Result<Self> {
        let (root, (target, trashed)) = (root(catalog)?, resolve_with_trash(catalog, name)?);
        ensure!(target.is_under_root, "{name:?} is not under the root");
        ensure!(
            target.repository.is_some() || !trashed.is_empty(),
            "there is no repository {name:?}, nor a deleted one; see `repo list`"
        );
        Ok(Self { root, target, trashed })
    }

    /// Says what will go. Fails for a repository that is damaged, or whose objects others need.
    fn effects(&self, catalog: Catalog) -> Result<Vec<String>> {
        let mut goes = Vec::new();
        if let Some(repository) = &self.target.repository {
            self.ensure_safe(repository)?;
            let git = git_in(&self.target, catalog)?;
            for tip in KeptTips::new(repository, &git).losses()?.iter().flat_map(|loss| &loss.tips) {
                goes.push(format!("the kept tip {} of {}", tip.id, tip.ref_name));
            }
            goes.push(format!("{} git objects that no ref leads to", count_unreachable(git(), catalog)?));
        }
        for Trashed { record, time, .. } in &self.trashed {
            let time = humantime::format_rfc3339_seconds(*time);
            goes.push(format!("the repository {} that {} deleted at {time}", record.name, record.deleted_by));
        }
        let lfs = self.for_lfs(catalog, lfs::purge::count)?;
        let objects = |amount: Amount| format!("{} LFS objects ({})", amount.files, human_size(amount.bytes));
        goes.extend((lfs.removed.files > 0).then(|| objects(lfs.removed)));
        goes.push("the cached packs of all repositories".into());

        let mut lines: Vec<_> = goes.iter().map(|what| format!("goes for good: {what}")).collect();
        if lfs.waiting.files > 0 {
            lines.push(format!("set aside, in case a push is on its way: {}", objects(lfs.waiting)));
        }
        Ok(lines)
    }

    fn ensure_safe(&self, repository: &Repository) -> Result<()> {
        ensure!(!repository.has_work_tree(), "it has a work tree, whose stashes and reflog would go too");
        ensure!(
            !repository.has_index(),
            "git keeps all that the file `index` names, which a hook's checkout may have left; remove it"
        );
        let is_precious = self.target.settings.as_ref().is_ok_and(|settings| settings.has_precious_objects);
        ensure!(!is_precious, "it has extensions.preciousObjects, so others may borrow its objects");
        links::ensure_not_borrowed(repository, &self.root)
    }

    fn hold_pushes_off(&self) -> Result<Option<NoPushes>> {
        let Some(repository) = &self.target.repository else { return Ok(None) };
        // Git would skip its clean-up beside another one, and also beside the lock of one that was killed.
        drop(GcLock::wait_for(repository, WAIT_FOR_CLEAN_UP).context("git's clean-up cannot start")?);
        let no_pushes = NoPushes::wait_for(repository).context("pushes to it cannot be held off")?;
        // Much may have changed during the question and the wait.
        repository.ensure_not_renamed().map_err(into_error)?;
        self.ensure_safe(repository)?;
        Ok(Some(no_pushes))
    }

    fn carry_out(&self, no_pushes: Option<&NoPushes>, catalog: Catalog) -> Result<lfs::purge::Outcome> {
        self.trashed.iter().try_for_each(Trashed::remove)?;
        let pruned = match (&self.target.repository, no_pushes) {
            (Some(repository), Some(no_pushes)) => self.prune(repository, no_pushes, catalog),
            _ => Ok(()),
        };
        // LFS objects go by the refs alone, so they can go even if git has kept some of its own.
        let lfs = self.for_lfs(catalog, lfs::purge::remove);
        pruned.and(lfs)
    }

    fn prune(&self, repository: &Repository, no_pushes: &NoPushes, catalog: Catalog) -> Result<()> {
        let (git, start) = (git_in(&self.target, catalog)?, SystemTime::now());
        let settings = self.target.settings.clone().map_err(into_error)?;
        write_reftables_through(repository);
        KeptTips::new(repository, &git).remove_all()?;
        let expire = ["reflog", "expire", "--all", "--expire=never", "--expire-unreachable=now"];
        run_git(settings.make_durable(git()), &expire, catalog)?;
        let mut gc = settings
            .make_durable(git())
            .config("gc.pruneExpire", "now")
            .config("gc.bigPackThreshold", "0")
            .config("gc.writeCommitGraph", "true");
        no_pushes.pass_to(&mut gc)?;
        // Unlike `git gc`, this keeps out of the way of the maintenance that follows a push.
        run_git(gc, &["maintenance", "run", "--task=gc", "--quiet"], catalog)?;
        sync_changes(repository, start)?;

        let cause = if alternates::read(&repository.object_folder())?.is_empty() {
            "another clean-up may have been at work, so try again; or remove a leftover objects/pack/*.keep"
        } else {
            "they are probably in the repository that it borrows from"
        };
        match count_unreachable(git(), catalog)? {
            0 => Ok(()),
            count => bail!("{count} objects that no ref leads to can still be fetched; {cause}"),
        }
    }

    fn for_lfs(
        &self,
        catalog: Catalog,
        work: fn(&lfs::purge::Scope) -> Result<lfs::purge::Outcome>,
    ) -> Result<lfs::purge::Outcome> {
        let Target { name, repository, settings, .. } = &self.target;
        let settings = settings.clone().map_err(into_error)?;
        let git = &|| GitCommand::new(&settings.program, catalog.variables.iter());
        work(&lfs::purge::Scope { root: &self.root, name, repository: repository.as_ref(), git })
    }
}

/// Counts borrowed objects too, since a client can fetch those. Fails if a ref lacks any of its objects.
fn count_unreachable(git: GitCommand, catalog: Catalog) -> Result<usize> {
    let fsck = ["fsck", "--connectivity-only", "--unreachable", "--no-reflogs", "--no-progress"];
    // A commit graph may name commits that are gone, which is no fault of any ref's.
    let git = git.config("core.commitGraph", "false");
    let list = run_git(git, &fsck, catalog)?;
    Ok(list.lines().count())
}

/// Returns git's stdout. On a large repository, each of these commands takes minutes.
fn run_git(git: GitCommand, words: &[&str], catalog: Catalog) -> Result<Vec<u8>> {
    let (name, limit) = (words[0], catalog.config.limits.run_time);
    let mut command = git.without_lazy_fetch().subcommand(words);
    let mut process =
        Process::spawn(command.stdin(Stdio::null()).stdout(Stdio::piped())).context("cannot run git")?;
    let (output, exit) = process
        .communicate(&[], MAX_LIST_BYTES, limit.0)?
        .with_context(|| format!("git {name} ran for longer than {limit} (limits.run_time)"))?;
    ensure!(exit.status.success(), "git {name} failed: {}", exit.cause());
    Ok(output)
}
