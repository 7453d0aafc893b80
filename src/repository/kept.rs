//! The tips that refs have lost, kept so that they can be restored.
//!
//! What one push takes away is a [`Loss`]. It is stored in two parts:
//!
//! - Its *record* is a file in [`FOLDER`], which says which ref lost which id, and through whom.
//! - Its *pins* are root refs, `KEPT_LETTERS_A_HEAD` and so on, whose reflogs hold those ids. Every `git gc`
//!   keeps what a reflog holds. Git lists no root ref to a client, and the random letters keep anyone from
//!   asking for one by name, as cgit and `git archive --remote` would allow.
//!
//! The record comes first and goes last, so no pin is ever without one. No two losses share a file or a ref.

use super::dated_name::DatedName;
use super::{Repository, sync_changes, write_reftables_through};
use crate::base::lock::DirLock;
use crate::base::log::sanitize_line;
use crate::base::stamp::read_bounded;
use crate::base::{durable, sharing};
use crate::git::GitCommand;
use crate::git::process::for_each_line;
use anyhow::{Context, Result};
use bstr::{BString, ByteSlice};
use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::ops::ControlFlow;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// This folder is in the git directory.
pub const FOLDER: &str = "git-http-gate.kept";
/// With ref files, git has its reflogs here.
const LOGS: &str = "logs";
/// After this line come `by USER`, and then lines of `deleted|overwritten ID REF`.
const HEADER: &str = "git-http-gate-kept 1";
/// This is several times what the commands of one push can fill.
const MAX_RECORD_BYTES: u64 = 256 << 20;
/// A transaction can add only one entry to each ref's log, and takes up to 10 ms. With several pins, a push
/// that deletes thousands of refs needs few transactions.
const PIN_LETTERS: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZ";
/// Git expires a reflog entry by its date. So each is dated ahead, by the longest `push.keep` there can be.
const DATED_AHEAD: Duration = Duration::from_secs(365 * 24 * 3600);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Loss {
    pub name: DatedName,
    /// This is `None` for an anonymous pusher.
    pub user: Option<String>,
    pub tips: Vec<LostTip>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LostTip {
    /// This is the full name, with any namespace, of a ref that is not symbolic.
    pub ref_name: BString,
    pub id: String,
    pub is_deleted: bool,
}

impl LostTip {
    pub fn action(&self) -> &'static str {
        if self.is_deleted { "deleted" } else { "overwritten" }
    }

    fn parse(line: &[u8]) -> Option<Self> {
        let [action, id, name] = line.split_str(" ").collect::<Vec<_>>()[..] else { return None };
        let tip =
            Self { ref_name: name.into(), id: id.to_str().ok()?.into(), is_deleted: action == b"deleted" };
        let is_id = matches!(id.len(), 40 | 64) && id.iter().all(u8::is_ascii_hexdigit);
        (is_id && tip.action().as_bytes() == action && name.starts_with(b"refs/")).then_some(tip)
    }
}

impl Loss {
    pub fn now(user: Option<String>, tips: Vec<LostTip>) -> Self {
        Self { name: DatedName::now(), user, tips }
    }

    fn parse(name: DatedName, text: &[u8]) -> Option<Self> {
        let mut lines = text.lines();
        lines.next().filter(|line| *line == HEADER.as_bytes())?;
        let user = lines.next()?.strip_prefix(b"by ")?;
        let user = (!user.is_empty()).then(|| user.to_str_lossy().into());
        Some(Self { name, user, tips: lines.map(LostTip::parse).collect::<Option<_>>()? })
    }

    fn to_record(&self) -> Vec<u8> {
        let user = sanitize_line(self.user.as_deref().unwrap_or_default());
        let mut text = format!("{HEADER}\nby {user}\n").into_bytes();
        for tip in &self.tips {
            text.extend([format!("{} {} ", tip.action(), tip.id).as_bytes(), &tip.ref_name, b"\n"].concat());
        }
        text
    }
}

pub struct KeptTips<'a> {
    repository: &'a Repository,
    git: &'a dyn Fn() -> GitCommand,
}

impl<'a> KeptTips<'a> {
    pub fn new(repository: &'a Repository, git: &'a dyn Fn() -> GitCommand) -> Self {
        Self { repository, git }
    }

    /// Returns them all, the oldest first.
    pub fn losses(&self) -> Result<Vec<Loss>> {
        self.names()?.into_iter().filter_map(|name| self.read(name).transpose()).collect()
    }

