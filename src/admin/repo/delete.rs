//! `repo delete`, and `repo restore` of a whole repository.
//!
//! Nothing may lead from the deleted repository to the next one of its name. So its links and `moved`
//! statements go too, and come back with it.

use super::{RepoContext, confirm, create, into_error, links, moves, resolve, resolve_with_trash, root};
use crate::account::tokens;
use crate::acl::outline::Outline;
use crate::acl::{AclKind, Keyword};
use crate::admin::record;
use crate::audit::Event;
use crate::base::log::to_stderr;
use crate::base::pattern::Pattern;
use crate::base::stamp::SourceFiles;
use crate::base::{durable, edit, text};
use crate::config::Config;
use crate::lfs;
use crate::repository::activity::NoPushes;
use crate::repository::trash::{Record, Trashed};
use crate::repository::{Repository, name_of};
use crate::verdict::catalog::Catalog;
use anyhow::{Context, Result, bail, ensure};
use bstr::{BString, ByteSlice};
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

struct DeletePlan {
    root: PathBuf,
    repository: Repository,
    record: Record,
}

pub fn delete(name: &str, yes: bool, context: &RepoContext, out: &mut impl Write) -> Result<()> {
    let config = context.config;
    context.expire_trash(name)?;
    let shown = plan(name, context)?;
    let question = format!("Delete {}?", shown.record.name);
    confirm::ask(&effects(&shown, config)?, &question, "nothing is deleted", yes, out)?;

    let _no_pushes = context.as_gate(|_| {
        NoPushes::wait_for(&shown.repository)
            .context("nothing is deleted, since pushes to it cannot be held off")
    })?;
    // Much may have changed during the question and the wait.
    let DeletePlan { root, record: trashed, .. } = plan(name, context)?;
    shown.repository.ensure_not_renamed().map_err(into_error)?;
    let name = &trashed.name;

    // A kill must leave no way to a name that is free, so the repository goes last.
    let moved = remove_other_names(&root, &trashed, context).and_then(|()| {
        context.as_gate(|_| {
            lfs::discard_early_uploads(&root, name.as_bytes())
                .context("cannot remove its waiting LFS uploads")?;
            Trashed::put(&root, trashed.clone())
        })
    });
    if let Err(error) = moved {
        if let Err(error) = restore_other_names(&root, &trashed, context) {
            to_stderr(&format!("warning: its other names may lead nowhere: {error:#}"));
        }
        return Err(error.context("nothing is deleted"));
    }
    record(config, Some(name.as_bytes()), Event::new("repository").with("action", "delete"));
    to_stderr(&format!("deleted {name}; `repo restore {name}` brings it back"));
    Ok(())
}

pub fn restore(name: &str, yes: bool, context: &RepoContext, out: &mut impl Write) -> Result<()> {
    let (root, trashed) = context.as_gate(|catalog| newest_deleted(name, catalog))?;
    let Record { name, deleted_by, .. } = &trashed.record;
    let time = humantime::format_rfc3339_seconds(trashed.time);
    let lines = [
        format!("comes back: {name}, which {deleted_by} deleted at {time}"),
        "note: today's rules for that name apply to it".into(),
    ];
    confirm::ask(&lines, &format!("Restore {name}?"), "nothing is restored", yes, out)?;

    create::keep_older_names(name, context)?;
    context.as_gate(|catalog| {
        ensure_free(name, catalog)?;
        trashed.restore(&root).with_context(|| format!("{name} cannot be restored"))
    })?;
    record(context.config, Some(name.as_bytes()), Event::new("repository").with("action", "restore"));
    restore_other_names(&root, &trashed.record, context)
        .context("it is restored, but its other names may lead nowhere")?;
    to_stderr(&format!("restored {name}; `repo who {name}` shows who has access"));
    Ok(())
}

fn plan(name: &str, context: &RepoContext) -> Result<DeletePlan> {
    let rules = context.config.acl.as_ref().map(|acl| text::read(acl, &mut SourceFiles::default()));
    let (rules, deleted_by) = (rules.transpose()?.unwrap_or_default(), super::administrator());
    context.as_gate(|catalog| {
        let (root, target) = (root(catalog)?, resolve(catalog, name)?);
        let is_below_root = |found: &Repository| target.is_under_root && found.common != root;
        let Some(repository) = target.repository.clone().filter(is_below_root) else {
            bail!("there is no repository {name:?} under the root; see `repo list`");
        };
        target.check_owner(catalog.config, catalog.variables).map_err(into_error)?;
        let git = &target.settings.clone().map_err(into_error)?.program;
        let links = links::ensure_not_borrowed(&repository, &root)
            .and_then(|()| links::links_to(&repository, &root, git, catalog.variables))
            .context("it cannot be deleted safely")?;
        let from_root = |path: &PathBuf| path.strip_prefix(&root).unwrap_or(path).to_owned();
        let mut borrowed = links::object_stores(&repository)?;
        borrowed.retain(|folder| !folder.starts_with(&repository.common));
        let record = Record {
            name: target.name.to_str().context("its name is not UTF-8; rename it first")?.into(),
            path: from_root(&repository.common),
            deleted_by,
            links: links.iter().map(from_root).collect(),
            old_names: moves::names_moved_to(&rules, &target.name),
            borrowed: borrowed.iter().map(from_root).collect(),
        };
        Ok(DeletePlan { root, repository, record })
    })
}

