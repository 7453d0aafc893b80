//! `repo history`: what can be restored.

use super::{RepoContext, resolve_with_trash};
use crate::base::listing::Format;
use crate::base::log::{sanitize_line, to_stderr};
use crate::git::GitCommand;
use crate::repository::kept::{KeptTips, LostTip};
use crate::repository::{Repository, tips};
use anyhow::{Result, ensure};
use bstr::ByteSlice;
use serde_json::{Value, json};
use std::cmp::Reverse;
use std::io::Write;
use std::time::SystemTime;

pub struct Restorable {
    pub time: SystemTime,
    pub user: Option<String>,
    /// This is `None` for a whole repository.
    pub tip: Option<LostTip>,
}

pub fn run(name: &str, format: Format, context: &RepoContext, out: &mut impl Write) -> Result<()> {
    context.expire_trash(name)?;
    let mut all = context.as_gate(|catalog| {
        let (target, trashed) = resolve_with_trash(catalog, name)?;
        let deleted = trashed.into_iter().filter(|it| it.is_whole());
        let mut all: Vec<_> = deleted
            .map(|trashed| Restorable {
                time: trashed.time,
                user: Some(trashed.record.deleted_by),
                tip: None,
            })
            .collect();
        match &target.repository {
            Some(repository) => {
                all.extend(lost_tips(repository, &super::git_in(&target, catalog)?, context)?)
            }
            None => ensure!(!all.is_empty(), "there is no repository {name:?}, nor one in the trash"),
        }
        Ok(all)
    })?;
    all.sort_by_key(|one| Reverse(one.time));
    if context.config.push.keep.is_none() {
        to_stderr("note: pushes keep no tips; add `keep = \"30d\"` under [push] in the configuration");
    }
    Ok(format.print(&all, Restorable::as_line, Restorable::as_json, out)?)
}

/// Returns the oldest first, after removing those that have expired. A tip at which its ref stands is left
/// out: it has been restored, or the push that would take it is still under way.
pub fn lost_tips(
    repository: &Repository,
    git: &dyn Fn() -> GitCommand,
    context: &RepoContext,
) -> Result<Vec<Restorable>> {
    let kept = KeptTips::new(repository, git);
    if let Some(keep) = context.config.push.keep {
        kept.expire(keep.0)?;
    }
    let losses = kept.losses()?;
    let all_tips = || losses.iter().flat_map(|loss| &loss.tips);
    let current = tips::current(git, all_tips().map(|tip| &tip.ref_name[..]))?;
    let present = tips::types(git, all_tips().map(|tip| tip.id.as_str()))?;
    let missing = all_tips().filter(|tip| !present.contains_key(&tip.id)).count();
    if missing > 0 {
        to_stderr(&format!(
            "warning: {missing} kept tips are gone, as after `git reflog expire --expire=now`"
        ));
    }

    let mut lost = Vec::new();
    for mut loss in losses {
        loss.tips.retain(|tip| {
            present.contains_key(&tip.id) && current.get(&tip.ref_name).is_none_or(|now| now.id != tip.id)
        });
        // A push may name a ref twice, by way of a symbolic ref.
        loss.tips.sort_by(|one, other| one.ref_name.cmp(&other.ref_name));
        loss.tips.dedup();
        let restorable = |tip| Restorable { time: loss.name.time(), user: loss.user.clone(), tip: Some(tip) };
        lost.extend(loss.tips.into_iter().map(restorable));
    }
    Ok(lost)
}

impl Restorable {
    fn action(&self) -> &'static str {
        self.tip.as_ref().map_or("deleted", LostTip::action)
    }

    fn as_line(&self) -> String {
        let what =
            self.tip.as_ref().map_or("(repository) -".into(), |tip| format!("{} {}", tip.ref_name, tip.id));
        let (time, user) =
            (humantime::format_rfc3339_seconds(self.time), self.user.as_deref().unwrap_or("-"));
        sanitize_line(format!("{time} {what} {} by {user}", self.action()))
    }

    fn as_json(&self) -> Value {
        json!({
            "time": humantime::format_rfc3339_seconds(self.time).to_string(),
            "ref": self.tip.as_ref().map(|tip| tip.ref_name.to_str_lossy()),
            "id": self.tip.as_ref().map(|tip| &tip.id),
            "action": self.action(),
            "user": self.user,
        })
    }
}