    /// Returns `None` if it has been removed.
    pub fn read(&self, name: DatedName) -> Result<Option<Loss>> {
        let file = self.folder().join(name.to_string());
        let text = match read_bounded(&file, MAX_RECORD_BYTES) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            text => text.with_context(|| format!("cannot read {}", file.display()))?,
        };
        let loss = Loss::parse(name, &text);
        loss.with_context(|| format!("{} is damaged, or of a later version", file.display())).map(Some)
    }

    /// Returns once `loss` is on the disk. The repository must have its objects.
    pub fn add(&self, loss: &Loss) -> Result<()> {
        self.write_record(loss)?;
        self.pin(loss).inspect_err(|_| drop(self.remove(loss)))
    }

    /// Takes out of the record the tips that `loss` no longer has. Their objects stay for as long as the others.
    pub fn narrow_to(&self, loss: &Loss) -> Result<()> {
        if loss.tips.is_empty() { self.remove(loss) } else { self.write_record(loss) }
    }

    pub fn remove(&self, loss: &Loss) -> Result<()> {
        self.remove_named(std::slice::from_ref(&loss.name))
    }

    /// Leaves the objects to git's next clean-up.
    pub fn remove_all(&self) -> Result<()> {
        self.remove_named(&self.names()?)
    }

    pub fn expire(&self, keep: Duration) -> Result<()> {
        self.remove_named(&Vec::from_iter(self.names()?.into_iter().filter(|name| name.is_older_than(keep))))
    }

    fn folder(&self) -> PathBuf {
        self.repository.common.join(FOLDER)
    }

    fn names(&self) -> Result<Vec<DatedName>> {
        DatedName::all_in(&self.folder()).with_context(|| format!("cannot read {}", self.folder().display()))
    }

    fn write_record(&self, loss: &Loss) -> Result<()> {
        let folder = self.folder();
        let write = || {
            match fs::create_dir(&folder) {
                Ok(()) => sharing::inherit_folder(&folder),
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                Err(error) => return Err(error),
            }
            let mode = Permissions::from_mode(folder.metadata()?.permissions().mode() & 0o666);
            let lock = DirLock::acquire(&folder)?;
            lock.replace(loss.name.to_string(), &loss.to_record(), |file| file.set_permissions(mode))?;
            durable::sync(&self.repository.common)
        };
        write().with_context(|| format!("cannot write to {}", folder.display()))
    }

    fn pin(&self, loss: &Loss) -> Result<()> {
        let ids = Vec::from_iter(BTreeSet::from_iter(loss.tips.iter().map(|tip| &tip.id)));
        let mut input = String::new();
        for round in ids.chunks(PIN_LETTERS.len()) {
            let updates = pins(&loss.name).zip(round).map(|(pin, id)| format!("update {pin} {id}\n"));
            input += &format!("start\n{}commit\n", updates.collect::<String>());
        }
        self.update_refs(&input)?;

        // Git syncs no reflog.
        let logs = self.repository.common.join(LOGS);
        pins(&loss.name).take(ids.len()).try_for_each(|pin| durable::sync(&logs.join(pin)))?;
        Ok(durable::sync(&logs)?)
    }

    fn remove_named(&self, names: &[DatedName]) -> Result<()> {
        /// Git makes a lock file for each ref of a transaction.
        const LOSSES_AT_A_TIME: usize = 20;
        for names in names.chunks(LOSSES_AT_A_TIME) {
            let deletions = names.iter().flat_map(pins).map(|pin| format!("delete {pin}\n"));
            self.update_refs(&deletions.collect::<String>())?;
            let remove_records = || {
                durable::sync(&self.repository.common.join(LOGS))?;
                for name in names {
                    match fs::remove_file(self.folder().join(name.to_string())) {
                        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                        _ => {}
                    }
                }
                io::Result::Ok(())
            };
            remove_records().with_context(|| format!("cannot write to {}", self.folder().display()))?;
        }
        Ok(())
    }

    fn update_refs(&self, input: &str) -> Result<()> {
        let date = UNIX_EPOCH.elapsed().unwrap_or_default() + DATED_AHEAD;
        let mut git = (self.git)()
            .in_repository(&self.repository.common)
            // The pins are no business of the site's `reference-transaction` hooks.
            .config("core.hooksPath", "/dev/null")
            .config("hook.reference-transaction.enabled", "false")
            .config("core.fsync", "reference")
            .config("core.packedRefsTimeout", "10000")
            .config("reftable.lockTimeout", "10000")
            .subcommand(["update-ref", "--create-reflog", "--no-deref", "--stdin"]);
        // With this variable, a hook may change no ref, lest it name an object that is yet to be accepted.
        // The ids here are those that refs hold already.
        git.env_remove("GIT_QUARANTINE_PATH");
        git.env("GIT_COMMITTER_NAME", "git-http-gate").env("GIT_COMMITTER_EMAIL", "");
        git.env("GIT_COMMITTER_DATE", format!("@{} +0000", date.as_secs()));
        write_reftables_through(self.repository);
        let start = SystemTime::now();
        for_each_line(&mut git, input.as_bytes(), |_| ControlFlow::Continue(()))?;
        Ok(sync_changes(self.repository, start)?)
    }
}

/// Returns all pins that the loss of this name can have.
fn pins(name: &DatedName) -> impl Iterator<Item = String> {
    PIN_LETTERS.chars().map(|letter| format!("KEPT_{}_{letter}_HEAD", name.letters()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_is_read_as_it_was_written_and_not_at_all_if_it_is_damaged() {
        let tip = LostTip { ref_name: b"refs/heads/caf\xe9".into(), id: "a".repeat(40), is_deleted: true };
        let loss = Loss::now(Some("Al B".into()), vec![tip]);
        let record = loss.to_record();
        assert_eq!(Loss::parse(loss.name.clone(), &record).as_ref(), Some(&loss));
        for (old, new) in [("kept 1", "kept 2"), ("deleted", "gone"), ("aa ", " "), ("refs/", "")] {
            assert_eq!(Loss::parse(loss.name.clone(), &record.replace(old, new)), None, "{old}");
        }
    }
}
