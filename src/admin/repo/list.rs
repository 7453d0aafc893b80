//! `repo list`.

use super::{RepoContext, caller, into_error};
use crate::base::listing::Format;
use crate::base::log::{sanitize_line, to_stderr};
use crate::gate::Gate;
use crate::identity::Account;
use crate::job::limits::human_size;
use crate::repository::usage::Amount;
use crate::repository::{Repository, Target};
use crate::request::{self, Location};
use crate::verdict::Rights;
use crate::verdict::catalog::Catalog;
use anyhow::Result;
use bstr::{BString, ByteSlice};
use serde_json::{Value, json};
use std::io::{IsTerminal, Write};

#[derive(clap::Args)]
pub struct Options {
    /// Print only those that this user may read, with their rights; - is an anonymous caller
    #[arg(long)]
    user: Option<String>,
    /// Also print how much git's objects and the LFS objects take
    #[arg(long)]
    size: bool,
    #[command(flatten)]
    format: Format,
}

struct Row {
    name: BString,
    rights: Option<Rights>,
    /// These are the bytes of git's objects and of LFS objects. Each is `None` if it cannot be read.
    sizes: Option<[Option<u64>; 2]>,
    /// This is `None` if the rules cannot be read, or are not asked.
    is_archived: Option<bool>,
}

pub fn run(options: &Options, context: &RepoContext, out: &mut impl Write) -> Result<()> {
    // A script may take each word of the plain list for a name.
    let shows_archived = options.size || options.format.json || std::io::stdout().is_terminal();
    let rows: Vec<Row> = context.as_gate(|catalog| {
        // A mistake in the rules must not hide the list.
        let anonymous = shows_archived.then(|| caller(context.gate, catalog, None).ok()).flatten();
        let central =
            anonymous.as_ref().and_then(|caller| catalog.acls.load(catalog.config, None, caller).ok());
        let is_archived = |target: &Target| {
            let anonymous = anonymous.as_ref()?;
            let files = catalog.acls.load_for_repository(central.as_ref()?, target, anonymous).ok()?;
            let rules = files.rules(&target.name, anonymous);
            Some(rules.is_some_and(|rules| rules.is_archived()))
        };
        let row = |(target, rights): (Target, _)| Row {
            rights,
            sizes: target.repository.as_ref().filter(|_| options.size).map(sizes),
            is_archived: is_archived(&target),
            name: target.name,
        };
        Ok(find(options.user.as_deref(), context.gate, catalog)?.into_iter().map(row).collect())
    })?;
    Ok(options.format.print(&rows, Row::as_line, Row::as_json, out)?)
}

/// Returns all repositories by name, or those that `user` may read.
fn find(user: Option<&str>, gate: &Gate, catalog: Catalog) -> Result<Vec<(Target, Option<Rights>)>> {
    let Catalog { repositories, config, variables, .. } = catalog;
    let root = request::root(variables, config).ok_or_else(|| into_error(request::no_root()))?;
    let Some(user) = user else {
        let existing = |_, target: Target| target.repository.is_some().then_some((target, None));
        let mut all = repositories.map_all(&root, variables, config, existing).map_err(into_error)?;
        all.sort_by(|(one, _), (other, _)| one.name.cmp(&other.name));
        return Ok(all);
    };
    let caller = caller(gate, catalog, Some(user.as_bytes()).filter(|user| *user != b"-"))?;
    if let Some(name) = caller.name().filter(|_| caller.account == Account::Missing) {
        to_stderr(&format!("note: {} has no open account; see `user list`", sanitize_line(name)));
    }
    let readable = catalog.readable(&caller).map_err(into_error)?;
    let resolve =
        |path| repositories.resolve(&Location::under(&root, path, variables, config), variables, config);
    Ok(readable.iter().map(|listed| (resolve(&listed.path), Some(listed.rights))).collect())
}

fn sizes(repository: &Repository) -> [Option<u64>; 2] {
    [repository.object_folder(), repository.common.join("lfs/objects")].map(|folder| {
        let warn =
            |error| to_stderr(&sanitize_line(format!("warning: cannot read {}: {error}", folder.display())));
        Amount::below(&folder).map(|amount| amount.bytes).map_err(warn).ok()
    })
}

impl Row {
    fn as_line(&self) -> String {
        let mut words = vec![sanitize_line(&self.name)];
        words.extend(self.rights.map(|rights| rights.to_string()));
        if let Some(sizes) = self.sizes {
            let [git, lfs] = sizes.map(|bytes| bytes.map_or("unknown".into(), human_size));
            words.push(format!("git {git}, LFS {lfs}"));
        }
        words.extend((self.is_archived == Some(true)).then(|| "(archived)".into()));
        words.join(" ")
    }

    fn as_json(&self) -> Value {
        let mut json = json!({ "name": self.name.to_str_lossy(), "archived": self.is_archived });
        if let Some(rights) = self.rights {
            json["rights"] = rights.as_json();
        }
        if let Some([git, lfs]) = self.sizes {
            (json["git_bytes"], json["lfs_bytes"]) = (git.into(), lfs.into());
        }
        json
    }
}