fn effects(DeletePlan { record, .. }: &DeletePlan, config: &Config) -> Result<Vec<String>> {
    let name = &record.name;
    let end = config.push.keep.map(|keep| humantime::format_rfc3339_seconds(SystemTime::now() + keep.0));
    let end = end.map_or("`repo purge`".into(), |time| time.to_string());
    let mut lines =
        vec![format!("goes to the trash until {end}: {name}, with its LFS objects, locks and hooks")];
    lines.extend(record.links.iter().map(|link| format!("goes with it: the link {}", link.display())));
    lines.extend(record.old_names.iter().map(|old| format!("goes with it: its old name {old}")));

    let is_name = |pattern: &Pattern| pattern.literal().is_some_and(|literal| literal == name.as_bytes());
    let mut naming = Vec::new();
    if let Some(acl) = &config.acl {
        let outline = Outline::load(acl, AclKind::Central)?;
        let with_rules =
            outline.blocks.iter().filter(|it| it.lines.iter().any(|line| !line.is(Keyword::Moved)));
        let heads = with_rules.flat_map(|block| &block.repo_line);
        let heads = heads.filter(|head| head.patterns().any(|(_, pattern)| is_name(pattern)));
        naming.extend(heads.map(|head| format!("the rules at {}", outline.place(head))));
    }
    for token in config.auth.tokens.as_deref().map(tokens::read).transpose()?.unwrap_or_default() {
        if token.scope.repositories.iter().any(|(_, pattern)| is_name(pattern)) {
            naming.push(format!("the token {} of {}", token.id, token.user));
        }
    }
    lines.extend(naming.iter().map(|what| format!("still names it, and will apply to a new {name}: {what}")));
    Ok(lines)
}

fn newest_deleted(name: &str, catalog: Catalog) -> Result<(PathBuf, Trashed)> {
    let (root, (target, trashed)) = (root(catalog)?, resolve_with_trash(catalog, name)?);
    let Some(trashed) = trashed.into_iter().rfind(Trashed::is_whole) else {
        ensure!(
            target.repository.is_none(),
            "{name} is not deleted; name a ref that `repo history {name}` shows"
        );
        bail!("the trash holds no repository {name:?}");
    };
    ensure_free(name, catalog)?;
    Ok((root, trashed))
}

fn ensure_free(name: &str, catalog: Catalog) -> Result<()> {
    let holder = resolve(catalog, name)?;
    if holder.repository.is_some() {
        let has_that_name = holder.name == name_of(name.trim_matches('/').as_ref());
        ensure!(
            has_that_name,
            "{name} is a link to {} now; remove that link from the root first",
            holder.name
        );
        bail!("another repository is called {name} now; rename it first");
    }
    Ok(())
}

fn remove_other_names(root: &Path, record: &Record, context: &RepoContext) -> Result<()> {
    let name = BString::from(record.name.as_str());
    change_rules(context.config, |rules| Ok(moves::without_moves_of(rules, &name)))?;
    context.as_gate(|_| {
        for link in record.links.iter().map(|link| root.join(link)) {
            fs::remove_file(&link).with_context(|| format!("cannot remove {}", link.display()))?;
            link.parent().map_or(Ok(()), durable::sync)?;
        }
        Ok(())
    })
}

/// A name that has been put to another use meanwhile is left to that use.
fn restore_other_names(root: &Path, record: &Record, context: &RepoContext) -> Result<()> {
    let (name, path) = (BString::from(record.name.as_str()), root.join(&record.path));
    let free_names = context.as_gate(|catalog| {
        let is_free = |other: &str| -> Result<bool> {
            let is_free = resolve(catalog, other)?.repository.is_none_or(|found| found.common == path);
            if !is_free {
                to_stderr(&format!("note: its old name {other} is another repository's now"));
            }
            Ok(is_free)
        };
        for link in &record.links {
            let place = root.join(link);
            if is_free(&name_of(link).to_str_lossy())? && place.symlink_metadata().is_err() {
                links::replace_link(&place, &path)
                    .with_context(|| format!("cannot make {}", place.display()))?;
            }
        }
        let mut free_names = Vec::new();
        for old in &record.old_names {
            free_names.extend(is_free(old)?.then(|| BString::from(old.as_str())));
        }
        Ok(free_names)
    })?;
    let Some(acl) = &context.config.acl else { return Ok(()) };
    change_rules(context.config, |rules| moves::with_moves_back(rules, acl, &free_names, &name))
}

/// Most deletions change no rule, and then need no right to write them.
fn change_rules(config: &Config, change: impl Fn(&[u8]) -> Result<Vec<u8>>) -> Result<()> {
    let Some(acl) = &config.acl else { return Ok(()) };
    let rules = text::read(acl, &mut SourceFiles::default())?;
    if change(&rules)? == rules { Ok(()) } else { edit::rewrite(acl, change) }
}
