//! The `repo` commands.
//!
//! Each has a file; `delete` also restores a whole repository. `links`
//! and `references` find the paths that a move would break, `moves` edits the ACL's `moved` lines, and
//! `confirm` asks before a change.

mod confirm;
mod create;
mod delete;
mod history;
mod links;
mod list;
mod moves;
mod purge;
mod references;
mod rename;
mod restore_ref;
mod set;
mod who;

pub(super) use links::ensure_not_borrowed;

use super::gate_user::{self, AccountOption, GateUser};
use super::record;
use crate::audit::{Event, administrator};
use crate::base::listing::Format;
use crate::config::Config;
use crate::gate::Gate;
use crate::git::GitCommand;
use crate::identity::Caller;
use crate::repository::properties::Properties;
use crate::repository::trash::{self, Trashed};
use crate::repository::{Target, name_of};
use crate::request::failure::Failure;
use crate::request::route::{Action, Service};
use crate::request::variables::Variables;
use crate::request::{self, Location, Request};
use crate::verdict::catalog::Catalog;
use anyhow::{Context, Result, anyhow};
use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Options {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    account: AccountOption,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print each repository's name
    List(list::Options),
    /// Print who has access to a repository, with their rights
    Who {
        repo: String,
        #[command(flatten)]
        format: Format,
    },
    /// Make an empty repository
    Create {
        repo: String,
        /// The branch that clones check out [default: init.defaultBranch, else main]
        #[arg(long, value_name = "NAME")]
        branch: Option<String>,
    },
    /// Change a repository's description or default branch
    Set {
        repo: String,
        #[command(flatten)]
        properties: Properties,
    },
    /// Give a repository another name; existing clones keep working
    Rename {
        old: String,
        new: String,
        /// Do not ask
        #[arg(long)]
        yes: bool,
    },
    /// Print what can be restored: overwritten tips, deleted refs and deleted repositories
    History {
        repo: String,
        #[command(flatten)]
        format: Format,
    },
    /// Put back the last tip that a ref lost; without a ref, the deleted repository
    Restore {
        repo: String,
        /// A branch, a tag, or a full name that starts with refs/
        #[arg(value_name = "REF")]
        ref_name: Option<OsString>,
        /// Put back this object instead
        #[arg(long, value_name = "ID", requires = "ref_name")]
        to: Option<String>,
        /// Do not ask
        #[arg(long)]
        yes: bool,
    },
    /// Move a repository to the trash
    Delete {
        repo: String,
        /// Do not ask
        #[arg(long)]
        yes: bool,
    },
    /// Remove for good all that no ref leads to, and a deleted repository of that name
    Purge {
        repo: String,
        /// Do not ask
        #[arg(long)]
        yes: bool,
    },
}

struct RepoContext<'a> {
    gate: &'a Gate,
    config: &'a Config,
    /// This is `None` if the process is to stay who it is.
    user: Option<GateUser>,
}

pub fn run(options: Options, gate: &Gate, config: &Config, out: &mut impl Write) -> Result<()> {
    let user = match options.command {
        Command::List(_) | Command::Who { .. } => options.account.find(gate)?,
        _ => options.account.find_owner(gate, config)?,
    };
    let context = &RepoContext { gate, config, user };
    match options.command {
        Command::List(options) => list::run(&options, context, out),
        Command::Who { repo, format } => who::run(&repo, format, context, out),
        Command::Create { repo, branch } => create::run(&repo, branch.as_deref(), context),
        Command::Set { repo, properties } => set::run(&repo, &properties, context),
        Command::Rename { old, new, yes } => rename::run(&old, &new, yes, context, out),
        Command::History { repo, format } => history::run(&repo, format, context, out),
        Command::Restore { repo, ref_name: None, yes, .. } => delete::restore(&repo, yes, context, out),
        Command::Restore { repo, ref_name: Some(name), to, yes } => {
            restore_ref::run(&repo, name.as_encoded_bytes(), to.as_deref(), yes, context, out)
        }
        Command::Purge { repo, yes } => purge::run(&repo, yes, context, out),
        Command::Delete { repo, yes } => delete::delete(&repo, yes, context, out),
    }
}

