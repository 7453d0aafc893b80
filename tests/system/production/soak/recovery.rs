//! Accidents that an administrator must be able to undo, and backups, all while the clients work.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::clients::kill_after;
use super::ledger::{Ledger, Push};
use super::losses::Search;
use super::world::{AUDIT_LOG, BACKUP, BATTERED, Door, PURGED, SPARED, World};
use crate::harness::{Process, Sandbox, holds_within};

pub struct Administrator<'a> {
    sandbox: &'a Sandbox,
    ledger: &'a Ledger,
    door: Door,
    rng: Rng,
    /// What the last whole backup must hold, and how long it took.
    last_backup: Option<(Search<'a>, Duration)>,
}

impl<'a> Administrator<'a> {
    pub fn new(sandbox: &'a Sandbox, ledger: &'a Ledger, door: Door, rng: Rng) -> Self {
        Self { sandbox, ledger, door, rng, last_backup: None }
    }

    pub fn undo_forced_push(&mut self) {
        self.lose_and_restore("main");
    }

    pub fn undo_deletion(&mut self) {
        self.lose_and_restore("");
    }

    fn lose_and_restore(&mut self, replacement: &str) {
        let (id, name) = self.push_and_lose(SPARED, replacement);
        self.must(&["repo", "restore", "--yes", SPARED, &name]);
        let listing = self.sandbox.sh(&format!("git ls-remote {} {name}", self.url(SPARED)));
        self.ledger.require(listing.contains(&id), || format!("{name} was not restored to {id}"));
        let push = Push { repo: SPARED, entry: format!("{id} {name}") };
        self.ledger.acknowledged.lock().unwrap().pushes.push(push);
    }

    /// Later searches show whether all that was acknowledged around this came back with it.
    pub fn delete_and_restore_repository(&mut self) {
        self.ledger.outage.during(|| {
            self.must(&["repo", "delete", "--yes", BATTERED]);
            let listing = self.sandbox.try_sh(&format!("git ls-remote {}", self.url(BATTERED)));
            self.ledger.require(!listing.status.success(), || "a deleted repository is served".into());
            self.must(&["repo", "restore", "--yes", BATTERED]);
        });
    }

    pub fn purge_a_secret(&mut self) {
        let (id, _) = self.push_and_lose(PURGED, "");
        let fetch = format!("git init -q reader; git -C reader fetch -q --depth=1 {} {id}", self.url(PURGED));
        let can_fetch =
            || self.sandbox.try_sh(&format!("trap 'rm -rf reader' EXIT; {fetch}")).status.success();
        self.ledger.require(can_fetch(), || format!("{id} was gone before the purge"));

        // The command says to try again if another clean-up gets in its way.
        let is_idle = || !self.sandbox.root().join(PURGED).join("objects/maintenance.lock").exists();
        if !self.sandbox.gate(&["repo", "purge", "--yes", PURGED]).status.success() {
            self.ledger.count("faults: purges that had to be repeated");
            let _ = holds_within(Duration::from_secs(10), is_idle);
            self.must(&["repo", "purge", "--yes", PURGED]);
        }
        self.ledger.require(!can_fetch(), || format!("{id} can be fetched after its purge"));
    }

    /// The power is cut as soon as the command ends, and the backup is searched in what is left.
    pub fn back_up(&mut self, world: &World) {
        let (search, start) = (Search::new(self.sandbox, self.ledger, "backups"), Instant::now());
        self.must(&["backup", BACKUP]);
        let time = start.elapsed();
        self.search_backup(world, &search);
        self.must(&["--config", &format!("{BACKUP}/config.toml"), "check", "--objects"]);
        self.last_backup = Some((search, time));
    }

    pub fn interrupt_backup(&mut self, world: &World) {
        if self.last_backup.is_none() {
            self.back_up(world);
        }
        let (search, time) = self.last_backup.as_ref().unwrap();
        let start = || Process::spawn(self.sandbox.gate_command(&["backup", BACKUP]).process_group(0));
        let mut life = time.mul_f64(self.rng.f64());
        while kill_after(life, start()).status.signal().is_none() {
            life /= 2;
        }
        self.search_backup(world, search);
    }

    fn search_backup(&self, world: &World, search: &Search) {
        let remains = world.drives.cut();
        let (backup, log) = (remains.folder.join(BACKUP), self.sandbox.path(AUDIT_LOG));
        search.in_repositories(&backup.join("repos"));
        search.in_audit_log(&backup.join("files").join(log.strip_prefix("/").unwrap()));
    }

    /// Pushes a new commit to a new ref, and then `replacement` over it. Returns the commit and the ref.
    fn push_and_lose(&mut self, repo: &str, replacement: &str) -> (String, String) {
        let (name, url) = (format!("refs/soak/undone/{}", self.rng.u64(..)), self.url(repo));
        let id = self.sandbox.sh(&format!("git -C seed commit-tree -p main -m {name} 'main^{{tree}}'"));
        for refspec in [format!("{id}:{name}"), format!("+{replacement}:{name}")] {
            // Git's clean-up can remove an empty folder under a push, which git then refuses.
            let push = format!("git -C seed push -q {url} {refspec}");
            self.sandbox.sh(&format!("{push} || {push}"));
        }
        (id, name)
    }

    fn url(&self, repo: &str) -> String {
        format!("http://wendy:wendypw@{}{}/{repo}", self.door.address, self.door.prefix)
    }

    /// Late in a long soak a backup takes more than the harness's deadline.
    fn must(&self, arguments: &[&str]) {
        let mut command = self.sandbox.command("timeout");
        let output = command.arg("1h").arg(self.sandbox.gate_program()).args(arguments).output().unwrap();
        self.ledger.require(output.status.success(), || {
            format!(
                "{arguments:?} failed: {}",
                String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
            )
        });
    }
}
