//! The settings by which a site steers git's own maintenance. Upkeep follows them too.

use super::GitCommand;
use super::config_files::{boolean, number};
use bstr::BString;
use std::collections::BTreeMap;

/// These are git's defaults for `gc.auto` and `gc.autoPackLimit`.
const GC_AUTO: u64 = 6700;
const AUTO_PACK_LIMIT: u64 = 50;

/// Upkeep's gits get each of these unless the site has set it. All but the first bound their memory.
const DEFAULTS: [(&str, &str); 6] = [
    // Without this, git before 2.41 writes each object that no ref leads to as a file of its own.
    ("gc.cruftpacks", "true"),
    ("pack.threads", "2"),
    ("pack.windowmemory", "128m"),
    ("pack.deltacachesize", "128m"),
    ("core.packedgitwindowsize", "64m"),
    ("core.packedgitlimit", "1g"),
];
/// Upkeep and pushes wait this many milliseconds for each other's locks on refs. At a low priority, upkeep
/// may hold one for far longer than git's defaults allow for.
const LOCK_TIMEOUTS: [(&str, &str); 3] = [
    ("core.filesreflocktimeout", "3000"),
    ("core.packedrefstimeout", "10000"),
    ("reftable.locktimeout", "10000"),
];
const OTHER_KEYS: [&str; 2] = ["core.commitgraph", "receive.autogc"];

/// Whether `key`, in lower case, is one of these settings.
pub(super) fn is_wanted(key: &[u8]) -> bool {
    let mut keys = DEFAULTS.iter().chain(&LOCK_TIMEOUTS).map(|(key, _)| key).chain(&OTHER_KEYS);
    key.starts_with(b"gc.") || key.starts_with(b"maintenance.") || keys.any(|known| known.as_bytes() == key)
}

/// A value that git would refuse counts as its default here, so that it fails upkeep and no request.
#[derive(Debug, Default)]
pub struct MaintenanceSettings(BTreeMap<BString, Option<BString>>);

impl MaintenanceSettings {
    pub(super) fn set(&mut self, key: BString, value: Option<BString>) {
        self.0.insert(key, value);
    }

    /// Returns the setting with which the site has turned automatic maintenance off, if there is one.
    pub fn turned_off_by(&self) -> Option<&'static str> {
        if self.gc_auto() == 0 {
            Some("gc.auto is 0")
        } else if !self.allows("maintenance.auto") {
            Some("maintenance.auto is false")
        } else {
            (self.text("maintenance.strategy") == Some(b"none")).then_some("maintenance.strategy is none")
        }
    }

    pub fn runs_after_pushes(&self) -> bool {
        self.allows("receive.autogc")
    }

    pub fn gc_auto(&self) -> u64 {
        self.count("gc.auto").unwrap_or(GC_AUTO)
    }

    /// Returns `None` if any number of packs is to be left alone.
    pub fn auto_pack_limit(&self) -> Option<u64> {
        Some(self.count("gc.autopacklimit").unwrap_or(AUTO_PACK_LIMIT)).filter(|limit| *limit > 0)
    }

    pub fn allows_gc(&self) -> bool {
        self.allows("maintenance.gc.enabled")
    }

    pub fn allows_roll_up(&self) -> bool {
        self.allows("maintenance.geometric-repack.enabled")
    }

    pub fn allows_packing_refs(&self) -> bool {
        self.allows("gc.packrefs") && self.allows("maintenance.pack-refs.enabled")
    }

    pub fn allows_expiring_reflogs(&self) -> bool {
        self.allows("maintenance.reflog-expire.enabled")
    }

    pub fn allows_commit_graph(&self) -> bool {
        let keys = ["core.commitgraph", "gc.writecommitgraph", "maintenance.commit-graph.enabled"];
        keys.iter().all(|key| self.allows(key))
    }

    /// Whether `git gc` would drop kept tips, whose dates it then ignores.
    pub fn drops_kept_tips(&self) -> bool {
        let keys = ["gc.reflogexpire", "gc.reflogexpireunreachable"];
        keys.iter().any(|key| matches!(self.text(key), Some(b"now" | b"all")))
    }

    /// Gives `git` upkeep's defaults, and keeps `git gc` from a commit graph that `maintenance.*` turns off.
    pub fn apply_to(&self, git: GitCommand) -> GitCommand {
        let git = self.with_lock_timeouts(self.with_defaults(git, &DEFAULTS));
        if self.allows_commit_graph() { git } else { git.config("gc.writeCommitGraph", "false") }
    }

    pub fn with_lock_timeouts(&self, git: GitCommand) -> GitCommand {
        self.with_defaults(git, &LOCK_TIMEOUTS)
    }

    fn with_defaults(&self, git: GitCommand, defaults: &[(&str, &str)]) -> GitCommand {
        let unset = defaults.iter().filter(|(key, _)| !self.0.contains_key(key.as_bytes()));
        unset.fold(git, |git, (key, value)| git.default_config(key, value))
    }

    fn text(&self, key: &str) -> Option<&[u8]> {
        Some(self.0.get(key.as_bytes())?.as_ref()?)
    }

    fn allows(&self, key: &str) -> bool {
        boolean(self.text(key)) != Some(false)
    }

    /// To git, a negative count means the same as 0.
    fn count(&self, key: &str) -> Option<u64> {
        self.text(key).and_then(|text| if text.starts_with(b"-") { Some(0) } else { number(text) })
    }
}

#[cfg(test)]
impl MaintenanceSettings {
    pub fn of(pairs: &[(&str, &str)]) -> Self {
        Self(pairs.iter().map(|&(key, value)| (key.into(), Some(value.into()))).collect())
    }
}
