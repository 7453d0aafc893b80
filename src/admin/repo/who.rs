//! `repo who`: the verdict for everyone whom the site's files know.

use super::{Site, caller, cause, location};
use crate::account::tokens;
use crate::acl::outline::Outline;
use crate::acl::{LOCAL_FILE, Meaning, Place, Who};
use crate::admin::accounts::read_users;
use crate::base::listing::Format;
use crate::base::log::{sanitize_line, to_stderr};
use crate::config::Config;
use crate::gate::Gate;
use crate::identity::keys::KeyFolder;
use crate::identity::{Account, Caller, groups};
use crate::repository::Target;
use crate::verdict::Rights;
use crate::verdict::catalog::Catalog;
use anyhow::{Result, ensure};
use bstr::{BString, ByteSlice};
use std::collections::BTreeSet;
use std::io::Write;

/// A user, or someone who stands for the members of a group.
pub struct Person {
    /// With `@` for a group.
    pub name: BString,
    caller: Caller,
    /// False for a name that neither an account nor a stored token or key stands behind.
    has_way_in: bool,
}

impl Person {
    pub fn rights(&self, catalog: Catalog, target: &Target) -> Result<Option<Rights>> {
        let files = catalog.acls.load(catalog.config, Some(target), &self.caller)?;
        Ok(catalog.with_case(target, &files, &self.caller, Rights::of))
    }

    fn is_group(&self) -> bool {
        self.name.starts_with(b"@")
    }
}

pub fn run(name: &str, format: Format, site: &Site, out: &mut impl Write) -> Result<()> {
    let Site { gate, config, .. } = *site;
    let (listed, without_account) = site.as_gate(|catalog| {
        let (target, _) =
            catalog.locate(&location(catalog, name)?, &caller(gate, catalog, None)?).map_err(cause)?;
        ensure!(target.repository.is_some(), "there is no repository {name:?}; see `repo list`");
        target.check_owner(config, catalog.variables).map_err(cause)?;
        target.settings.clone().map_err(cause)?;
        let (mut listed, mut without_account, mut strangers) = (Vec::new(), Vec::new(), None);
        for person in everybody(gate, catalog, &[&target])? {
            let rights = person.rights(catalog, &target)?;
            let is_built_in = person.name == "@anyone" || person.name == "@authenticated";
            if is_built_in {
                strangers = rights;
            }
            // A group counts where being in it makes a difference, for the worse too.
            let counts =
                if person.is_group() && !is_built_in { rights != strangers } else { rights.is_some() };
            if counts && person.has_way_in {
                listed.push((person.name, rights));
            } else if counts {
                without_account.push(sanitize_line(&person.name));
            }
        }
        Ok((listed, without_account))
    })?;
    let as_line = |(name, rights): &(BString, _)| format!("{} {}", sanitize_line(name), in_words(*rights));
    let as_json = |(name, rights): &(BString, Option<Rights>)| {
        let rights = rights.map_or_else(|| serde_json::json!({}), Rights::as_json);
        serde_json::json!({ "name": name.to_str_lossy(), "rights": rights })
    };
    format.print(&listed, as_line, as_json, out)?;
    if !without_account.is_empty() {
        to_stderr(&format!(
            "note: these have no open account, but a hand-written key line or the web server's login would \
             let them in: {}",
            without_account.join(", ")
        ));
    }
    Ok(())
}

pub fn in_words(rights: Option<Rights>) -> String {
    rights.map_or("nothing".into(), |rights| rights.to_string())
}

/// Each known user, then `@anyone` and `@authenticated`, then the groups whose members cannot be listed.
pub fn everybody(gate: &Gate, catalog: Catalog, targets: &[&Target]) -> Result<Vec<Person>> {
    let config = catalog.config;
    let anonymous = caller(gate, catalog, None)?;
    let holders = holders(config)?;
    let (mut users, mut unlisted) = (holders.clone(), BTreeSet::new());
    let accounts = read_users(config)?.map(|file| file.entries).unwrap_or_default();
    users.extend(accounts.iter().filter(|entry| entry.hash.is_some()).map(|entry| entry.name[..].into()));
    users.extend(
        anonymous.groups.file().iter().flat_map(|file| file.memberships()).map(|(user, _)| user.into()),
    );

    for name in outlines(config, targets)?.iter().flat_map(Outline::lines).flat_map(|line| &line.names) {
        match &name.meaning {
            Meaning::Who(Who::User(_)) => users.extend([name.text.as_str().into()]),
            Meaning::Who(Who::Group(key)) if groups::has_unlisted(&config.auth) => {
                unlisted.extend([key.clone()])
            }
            Meaning::Repository(pattern) => {
                for target in targets {
                    let segments = target.name.split_str("/");
                    users.extend(
                        segments.filter(|part| pattern.is_owned_by(&target.name, part)).map(Into::into),
                    );
                }
            }
            _ => {}
        }
    }

    let mut people: Vec<Person> = Vec::new();
    for user in &users {
        let caller = caller(gate, catalog, Some(user))?;
        let has_way_in = caller.account == Account::Open || holders.contains(user);
        people.push(Person { name: caller.name().unwrap_or(user).into(), caller, has_way_in });
    }
    // A directory gives several spellings one name.
    people.sort_by(|one, other| one.name.cmp(&other.name));
    people.dedup_by(|one, other| one.name == other.name);

    let stranger = |group| gate.logins.stranger(group, config).map_err(cause);
    let group = |name: &str, caller| Person { name: format!("@{name}").into(), caller, has_way_in: true };
    people.extend([group("anyone", anonymous), group("authenticated", stranger(None)?)]);
    for name in &unlisted {
        people.push(group(name, stranger(Some(name))?));
    }
    Ok(people)
}

fn outlines(config: &Config, targets: &[&Target]) -> Result<Vec<Outline>> {
    let central = config.acl.iter().map(|file| Outline::load(file, Place::Central));
    let local = targets.iter().filter_map(|target| Some(target.repository.as_ref()?.common.join(LOCAL_FILE)));
    central
        .chain(local.filter(|file| file.exists()).map(|file| Outline::load(&file, Place::InRepository)))
        .collect()
}

/// The users with a token or a key that may work without an account.
fn holders(config: &Config) -> Result<BTreeSet<BString>> {
    let has_accounts = config.auth.htpasswd.is_some() || config.auth.ldap.is_some();
    let tokens = config.auth.tokens.as_deref().map(tokens::read).transpose()?.unwrap_or_default();
    let keys = config.ssh.keys.as_deref().map(KeyFolder::read).transpose()?.unwrap_or_default().keys;
    let tokens = tokens.into_iter().filter(|token| !has_accounts || token.claims.needs_no_account);
    let keys = keys.into_iter().filter(|stored| match &stored.claims {
        Some(claims) => !has_accounts || claims.needs_no_account,
        None => config.auth.ldap.is_none(),
    });
    Ok(tokens.map(|token| token.user).chain(keys.map(|stored| stored.user)).collect())
}
