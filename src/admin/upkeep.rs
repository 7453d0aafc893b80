//! `upkeep`: packing the repositories that need it, for an administrator, for the timer, or after a push.

use super::gate_user::{self, AccountOption};
use super::progress::StatusLine;
use super::repo::{ensure_not_borrowed, git_in, into_error, resolve};
use crate::base::log::sanitize_line;
use crate::base::os::{self, STOP_SIGNALS};
use crate::base::syslog;
use crate::config::Config;
use crate::gate::Gate;
use crate::repository::Target;
use crate::repository::gc_lock::GcLock;
use crate::request::variables::Variables;
use crate::request::{self, Location};
use crate::upkeep::{self, Run, SiteLock, State, Task};
use crate::verdict::catalog::Catalog;
use anyhow::{Context, Result, ensure};
use signal_hook::consts::{SIGHUP, SIGTSTP};
use std::io::{ErrorKind, IsTerminal, Write, stderr};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

const WAIT_STEP: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub struct Options {
    /// The repositories to look at [default: all]
    #[arg(value_name = "REPO")]
    repos: Vec<String>,
    /// Do nothing unless the configuration has upkeep.enabled, as the package's timer does
    #[arg(long)]
    if_enabled: bool,
    /// Go into the background and look at this git directory, as the gate does after a push
    #[arg(long, hide = true, value_name = "GIT_DIR")]
    after_push: Option<PathBuf>,
    #[command(flatten)]
    account: AccountOption,
}

/// What became of one repository.
enum Outcome {
    NothingDue,
    LeftAlone(String),
    Done(Vec<Task>),
}

struct Worker<'a> {
    catalog: Catalog<'a>,
    must_stop: &'a AtomicBool,
    status: StatusLine,
}

pub fn run(gate: &Gate, options: &Options, out: &mut (impl Write + Send)) -> Result<ExitCode> {
    if options.after_push.is_some() {
        os::continue_as_orphan()?;
    }
    upkeep::lower_priority();
    let must_stop = Arc::new(AtomicBool::new(false));
    // A process that Ctrl-Z has merely paused could not make way for a push.
    for signal in STOP_SIGNALS.into_iter().chain([SIGHUP, SIGTSTP]) {
        signal_hook::flag::register(signal, must_stop.clone())?;
    }
    let variables = Variables::inherited();
    if let Some(git_dir) = &options.after_push {
        let work =
            |config: &Config| Worker::new(gate.catalog(config, &variables), &must_stop).after_push(git_dir);
        if let Err(error) = gate.config(&variables).and_then(|config| work(&config)) {
            syslog::send(&sanitize_line(format!("upkeep: {error:#}")));
        }
        return Ok(ExitCode::SUCCESS);
    }

    let config = gate.config(&variables)?;
    if options.if_enabled && !config.upkeep.enabled {
        return Ok(ExitCode::SUCCESS);
    }
    let user = options.account.find_owner(gate, &config)?;
    gate_user::run_as(user.as_ref(), |variables| {
        Worker::new(gate.catalog(&config, variables), &must_stop).on_demand(&options.repos, out)
    })?
}

impl<'a> Worker<'a> {
    fn new(catalog: Catalog<'a>, must_stop: &'a AtomicBool) -> Self {
        Self { catalog, must_stop, status: StatusLine::default() }
    }

    fn on_demand(&self, names: &[String], out: &mut impl Write) -> Result<ExitCode> {
        let root = self.root().ok_or_else(|| into_error(request::no_root()))?;
        let mut targets = names.iter().map(|name| self.named(name)).collect::<Result<Vec<_>>>()?;
        let mut code = ExitCode::SUCCESS;
        let mut lock = Some(self.wait_for_lock(&root)?);
        if names.is_empty() {
            targets = self.all(&root)?;
        }
        while let Some(held) = lock {
            for target in targets.iter().take_while(|_| !self.is_stopped()) {
                let (name, outcome) = (sanitize_line(&target.name), self.one(target, &held));
                self.status.clear();
                match outcome {
                    Ok(Outcome::NothingDue) => {}
                    Ok(Outcome::LeftAlone(reason)) => writeln!(out, "{name}: left alone, since {reason}")?,
                    Ok(Outcome::Done(tasks)) => {
                        let tasks = Vec::from_iter(tasks.iter().map(|task| task.description()));
                        writeln!(out, "{name}: done {}", tasks.join(", "))?;
                    }
                    Err(error) => {
                        self.status.say(&format!("git-http-gate: {name}: {error:#}"));
                        code = ExitCode::FAILURE;
                    }
                }
            }
            ensure!(!self.is_stopped(), "stopped by a signal");
            (lock, targets) = self.next_round(held, &root)?;
        }
        if stderr().is_terminal() && code == ExitCode::SUCCESS {
            self.status.say("nothing more is due");
        }
        Ok(code)
    }

