//! `repo restore REPO REF`.

use super::{RepoContext, confirm, git_in, history, into_error, resolve};
use crate::admin::record;
use crate::audit::Event;
use crate::base::log::{sanitize_line, to_stderr};
use crate::git::{GitCommand, process};
use crate::repository::activity::PushUnderWay;
use crate::repository::kept::{KeptTips, Loss, LostTip};
use crate::repository::refs::{BRANCHES, TAGS};
use crate::repository::tips::{self, Tip};
use crate::repository::{Repository, Target, sync_changes, write_reftables_through};
use crate::request::variables::as_path;
use crate::verdict::catalog::Catalog;
use anyhow::{Context, Result, bail, ensure};
use bstr::{BString, ByteSlice};
use std::io::{self, Write};
use std::time::SystemTime;

struct RestorePlan {
    target: Target,
    repository: Repository,
    /// This is the full name of a ref that is not symbolic.
    ref_name: BString,
    /// This is `None` if there is no such ref now.
    old: Option<String>,
    new: String,
}

pub fn run(
    name: &str,
    ref_name: &[u8],
    to: Option<&str>,
    yes: bool,
    context: &RepoContext,
    out: &mut impl Write,
) -> Result<()> {
    let plan = context.as_gate(|catalog| plan(name, ref_name, to, catalog, context))?;
    let RestorePlan { target, ref_name, old, new, .. } = &plan;
    let mut lines = vec![format!("comes back: {ref_name} at {new}")];
    lines.extend(old.iter().map(|old| format!("is replaced, and kept in turn: {old}")));
    confirm::ask(
        &lines,
        &format!("Restore {ref_name} in {}?", target.name),
        "nothing is restored",
        yes,
        out,
    )?;

    let user = super::administrator();
    let synced = context.as_gate(|catalog| move_ref(&plan, user, catalog)).context("nothing is restored")?;
    let event = Event::new("ref").with("action", "restore").with("name", ref_name);
    let old = old.clone().unwrap_or_else(|| "0".repeat(new.len()));
    record(context.config, Some(&target.name), event.with("old", old).with("new", new));
    let done = sanitize_line(format!("restored {ref_name} in {}", target.name));
    synced.with_context(|| format!("{done}, but that may not be on the disk yet"))?;
    to_stderr(&done);
    Ok(())
}

fn plan(
    name: &str,
    as_typed: &[u8],
    to: Option<&str>,
    catalog: Catalog,
    context: &RepoContext,
) -> Result<RestorePlan> {
    let target = resolve(catalog, name)?;
    let Some(repository) = target.repository.clone() else {
        bail!("there is no repository {name:?}; if it is deleted, run `repo restore {name}` first");
    };
    let (ref_name, old, new) = {
        let git = git_in(&target, catalog)?;
        let lost = history::lost_tips(&repository, &git, context)?;
        let lost: Vec<LostTip> = lost.into_iter().filter_map(|one| one.tip).collect();
        let (ref_name, now) = find_ref(as_typed, &lost, &git)?;
        let new = match to {
            Some(id) => full_id(id, &git)?,
            None => match lost.into_iter().rfind(|tip| tip.ref_name == ref_name) {
                Some(tip) => tip.id,
                None => bail!("no tip of {ref_name:?} is kept; see `repo history {name}`"),
            },
        };
        (ref_name, now.map(|tip| tip.id), new)
    };
    ensure!(old.as_ref() != Some(&new), "{ref_name:?} is at {new} already");
    Ok(RestorePlan { target, repository, ref_name, old, new })
}

/// A short name stands for the branch or the tag that is there or has been, and else for a new branch.
fn find_ref(
    as_typed: &[u8],
    lost: &[LostTip],
    git: &dyn Fn() -> GitCommand,
) -> Result<(BString, Option<Tip>)> {
    let prefixes = if as_typed.starts_with(b"refs/") { &[""][..] } else { &[BRANCHES, TAGS] };
    let names: Vec<BString> = prefixes.iter().map(|it| [it.as_bytes(), as_typed].concat().into()).collect();
    let check = process::optional_output(git().subcommand(["check-ref-format"]).arg(as_path(&names[0])))?;
    ensure!(check.is_some() && as_typed != b"HEAD", "{:?} is not the name of a ref", as_typed.as_bstr());

    let mut current = tips::current(git, names.iter().map(|name| &name[..]))?;
    let is_known =
        |name: &&BString| current.contains_key(*name) || lost.iter().any(|tip| tip.ref_name == **name);
    let name = match names.iter().filter(is_known).collect::<Vec<_>>()[..] {
        [] => &names[0],
        [name] => name,
        [branch, tag, ..] => bail!("write {branch:?} or {tag:?}"),
    };
    if let Some(tip) = current.remove(name) {
        return Ok((tip.holder.clone(), Some(tip)));
    }
    // Git lists no symbolic ref whose target has been deleted.
    let target = process::optional_output(git().subcommand(["symbolic-ref", "--quiet"]).arg(as_path(name)))?;
    Ok((target.map_or_else(|| name.clone(), |line| line.trim_ascii_end().into()), None))
}

fn full_id(as_typed: &str, git: &dyn Fn() -> GitCommand) -> Result<String> {
    ensure!(as_typed.bytes().all(|digit| digit.is_ascii_hexdigit()), "{as_typed:?} is not an object's id");
    // Anything else would take a ref of that name first.
    let list = process::output(&mut git().subcommand(["rev-parse", &format!("--disambiguate={as_typed}")]))?;
    match list.lines().collect::<Vec<_>>()[..] {
        [id] => Ok(id.to_str_lossy().into()),
        [] => bail!("the repository has no object {as_typed:?}; give at least four digits of its id"),
        _ => bail!("several objects start with {as_typed}; give more digits"),
    }
}

/// An inner error means that the ref has moved, but could not be synced.
fn move_ref(
    RestorePlan { target, repository, ref_name, old, new }: &RestorePlan,
    user: String,
    catalog: Catalog,
) -> Result<io::Result<()>> {
    let _under_way = PushUnderWay::begin(repository, catalog.config.limits.queue_time.0)
        .context("the repository cannot be locked")?;
    repository.ensure_not_renamed().map_err(into_error)?;
    let (git, start) = (git_in(target, catalog)?, SystemTime::now());
    process::output(&mut git().subcommand(["rev-list", "--objects", "--quiet", new, "--not", "--all"]))
        .with_context(|| format!("{new} is not whole"))?;

    let kept = KeptTips::new(repository, &git);
    let replaced = old.clone().map(|id| LostTip { ref_name: ref_name.clone(), id, is_deleted: false });
    let loss = replaced.map(|tip| Loss::now(Some(user), vec![tip]));
    loss.iter().try_for_each(|loss| kept.add(loss))?;

    // Git holds the ref to the id that the administrator was shown.
    let settings = target.settings.clone().map_err(into_error)?;
    write_reftables_through(repository);
    let mut update = settings.make_durable(git()).subcommand(["update-ref", "-m", "restored"]);
    let moved =
        process::output(update.arg(as_path(ref_name)).args([new, old.as_deref().unwrap_or_default()]));
    if let (Err(_), Some(loss)) = (&moved, &loss)
        && tips::current(&git, [&ref_name[..]])?.get(ref_name).is_none_or(|now| now.id != *new)
    {
        kept.remove(loss)?;
    }
    moved?;
    Ok(sync_changes(repository, start))
}
