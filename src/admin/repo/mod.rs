//! `repo list`, `repo who`, `repo create` and `repo rename`.

mod create;
mod rename;
mod who;

use super::gate_user::{self, Choice};
use crate::base::listing::Format;
use crate::base::log::plain;
use crate::config::Config;
use crate::gate::Gate;
use crate::identity::Caller;
use crate::repository::Target;
use crate::request::failure::Failure;
use crate::request::route::{Action, Service};
use crate::request::variables::Variables;
use crate::request::{self, Location, Request};
use crate::verdict::catalog::{Catalog, Listed};
use anyhow::{Result, anyhow};
use bstr::{BString, ByteSlice};
use std::io::Write;

#[derive(clap::Subcommand)]
pub enum Command {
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

pub fn run(command: Command, gate: &Gate, config: &Config, out: &mut impl Write) -> Result<()> {
    match command {
        Command::List { user: None, format } => {
            let names = as_gate(gate, config, all_names)?;
            let as_json = |name: &BString| serde_json::json!({ "name": name.to_str_lossy() });
            Ok(format.print(&names, |name| plain(name), as_json, out)?)
        }
        Command::List { user: Some(user), format } => {
            let user = Some(user.as_bytes()).filter(|user| *user != b"-");
            let listed = as_gate(gate, config, |catalog| {
                catalog.readable(&caller(gate, catalog, user)?).map_err(cause)
            })?;
            Ok(format.print(&listed, Listed::as_line, Listed::as_json, out)?)
        }
        Command::Who { repo, format } => who::run(&repo, format, gate, config, out),
        Command::Create { repo, branch } => create::run(&repo, branch.as_deref(), gate, config),
        Command::Rename { old, new, yes } => rename::run(&old, &new, yes, gate, config, out),
    }
}

/// Runs `work` on the site as the gate's own account sees it.
fn as_gate<T: Send>(
    gate: &Gate,
    config: &Config,
    work: impl FnOnce(Catalog) -> Result<T> + Send,
) -> Result<T> {
    gate_user::act(Choice::default().find(gate)?.as_ref(), |variables| {
        let mut variables = variables.clone();
        // Only the web server knows whether it sets this, and no access must go unlisted.
        if config.export_all.is_none() {
            variables.set("GIT_HTTP_EXPORT_ALL", "1");
        }
        work(gate.catalog(config, &variables))
    })?
}

fn all_names(Catalog { repositories, config, variables, .. }: Catalog) -> Result<Vec<BString>> {
    let root = request::root(variables, config).ok_or_else(|| cause(request::no_root()))?;
    let name = |_, target: Target| target.repository.is_some().then_some(target.name);
    let mut names = repositories.map_all(&root, variables, config, name).map_err(cause)?;
    names.sort();
    Ok(names)
}

/// `None` is the anonymous caller.
fn caller(gate: &Gate, catalog: Catalog, user: Option<&[u8]>) -> Result<Caller> {
    let variables: Variables = match user {
        Some(user) => catalog.variables.clone().with_user(user, "command"),
        None => catalog.variables.clone(),
    };
    gate.logins.identify(&variables, catalog.config).map_err(cause)
}

fn location(catalog: Catalog, name: &str) -> Result<Location> {
    let action = Action::Call(Service::UploadPack);
    let request = Request::named(String::new(), action, name.as_bytes(), catalog.variables, catalog.config);
    Ok(request.map_err(cause)?.location)
}

/// What has this very name now, whatever `moved` says.
fn resolve(catalog: Catalog, name: &str) -> Result<Target> {
    Ok(catalog.repositories.resolve(&location(catalog, name)?, catalog.variables, catalog.config))
}

fn cause(failure: Failure) -> anyhow::Error {
    anyhow!(failure.into_cause())
}
