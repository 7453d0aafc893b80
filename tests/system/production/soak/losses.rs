//! Whether the store, or a copy of it, is sound and holds all that was acknowledged.

use std::collections::HashSet;
use std::path::Path;

use super::ledger::{Acknowledged, Ledger, Promise};
use super::world::{BATTERED, REPOS, SPARED};
use crate::harness::Sandbox;

pub const LOCKS: &str = "lfs/git-http-gate.locks";

pub struct Search<'a> {
    sandbox: &'a Sandbox,
    ledger: &'a Ledger,
    /// The heading of the figures in the ledger.
    occasion: &'static str,
    acknowledged: Acknowledged,
}

impl<'a> Search<'a> {
    /// Looks for what has been acknowledged until now, so this comes before the copy is begun.
    pub fn new(sandbox: &'a Sandbox, ledger: &'a Ledger, occasion: &'static str) -> Self {
        Self { sandbox, ledger, occasion, acknowledged: ledger.acknowledged.lock().unwrap().clone() }
    }

    pub fn in_repositories(&self, root: &Path) {
        self.add("pushes looked for", self.acknowledged.pushes.len());
        for repo in REPOS {
            self.in_git(root, repo);
        }
        for repo in [SPARED, BATTERED] {
            self.in_lfs(root, repo);
        }
    }

    pub fn in_audit_log(&self, log: &Path) {
        let mut recorded = HashSet::new();
        for line in self.sandbox.read(log).lines() {
            // A gate that is killed in the middle of a line leaves that one cut.
            let Ok(entry) = serde_json::from_str::<serde_json::Value>(line) else { continue };
            for moved in entry["refs"].as_array().into_iter().flatten().filter(|one| one["result"] == "ok") {
                let [repo, id, name] =
                    [&entry["repository"], &moved["new"], &moved["name"]].map(|text| text.as_str().unwrap());
                recorded.insert(format!("{repo}.git {id} {name}"));
            }
        }
        let pushes = self.acknowledged.pushes.iter().map(|push| format!("{} {}", push.repo, push.entry));
        self.forbid(
            "acknowledged pushes not in the audit log",
            pushes.filter(|push| !recorded.contains(push)),
        );
    }

    fn in_git(&self, root: &Path, repo: &str) {
        let complaints = self.run_in(root, repo, "git --git-dir=. fsck --full --strict --no-dangling");
        self.forbid("complaints of git fsck", complaints.lines().map(|line| format!("{repo}: {line}")));

        let refs = self.run_in(root, repo, "git --git-dir=. show-ref");
        let refs: HashSet<_> = refs.lines().collect();
        let pushes = self.acknowledged.pushes.iter();
        let lost = pushes.filter(|push| push.repo == repo && !refs.contains(&*push.entry));
        self.forbid("acknowledged pushes lost", lost.map(|push| format!("{repo}: {}", push.entry)));
    }

    fn in_lfs(&self, root: &Path, repo: &str) {
        let objects = self.run_in(root, repo, "find lfs -path '*/objects/??/*' -type f -exec sha256sum {} +");
        let damaged = objects.lines().filter(|line| line.get(..64).is_none_or(|sum| !line.ends_with(sum)));
        self.forbid("damaged LFS objects", damaged.map(|line| format!("{repo}: {line}")));

        let locks = self.sandbox.read(root.join(repo).join(LOCKS));
        let is_kept = |promise: &Promise| match promise {
            Promise::Stored { oid } => objects.contains(oid),
            Promise::Locked { id } => locks.contains(id),
            Promise::Unlocked { id } => !locks.contains(id),
        };
        let lost = self.acknowledged.promises.iter().filter(|(place, one)| *place == repo && !is_kept(one));
        self.forbid("acknowledged uploads or changes of locks lost", lost.map(|one| format!("{one:?}")));
    }

    /// Returns all that `command` prints, and a line if it fails. Late in a long soak it takes more than the
    /// harness's deadline.
    fn run_in(&self, root: &Path, repo: &str, command: &str) -> String {
        let script =
            format!("exec 2>&1; cd {}/{repo} && timeout 1h {command} || echo failed", root.display());
        String::from_utf8_lossy(&self.sandbox.script(&script).output().unwrap().stdout).into_owned()
    }

    fn forbid(&self, what: &str, found: impl Iterator<Item = String>) {
        let found: Vec<_> = found.collect();
        self.ledger.require(found.is_empty(), || format!("{}: {what}, such as {}", self.occasion, found[0]));
        self.add(what, found.len());
    }

    fn add(&self, what: &str, count: usize) {
        self.ledger.add(&format!("{}: {what}", self.occasion), count as u64);
    }
}
