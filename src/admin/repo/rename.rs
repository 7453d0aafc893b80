//! `repo rename`. Rules go by name, so it first shows what the new name changes.

use super::who::{all_principals, describe_rights};
use super::{RepoContext, caller, confirm, into_error, links, moves, resolve, root};
use crate::account::tokens;
use crate::acl::outline::Outline;
use crate::acl::{AclKind, LimitKind, Verb};
use crate::admin::record;
use crate::audit::Event;
use crate::base::edit;
use crate::base::log::to_stderr;
use crate::gate::Gate;
use crate::identity::tokens::Token;
use crate::repository::{Target, move_into_place, name_of};
use crate::verdict::catalog::Catalog;
use anyhow::{Context, Result, anyhow, bail, ensure};
use bstr::{BString, ByteSlice};
use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};

struct RenamePlan {
    old: BString,
    new: BString,
    from: PathBuf,
    to: PathBuf,
    /// The symbolic links that give the repository further names.
    links: Vec<PathBuf>,
    /// What changes besides the name, for the administrator to read.
    effects: Vec<String>,
}

pub fn run(old: &str, new: &str, yes: bool, context: &RepoContext, out: &mut impl Write) -> Result<()> {
    let RepoContext { gate, config, .. } = *context;
    let RenamePlan { old, new, from, to, mut links, mut effects } =
        context.as_gate(|catalog| plan(old, new, gate, catalog))?;
    if effects.is_empty() {
        effects.push("nobody gains or loses access".into());
    } else if let Some(acl) = &config.acl {
        for place in places_naming(acl, &old, &new)? {
            effects.push(format!("note: {place} names {old}; add {new} there first to keep those rules"));
        }
    }
    if config.acl.is_none() {
        effects.push(format!("note: if the web server guards {old} by its URL, have it guard {new} first"));
    }
    confirm::ask(&effects, &format!("Rename {old} to {new}?"), "nothing is renamed", yes, out)?;

    // The statement has no effect while the repository is there, so no request falls into a gap.
    if let Some(acl) = &config.acl {
        edit::rewrite(acl, |text| moves::with_move(text, acl, &old, &new))?;
    }
    let moved = context.as_gate(|_| move_into_place(&from, &to));
    if let Some(acl) = &config.acl {
        let name = if moved.is_ok() { &new } else { &old };
        if let Err(error) = edit::rewrite(acl, |text| Ok(moves::after_rename(text, name, &old))) {
            to_stderr(&format!("warning: an idle `moved` line may be left: {error:#}"));
        }
    }
    moved?;
    // Without rules there is no place for `moved`, and a first rule would shut everyone out.
    if config.acl.is_none() {
        links.insert(0, from);
    }
    let mut broken = Vec::new();
    for link in &links {
        if let Err(error) = context.as_gate(|_| links::replace_link(link, &to)) {
            broken.push(format!("{}: {error:#}", link.display()));
        }
    }
    record(config, Some(&new), Event::new("repository").with("action", "rename").with("from", &old));
    if let Some(file) = &config.auth.tokens
        && tokens::read(file)?.iter().any(|token| with_new_name(token, &old, &new).is_some())
    {
        let changed = tokens::change(file, |token| with_new_name(token, &old, &new));
        for token in changed.context("it is renamed, but tokens still have its old name")? {
            record(config, None, tokens::event("change", &token));
        }
    }
    ensure!(broken.is_empty(), "it is renamed, but old names lead nowhere: {}", broken.join("; "));
    to_stderr(&format!("renamed {old} to {new}; the old name leads there too"));
    Ok(())
}

