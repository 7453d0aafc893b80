//! Running the due tasks in one repository.
//!
//! Git's gc can drop an old object just as a push starts to use it again. So a gc drops objects only while no
//! push is under way. One that arrives stops it, and the gc begins again with the order to keep everything.

use super::due::new_baseline;
use super::record::{Failure, Record};
use super::{SiteLock, State, Task};
use crate::base::log::sanitize_line;
use crate::config::Time;
use crate::git::GitCommand;
use crate::git::process::{Process, ProcessEvent};
use crate::git::settings::Settings;
use crate::repository::activity::NoPushes;
use crate::repository::gc_lock::GcLock;
use crate::repository::packing::Packing;
use crate::repository::{Repository, sync_changes, sync_reflogs, write_reftables_through};
use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::process::{Resource, Rlimit, getrlimit, setpriority_process, setrlimit};
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Instant, SystemTime, UNIX_EPOCH};

const LOWEST_PRIORITY: i32 = 19;
/// With this in `oom_score_adj`, a process is the first to be killed when memory runs out.
const FIRST_TO_KILL: &str = "1000";
const CANNOT_RECORD: &str = "cannot write to objects/info";
const MAX_CAUSE_CHARACTERS: usize = 1000;

/// Makes this thread, and the threads and gits that it starts, give way to requests. Each git may use half of
/// the machine's memory.
pub fn lower_priority() {
    // Unless it has been set, a process's priority for the disk follows from this too.
    let _ = setpriority_process(None, LOWEST_PRIORITY);
    let _ = std::fs::write("/proc/self/oom_score_adj", FIRST_TO_KILL);
    let (machine, limit) = (rustix::system::sysinfo(), getrlimit(Resource::Data));
    #[allow(clippy::useless_conversion, reason = "the field has 32 bits on some machines")]
    let half = u64::from(machine.totalram).saturating_mul(machine.mem_unit.into()) / 2;
    let _ = setrlimit(
        Resource::Data,
        Rlimit { current: Some(limit.current.map_or(half, |now| now.min(half))), ..limit },
    );
}

pub struct Run<'a> {
    pub repository: &'a Repository,
    pub settings: &'a Settings,
    pub git: &'a dyn Fn() -> GitCommand,
    pub site_lock: &'a SiteLock,
    /// Returns whether it is certain that no other repository needs this one's objects.
    pub may_prune: &'a dyn Fn() -> bool,
    pub time_limit: Time,
    /// A signal sets this.
    pub must_stop: &'a AtomicBool,
    /// This is called several times a second.
    pub show_progress: &'a dyn Fn(Task),
}