impl RepoContext<'_> {
    /// Runs `work` on the site as the gate's own account sees it.
    fn as_gate<T: Send>(&self, work: impl FnOnce(Catalog) -> Result<T> + Send) -> Result<T> {
        gate_user::run_as(self.user.as_ref(), |variables| {
            let mut variables = variables.clone();
            // Only the web server knows whether it exports all. Assume so, since no access must go
            // unlisted.
            if self.config.export_all.is_none() {
                variables.set("GIT_HTTP_EXPORT_ALL", "1");
            }
            work(self.gate.catalog(self.config, &variables))
        })?
    }

    /// Removes the repositories that have outlived `push.keep` from each trash that `name` could go to.
    fn expire_trash(&self, name: &str) -> Result<()> {
        let Some(keep) = self.config.push.keep else { return Ok(()) };
        let expired = self.as_gate(|catalog| {
            let target = resolve(catalog, name)?;
            if target.is_under_root {
                trash::expired(&root(catalog)?, &target.name, keep.0)
            } else {
                Ok(Vec::new())
            }
        })?;
        for trashed in expired {
            self.as_gate(|_| trashed.remove())?;
            let name = trashed.record.name.as_bytes();
            record(self.config, Some(name), Event::new("repository").with("action", "expire"));
        }
        Ok(())
    }
}

/// Root's own umask may shut out the rest of a group.
fn use_service_umask() {
    if rustix::process::geteuid().is_root() {
        rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o022));
    }
}

/// Returns the canonical path of the folder of all repositories.
fn root(catalog: Catalog) -> Result<PathBuf> {
    let root =
        request::root(catalog.variables, catalog.config).ok_or_else(|| into_error(request::no_root()))?;
    root.canonicalize().with_context(|| format!("cannot read {}", root.display()))
}

/// Returns a maker of gits in the repository of `target`, whose owner must be one that the gate trusts.
pub(super) fn git_in<'a>(target: &'a Target, catalog: Catalog<'a>) -> Result<impl Fn() -> GitCommand + 'a> {
    let repository = target.repository.as_ref().context("there is no such repository")?;
    target.check_owner(catalog.config, catalog.variables).map_err(into_error)?;
    let settings = target.settings.clone().map_err(into_error)?;
    Ok(move || {
        let git = GitCommand::new(&settings.program, catalog.variables.iter());
        git.in_repository(&repository.dir).without_replacements()
    })
}

/// Returns the caller that `user` would be. `None` stands for the anonymous caller.
fn caller(gate: &Gate, catalog: Catalog, user: Option<&[u8]>) -> Result<Caller> {
    let variables: Variables = match user {
        Some(user) => catalog.variables.clone().with_user(user, "command"),
        None => catalog.variables.clone(),
    };
    gate.logins.identify(&variables, catalog.config).map_err(into_error)
}

fn location(catalog: Catalog, name: &str) -> Result<Location> {
    let action = Action::Rpc(Service::UploadPack);
    let request = Request::named(String::new(), action, name.as_bytes(), catalog.variables, catalog.config);
    Ok(request.map_err(into_error)?.location)
}

/// Returns what has this very name now, whatever `moved` says.
pub(super) fn resolve(catalog: Catalog, name: &str) -> Result<Target> {
    Ok(catalog.repositories.resolve(&location(catalog, name)?, catalog.variables, catalog.config))
}

/// Also returns the deleted repositories of that name, the oldest first. They come before a repository to which
/// the name is only a link, as it is after a rename.
fn resolve_with_trash(catalog: Catalog, name: &str) -> Result<(Target, Vec<Trashed>)> {
    let (root, mut target) = (root(catalog)?, resolve(catalog, name)?);
    if !target.is_under_root {
        return Ok((target, Vec::new()));
    }
    let typed = name_of(name.trim_matches('/').as_ref());
    if typed != target.name && !trash::named(&root, &typed)?.is_empty() {
        (target.name, target.repository) = (typed, None);
    }
    let trashed = trash::named(&root, &target.name)?;
    Ok((target, trashed))
}

pub(super) fn into_error(failure: Failure) -> anyhow::Error {
    anyhow!(failure.into_cause())
}