fn plan(old: &str, new: &str, gate: &Gate, catalog: Catalog) -> Result<RenamePlan> {
    let (before, destination) = (resolve(catalog, old)?, resolve(catalog, new)?);
    let Some(repository) = before.repository.as_ref().filter(|_| before.is_under_root) else {
        bail!("there is no repository {old:?} under the root; see `repo list`");
    };
    before.check_owner(catalog.config, catalog.variables).map_err(into_error)?;
    ensure!(
        destination.repository.is_none(),
        "{new:?} leads to the repository {} already; if it is a link, remove it",
        destination.name
    );
    let to = destination.new_path().map_err(|reason| anyhow!("{new:?} cannot be used: {reason}"))?;
    let from = repository.common.clone();
    let root = root(catalog)?;
    let git = &before.settings.clone().map_err(into_error)?.program;
    let unsafe_rename = "it cannot be renamed safely";
    let on_settings =
        links::check_own_paths(repository, &to, git, catalog.variables).context(unsafe_rename)?;
    let mut links = links::links_to(repository, &root, git, catalog.variables).context(unsafe_rename)?;
    // `app -> app.git` is the old name itself, which is taken care of.
    links.retain(|link| name_of(link) != name_of(&from));

    let mut after = resolve(catalog, old)?;
    after.name = destination.name;
    let effects = [effects(&before, &after, gate, catalog)?, on_settings].concat();
    Ok(RenamePlan { old: before.name, new: after.name, from, to, links, effects })
}

fn effects(before: &Target, after: &Target, gate: &Gate, catalog: Catalog) -> Result<Vec<String>> {
    let mut effects = Vec::new();
    for principal in all_principals(gate, catalog, &[before, after])? {
        let (had, has) = (principal.rights(catalog, before)?, principal.rights(catalog, after)?);
        let change = match (had, has) {
            _ if had == has => continue,
            (_, None) => "loses access",
            (None, _) => "gains access",
            _ => "gets other rights",
        };
        effects.push(format!(
            "{} {change}: {} -> {}",
            principal.name,
            describe_rights(had),
            describe_rights(has)
        ));
    }

    let anonymous = caller(gate, catalog, None)?;
    let files = catalog.acls.load(catalog.config, Some(before), &anonymous)?;
    let lines = |target: &Target| -> BTreeSet<String> {
        let rules = files.rules(&target.name, &anonymous).unwrap_or_default();
        let on_refs =
            rules.all(&[Verb::Protect, Verb::Write, Verb::Force]).filter(|rule| !rule.covers_all_refs());
        on_refs.map(|rule| rule.to_string()).collect()
    };
    let (old, new) = (lines(before), lines(after));
    effects.extend(old.difference(&new).map(|place| format!("the rule for refs at {place} stops applying")));
    effects.extend(new.difference(&old).map(|place| format!("the rule for refs at {place} starts applying")));
    for measure in LimitKind::ALL {
        let [old, new] = [before, after].map(|target| {
            let limit = files.rules(&target.name, &anonymous).and_then(|rules| rules.limit(measure));
            limit.map_or("none".into(), |limit| limit.size.to_string())
        });
        if old != new {
            effects.push(format!("limit {} changes: {old} -> {new}", measure.name()));
        }
    }
    if let Some(moved) = files.move_of(&after.name).filter(|moved| moved.to != before.name) {
        effects.push(format!("clones of {} that use its old name will reach this repository", moved.to));
    }

    for token in catalog.config.auth.tokens.as_deref().map(tokens::read).transpose()?.unwrap_or_default() {
        let later = with_new_name(&token, &before.name, &after.name).unwrap_or_else(|| token.clone());
        let change = match (token.scope.covers(&before.name), later.scope.covers(&after.name)) {
            (true, false) => "stops",
            (false, true) => "starts",
            _ => continue,
        };
        effects.push(format!("the token {} of {} {change} covering it", token.id, token.user));
    }
    Ok(effects)
}

/// Returns `FILE:LINE` for each `repo` line that has the old name itself and does not match the new
/// one.
fn places_naming(acl: &Path, old: &BString, new: &BString) -> Result<Vec<String>> {
    let outline = Outline::load(acl, AclKind::Central)?;
    let left_behind = outline.repo_lines().filter(|head| {
        head.patterns().any(|(_, pattern)| pattern.literal().is_some_and(|name| name == old))
            && !head.patterns().any(|(_, pattern)| pattern.matches(new))
    });
    Ok(left_behind.map(|head| outline.place(head)).collect())
}

/// Returns `token` with the new name, if it has the old one itself and not by a wildcard.
fn with_new_name(token: &Token, old: &BString, new: &BString) -> Option<Token> {
    let mut changed = token.clone();
    let is_old = |pattern: &crate::base::pattern::Pattern| pattern.literal().is_some_and(|name| name == old);
    let named = changed.scope.repositories.iter_mut().find(|(_, pattern)| is_old(pattern))?;
    *named = tokens::parse_pattern(&new.to_str_lossy()).ok()?;
    Some(changed)
}
