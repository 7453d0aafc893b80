//! `repo list`, `repo who`, `repo create` and `repo rename`.
//!
//! `list` is here, and each of the others has a file. `rename` uses `links` and `references` to
//! find the paths that a move would break. It shares `moves`, which edits the ACL's `moved` lines,
//! with `create`.

mod create;
mod links;
mod moves;
mod references;
mod rename;
mod who;

use super::gate_user::{self, AccountOption, GateUser};
use crate::base::listing::Format;
use crate::base::log::{sanitize_line, to_stderr};
use crate::config::Config;
use crate::gate::Gate;
use crate::identity::{Account, Caller};
use crate::repository::Target;
use crate::request::failure::Failure;
use crate::request::route::{Action, Service};
use crate::request::variables::Variables;
use crate::request::{self, Location, Request};
use crate::verdict::catalog::{Catalog, ListedRepository};
use anyhow::{Result, anyhow};
use bstr::{BString, ByteSlice};
use std::io::Write;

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
    List {
        /// Print only those that this user may read, with their rights; - is an anonymous caller
        #[arg(long)]
        user: Option<String>,
        #[command(flatten)]
        format: Format,
    },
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
    /// Give a repository another name; existing clones keep working
    Rename {
        old: String,
        new: String,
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
        Command::List { .. } | Command::Who { .. } => options.account.find(gate)?,
        Command::Create { .. } | Command::Rename { .. } => options.account.find_owner(gate, config)?,
    };
    let context = &RepoContext { gate, config, user };
    match options.command {
        Command::List { user: None, format } => {
            let names = context.as_gate(all_names)?;
            let as_json = |name: &BString| serde_json::json!({ "name": name.to_str_lossy() });
            Ok(format.print(&names, |name| sanitize_line(name), as_json, out)?)
        }
        Command::List { user: Some(user), format } => {
            let user = Some(user.as_bytes()).filter(|user| *user != b"-");
            let listed = context.as_gate(|catalog| {
                let caller = caller(gate, catalog, user)?;
                if let Some(name) = caller.name().filter(|_| caller.account == Account::Missing) {
                    to_stderr(&format!("note: {} has no open account; see `user list`", sanitize_line(name)));
                }
                catalog.readable(&caller).map_err(into_error)
            })?;
            Ok(format.print(&listed, ListedRepository::as_line, ListedRepository::as_json, out)?)
        }
        Command::Who { repo, format } => who::run(&repo, format, context, out),
        Command::Create { repo, branch } => create::run(&repo, branch.as_deref(), context),
        Command::Rename { old, new, yes } => rename::run(&old, &new, yes, context, out),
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
}

fn all_names(Catalog { repositories, config, variables, .. }: Catalog) -> Result<Vec<BString>> {
    let root = request::root(variables, config).ok_or_else(|| into_error(request::no_root()))?;
    let name = |_, target: Target| target.repository.is_some().then_some(target.name);
    let mut names = repositories.map_all(&root, variables, config, name).map_err(into_error)?;
    names.sort();
    Ok(names)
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
fn resolve(catalog: Catalog, name: &str) -> Result<Target> {
    Ok(catalog.repositories.resolve(&location(catalog, name)?, catalog.variables, catalog.config))
}

fn into_error(failure: Failure) -> anyhow::Error {
    anyhow!(failure.into_cause())
}
