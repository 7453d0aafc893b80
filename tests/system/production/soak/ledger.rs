//! What happened during a soak.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

pub const CLONED: &str = "clients: clones completed and checked";
pub const PUSHED: &str = "clients: pushes acknowledged";
pub const UPLOADED: &str = "clients: LFS uploads acknowledged";
pub const LOCKED: &str = "clients: locks acknowledged";
pub const REFUSED: &str = "clients: forbidden requests refused";
pub const CUT: &str = "faults: clients dropped at a random byte";
pub const KILLED: &str = "faults: clients killed at a random time";

#[derive(Clone)]
pub struct Push {
    pub repo: &'static str,
    /// The line of `git show-ref`.
    pub entry: String,
}

/// What a gate has said of an LFS object or a lock.
#[derive(Clone, Debug)]
pub enum Promise {
    Stored { oid: String },
    Locked { id: String },
    Unlocked { id: String },
}

#[derive(Clone, Default)]
pub struct Acknowledged {
    pub pushes: Vec<Push>,
    /// Each with its repository.
    pub promises: Vec<(&'static str, Promise)>,
}

#[derive(Default)]
pub struct Ledger {
    figures: Mutex<BTreeMap<String, u64>>,
    violations: Mutex<Vec<String>>,
    pub acknowledged: Mutex<Acknowledged>,
    pub outage: Outage,
}

/// The faults for which a request may fail. The number is odd while one lasts.
#[derive(Default)]
pub struct Outage(AtomicU64);

impl Outage {
    pub fn during(&self, fault: impl FnOnce()) {
        self.0.fetch_add(1, SeqCst);
        fault();
        self.0.fetch_add(1, SeqCst);
    }

    /// Gives a function that says whether there has been an outage at any time since now.
    pub fn watch(&self) -> impl Fn() -> bool {
        let before = self.0.load(SeqCst);
        move || before % 2 == 1 || self.0.load(SeqCst) != before
    }
}

impl Ledger {
    pub fn count(&self, what: &str) {
        self.add(what, 1);
    }

    pub fn add(&self, what: &str, amount: u64) {
        *self.figures.lock().unwrap().entry(what.to_owned()).or_default() += amount;
    }

    /// The soak goes on after a violation, so that one run shows them all.
    pub fn require(&self, holds: bool, violation: impl FnOnce() -> String) {
        if !holds {
            let violation = violation();
            self.violations.lock().unwrap().push(violation);
        }
    }

    pub fn has_seen_everything(&self) -> bool {
        let figures = self.figures.lock().unwrap();
        [CLONED, PUSHED, UPLOADED, LOCKED, REFUSED, CUT, KILLED]
            .iter()
            .all(|what| figures.contains_key(*what))
    }

    #[track_caller]
    pub fn assert_no_violation(&self) {
        let violations = self.violations.lock().unwrap();
        assert!(violations.is_empty(), "{}", violations[..violations.len().min(20)].join("\n\n"));
    }
}

impl fmt::Display for Ledger {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for (what, count) in self.figures.lock().unwrap().iter() {
            writeln!(f, "{count:>8}  {what}")?;
        }
        writeln!(f, "{:>8}  violations", self.violations.lock().unwrap().len())
    }
}