impl Run<'_> {
    /// Runs the tasks that are due, and returns them.
    pub fn due_tasks(&self, lock: &GcLock) -> Result<Vec<Task>> {
        let (repository, start) = (self.repository, Instant::now());
        let before = State::of(repository, self.settings)?;
        let tasks = before.due_tasks(&self.settings.maintenance);
        // Work that cannot be recorded would be due again at once.
        Record::new(before.baseline(), None).write(repository).context(CANNOT_RECORD)?;
        let result = tasks.iter().try_for_each(|&task| self.task(task, &before.packing, start, lock));
        if result.is_err() {
            let _ = lock.remove_unfinished_files();
        }
        if self.ensure_still_wanted().is_err() {
            return result.map(|()| tasks);
        }
        if let Err(error) = &result {
            let cause = sanitize_line(format!("{error:#}")).chars().take(MAX_CAUSE_CHARACTERS).collect();
            let time = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
            let _ = Record::new(before.baseline(), Some(Failure { time, cause })).write(repository);
        }
        result?;
        let baseline = new_baseline(&before, &tasks, &Packing::of(repository, self.settings)?);
        Record::new(baseline, None).write(repository).context(CANNOT_RECORD)?;
        Ok(tasks)
    }

    fn task(&self, task: Task, packing: &Packing, start: Instant, lock: &GcLock) -> Result<()> {
        let run = |git, task| self.run_git(git, task, start, &|| false).map(drop);
        if task != Task::Gc {
            let result = run(self.git(), task);
            // Before 2.41, git cannot roll up a pack that a fork and its source both have.
            let needs_gc = result.is_err() && task == Task::RollUp && packing.borrows_objects;
            if !needs_gc || !self.settings.maintenance.allows_gc() {
                return result;
            }
            return self.task(Task::Gc, packing, start, lock);
        }
        let gc = || {
            // The steps that lock refs are tasks apart, which no push stops.
            let git = self.git().config("gc.packRefs", "false");
            let git = git.config("gc.reflogExpire", "never").config("gc.reflogExpireUnreachable", "never");
            // A push keeps its pack for a moment, and git writes no bitmap unless it may copy from that.
            let git = if packing.has_kept_pack { git } else { git.config("repack.packKeptObjects", "true") };
            // Git would try to write a bitmap there, and fail.
            if packing.is_partial_clone { git.config("repack.writeBitmaps", "false") } else { git }
        };
        let may_prune = (self.may_prune)();
        lock.admit_git_gc()?;
        if may_prune && let Some((no_pushes, push)) = NoPushes::until_asked(self.repository) {
            let mut pruning = gc();
            no_pushes.pass_to(&mut pruning)?;
            if self.run_git(pruning, task, start, &|| push.was_shown())? == Outcome::Done {
                return Ok(());
            }
            drop(no_pushes);
            lock.remove_unfinished_files()?;
        }
        run(gc().config("gc.pruneExpire", "never"), task)
    }

    fn git(&self) -> GitCommand {
        self.settings.maintenance.apply_to(self.settings.make_durable((self.git)()).without_lazy_fetch())
    }

    fn run_git(
        &self,
        mut git: GitCommand,
        task: Task,
        start: Instant,
        must_make_way: &dyn Fn() -> bool,
    ) -> Result<Outcome> {
        self.ensure_still_wanted()?;
        self.site_lock.pass_to(&mut git)?;
        write_reftables_through(self.repository);
        let (words, started) = (git_words(task), SystemTime::now());
        let mut process = Process::spawn(git.subcommand(words).stdin(Stdio::null()).stdout(Stdio::null()))
            .context("cannot run git")?;
        // A git that is stopped while it locks a ref can leave the lock.
        let may_be_stopped = !matches!(task, Task::PackRefs | Task::ExpireReflogs);
        let _watchdog = may_be_stopped.then(|| process.start_watchdog().ok());
        let exit = loop {
            (self.show_progress)(task);
            if let ProcessEvent::Exited(exit) = process.next(&mut [], false)? {
                break exit;
            }
            if must_make_way() {
                return Ok(Outcome::MadeWay);
            }
            if may_be_stopped {
                self.ensure_still_wanted()?;
            }
            let limit = self.time_limit;
            ensure!(start.elapsed() < limit.0, "it ran for longer than {limit} (limits.run_time)");
        };
        if !exit.status.success() {
            bail!("git {} failed: {}", words[0], exit.first_cause());
        }
        if self.settings.is_durable() {
            sync_changes(self.repository, started)?;
            // Git syncs no reflog, and kept tips are in those.
            if task == Task::ExpireReflogs {
                sync_reflogs(self.repository)?;
            }
        }
        Ok(Outcome::Done)
    }

    fn ensure_still_wanted(&self) -> Result<()> {
        ensure!(!self.must_stop.load(Ordering::Relaxed), "it was stopped by a signal");
        self.repository.ensure_not_renamed().map_err(|_| anyhow!("the repository was renamed or deleted"))
    }
}

#[derive(PartialEq)]
enum Outcome {
    Done,
    MadeWay,
}

fn git_words(task: Task) -> &'static [&'static str] {
    match task {
        Task::PackRefs => &["pack-refs", "--all"],
        Task::ExpireReflogs => &["reflog", "expire", "--all"],
        // The largest pack stays as it is, and so does its bitmap.
        Task::RollUp => &[
            "repack",
            "-d",
            "-l",
            "-q",
            "--geometric=2",
            "--no-write-bitmap-index",
            "--no-pack-kept-objects",
        ],
        Task::CommitGraph => &["commit-graph", "write", "--reachable", "--split", "--no-progress"],
        Task::Gc => &["gc", "--quiet"],
    }
}
