//! `push.keep`: each tip that a push would take from its ref is kept first, or the push is refused.
//!
//! The gate lists the updates in a [`KeepRequest`]. The hook finds those that lose a tip, keeps the tips and
//! leaves a [`KeepOutcome`]. Once git has ended, the gate calls [`forget_unmoved`].
//!
//! Git holds a ref to the old id that the client names. So once that id is found to be the ref's tip, no other
//! can be lost. But git does not hold a deletion to an id of which it has no object. That is how a client deletes
//! a ref that is not there, and [`Findings::unchecked_deletions`] must be found absent again under git's lock.

use super::rewinds::{self, Move};
use crate::git::GitCommand;
use crate::job::Job;
use crate::repository::dated_name::DatedName;
use crate::repository::kept::{KeptTips, Loss, LostTip};
use crate::repository::refs::TAGS;
use crate::repository::{Repository, tips};
use crate::service::push::commands::Commands;
use crate::verdict::Change;
use anyhow::{Context, Result};
use bstr::ByteSlice;
use serde::{Deserialize, Serialize};
use std::collections::{HashMap, HashSet};
use std::path::Path;

#[derive(Deserialize, Serialize)]
pub struct KeepRequest {
    user: Option<String>,
    updates: Vec<RiskyUpdate>,
}

#[derive(Deserialize, Serialize)]
struct RiskyUpdate {
    /// This is its place among the push's commands.
    index: usize,
    /// This includes the namespace.
    full_name: Vec<u8>,
    old: String,
    /// This is `None` for a deletion.
    new: Option<String>,
    /// Even a move forward takes away what a tag stood for.
    is_tag: bool,
}

#[derive(Deserialize, Serialize)]
pub enum KeepOutcome {
    /// The indexes are those of the updates, in the order of the loss's tips.
    Kept {
        loss: String,
        indexes: Vec<usize>,
    },
    /// These updates name an old id that is not their ref's.
    Stale(Vec<usize>),
    Failed(String),
}

#[derive(Default)]
pub struct Findings {
    /// This is `None` if the push loses nothing.
    pub outcome: Option<KeepOutcome>,
    /// These are the full names of refs that are to be deleted, and are not there.
    pub unchecked_deletions: Vec<Vec<u8>>,
}

impl KeepRequest {
    /// Returns `None` if nothing is to be kept, or no update can lose a tip.
    pub fn of(job: &Job, commands: &Commands) -> Option<Self> {
        job.config.push.keep.and(job.repository())?;
        let (namespace, mut updates) = (job.request.namespace(), Vec::new());
        for (index, update) in commands.updates.iter().enumerate() {
            let new = match update.change() {
                Change::Create => continue,
                Change::Delete => None,
                _ if update.old == update.new => continue,
                _ => Some(update.new.clone()),
            };
            updates.push(RiskyUpdate {
                index,
                full_name: [&namespace[..], &update.name].concat(),
                old: update.old.clone(),
                new,
                is_tag: update.name.starts_with(TAGS.as_bytes()),
            });
        }
        let user = job.allowed.case().caller.name().map(|name| name.to_str_lossy().into());
        (!updates.is_empty()).then_some(Self { user, updates })
    }

    /// Runs in the hook, where the new objects can be seen. `moves` has what is known already.
    pub fn run(self, program: &Path, mut moves: HashMap<usize, Move>) -> Result<Findings> {
        let git = || GitCommand::inheriting(program);
        self.classify_rest(program, &mut moves)?;
        let may_lose = |it: &&RiskyUpdate| it.is_tag || moves.get(&it.index) != Some(&Move::Forward);
        let updates: Vec<_> = self.updates.iter().filter(may_lose).collect();
        let current = tips::current(&git, updates.iter().map(|update| &update.full_name[..]))?;

        let (mut findings, mut stale) = (Findings::default(), Vec::new());
        let (mut indexes, mut lost) = (Vec::new(), Vec::new());
        for RiskyUpdate { index, full_name, old, new, .. } in updates {
            match current.get(full_name.as_bstr()) {
                None if new.is_none() => findings.unchecked_deletions.push(full_name.clone()),
                Some(tip) if tip.id == *old => {
                    indexes.push(*index);
                    lost.push(LostTip {
                        ref_name: tip.holder.clone(),
                        id: old.clone(),
                        is_deleted: new.is_none(),
                    });
                }
                _ => stale.push(*index),
            }
        }
        if !stale.is_empty() {
            findings.outcome = Some(KeepOutcome::Stale(stale));
        } else if !lost.is_empty() {
            // Git runs hooks in the git directory.
            let repository = Repository::at(".".as_ref()).context("the repository has gone")?;
            let loss = Loss::now(self.user, lost);
            KeptTips::new(&repository, &git).add(&loss)?;
            findings.outcome = Some(KeepOutcome::Kept { loss: loss.name.to_string(), indexes });
        }
        Ok(findings)
    }

    /// Adds to `moves` the updates that the guard has not looked at yet, if they could be harmless.
    fn classify_rest(&self, program: &Path, moves: &mut HashMap<usize, Move>) -> Result<()> {
        let rest = self.updates.iter().filter(|update| !update.is_tag && !moves.contains_key(&update.index));
        let (indexes, pairs): (Vec<_>, Vec<_>) =
            rest.filter_map(|it| Some((it.index, [&it.old[..], it.new.as_deref()?]))).unzip();
        moves.extend(indexes.into_iter().zip(rewinds::classify(program, &pairs)?));
        Ok(())
    }
}

/// Takes out of `loss` the tips that stayed, because git or a hook refused their update. `report` has the
/// lines of git's report, if it made one.
pub fn forget_unmoved(
    job: &Job,
    commands: &Commands,
    report: &[Vec<u8>],
    loss: &str,
    indexes: &[usize],
) -> Result<()> {
    let (Some(repository), Some(name)) = (job.repository(), DatedName::parse(loss)) else { return Ok(()) };
    let git = || job.git_in(repository);
    let kept = KeptTips::new(repository, &git);
    let Some(mut loss) = kept.read(name)? else { return Ok(()) };
    let current = tips::current(&git, loss.tips.iter().map(|tip| &tip.ref_name[..]))?;
    let refused: HashSet<&[u8]> =
        report.iter().filter_map(|line| line.strip_prefix(b"ng ")?.split_str(" ").next()).collect();

    let mut updates = indexes.iter().map(|index| &commands.updates[*index]);
    loss.tips.retain(|tip| {
        let (Some(update), now) = (updates.next(), current.get(&tip.ref_name).map(|now| &now.id)) else {
            return true;
        };
        // Another push may have moved the ref since. And a failing disk can make git deny a change that it made.
        let is_as_pushed = now == (!tip.is_deleted).then_some(&update.new);
        now != Some(&tip.id) && (is_as_pushed || !refused.contains(&update.name[..]))
    });
    if loss.tips.len() < indexes.len() { kept.narrow_to(&loss) } else { Ok(()) }
}