    fn after_push(&self, git_dir: &Path) -> Result<()> {
        let Catalog { repositories, config, variables, .. } = self.catalog;
        let root = self.root().or_else(|| git_dir.parent().map(Into::into)).context("there is no root")?;
        let location = Location::under(&root, git_dir, variables, config);
        let mut targets = vec![repositories.resolve(&location, variables, config)];
        let mut lock = SiteLock::try_acquire(&root)?;
        while let Some(held) = lock {
            for target in targets.iter().take_while(|_| !self.is_stopped()) {
                if let Err(error) = self.one(target, &held) {
                    syslog::send(&sanitize_line(format!("upkeep of {}: {error:#}", target.name)));
                }
            }
            (lock, targets) = self.next_round(held, &root)?;
        }
        Ok(())
    }

    /// Releases `lock`. If pushes have found more to be due meanwhile, takes it again for all repositories.
    fn next_round(&self, lock: SiteLock, root: &Path) -> Result<(Option<SiteLock>, Vec<Target>)> {
        if !lock.release() || self.is_stopped() {
            return Ok((None, Vec::new()));
        }
        let lock = SiteLock::try_acquire(root)?;
        let mut targets = self.all(root)?;
        targets.retain(|target| is_due_after_push(target, self.catalog.config));
        Ok((lock, targets))
    }

    fn one(&self, target: &Target, site_lock: &SiteLock) -> Result<Outcome> {
        let config = self.catalog.config;
        let git = git_in(target, self.catalog)?;
        let repository = target.repository.as_ref().context("there is no such repository")?;
        let settings = target.settings.clone().map_err(into_error)?;
        if let Some(reason) = upkeep::why_left_alone(config, &settings) {
            return Ok(Outcome::LeftAlone(reason));
        }
        let state = State::of(repository, &settings)?;
        if state.due_tasks(&settings.maintenance).is_empty() && state.failure().is_none() {
            return Ok(Outcome::NothingDue);
        }
        let gc_lock = match GcLock::try_acquire(repository) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                return Ok(Outcome::LeftAlone(error.to_string()));
            }
            lock => lock?,
        };

        // Only under the root can a borrower be found.
        let may_prune = || {
            let root = self.root().filter(|_| target.is_under_root).and_then(|root| root.canonicalize().ok());
            root.is_some_and(|root| ensure_not_borrowed(repository, &root).is_ok())
        };
        let start = Instant::now();
        let show_progress = |task: Task| {
            self.status
                .show(|| format!("{}: {}, {} s", target.name, task.description(), start.elapsed().as_secs()))
        };
        let run = Run {
            repository,
            settings: &settings,
            git: &git,
            site_lock,
            may_prune: &may_prune,
            time_limit: config.limits.run_time,
            must_stop: self.must_stop,
            show_progress: &show_progress,
        };
        let tasks = run.due_tasks(&gc_lock)?;
        Ok(if tasks.is_empty() { Outcome::NothingDue } else { Outcome::Done(tasks) })
    }

    fn wait_for_lock(&self, root: &Path) -> Result<SiteLock> {
        let (start, limit) = (Instant::now(), self.catalog.config.limits.run_time);
        loop {
            if let Some(lock) = SiteLock::wait_for(root, WAIT_STEP)
                .with_context(|| format!("cannot lock {}", root.display()))?
            {
                return Ok(lock);
            }
            ensure!(!self.is_stopped(), "stopped by a signal");
            ensure!(
                start.elapsed() < limit.0,
                "another upkeep has been at work for {limit} (limits.run_time)"
            );
            self.status.show(|| "waiting for another upkeep".into());
        }
    }

    fn named(&self, name: &str) -> Result<Target> {
        let target = resolve(self.catalog, name)?;
        ensure!(target.repository.is_some(), "there is no repository {name:?}; see `repo list`");
        Ok(target)
    }

    fn all(&self, root: &Path) -> Result<Vec<Target>> {
        let Catalog { repositories, config, variables, .. } = self.catalog;
        let existing = |_, target: Target| target.repository.is_some().then_some(target);
        let mut targets = repositories.map_all(root, variables, config, existing).map_err(into_error)?;
        targets.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(targets)
    }

    fn root(&self) -> Option<PathBuf> {
        request::root(self.catalog.variables, self.catalog.config)
    }

    fn is_stopped(&self) -> bool {
        self.must_stop.load(Ordering::Relaxed)
    }
}

fn is_due_after_push(target: &Target, config: &Config) -> bool {
    let (Some(repository), Ok(settings)) = (&target.repository, &target.settings) else { return false };
    upkeep::is_due_after_push(repository, config, settings).unwrap_or(false)
}
