//! `repo who`: the verdict for everyone whom the site's files know.

use super::{RepoContext, caller, into_error, location};
use crate::account::tokens;
use crate::acl::outline::Outline;
use crate::acl::{AclKind, LOCAL_FILE, Meaning, Who};
use crate::admin::accounts::read_htpasswd;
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
pub struct Principal {
    /// A group's name starts with `@`.
    pub name: BString,
    caller: Caller,
    /// This is false for a name that has neither an account nor a stored token or key.
    can_log_in: bool,
}

impl Principal {
    pub fn rights(&self, catalog: Catalog, target: &Target) -> Result<Option<Rights>> {
        let files = catalog.acls.load(catalog.config, Some(target), &self.caller)?;
        Ok(catalog.with_case(target, &files, &self.caller, Rights::of))
    }

    fn is_group(&self) -> bool {
        self.name.starts_with(b"@")
    }
}

pub fn run(name: &str, format: Format, context: &RepoContext, out: &mut impl Write) -> Result<()> {
    let RepoContext { gate, config, .. } = *context;
    let (listed, without_account) = context.as_gate(|catalog| {
        let (target, _) =
            catalog.locate(&location(catalog, name)?, &caller(gate, catalog, None)?).map_err(into_error)?;
        ensure!(target.repository.is_some(), "there is no repository {name:?}; see `repo list`");
        target.check_owner(config, catalog.variables).map_err(into_error)?;
        target.settings.clone().map_err(into_error)?;
        let (mut listed, mut without_account, mut rights_of_any_user) = (Vec::new(), Vec::new(), None);
        for principal in all_principals(gate, catalog, &[&target])? {
            let rights = principal.rights(catalog, &target)?;
            let is_built_in = principal.name == "@anyone" || principal.name == "@authenticated";
            if is_built_in {
                rights_of_any_user = rights;
            }
            // A group counts where being in it makes a difference, for the worse too.
            let counts = if principal.is_group() && !is_built_in {
                rights != rights_of_any_user
            } else {
                rights.is_some()
            };
            if counts && principal.can_log_in {
                listed.push((principal.name, rights));
            } else if counts {
                without_account.push(sanitize_line(&principal.name));
            }
        }
        Ok((listed, without_account))
    })?;
    let as_line =
        |(name, rights): &(BString, _)| format!("{} {}", sanitize_line(name), describe_rights(*rights));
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

pub fn describe_rights(rights: Option<Rights>) -> String {
    rights.map_or("nothing".into(), |rights| rights.to_string())
}

/// Returns each known user, then `@anyone` and `@authenticated`, then the groups whose members
/// cannot be listed.
pub fn all_principals(gate: &Gate, catalog: Catalog, targets: &[&Target]) -> Result<Vec<Principal>> {
    let config = catalog.config;
    let anonymous = caller(gate, catalog, None)?;
    let users_without_account = users_without_account(config)?;
    let (mut users, mut unlisted) = (users_without_account.clone(), BTreeSet::new());
    let accounts = read_htpasswd(config)?.map(|file| file.entries).unwrap_or_default();
    users.extend(accounts.iter().filter(|entry| entry.hash.is_some()).map(|entry| entry.name[..].into()));
    users.extend(
        anonymous.groups.file().iter().flat_map(|file| file.memberships()).map(|(user, _)| user.into()),
    );

    for name in outlines(config, targets)?.iter().flat_map(Outline::lines).flat_map(|line| &line.names) {
        match &name.meaning {
            Meaning::Who(Who::User(_)) => users.extend([name.text.as_str().into()]),
            Meaning::Who(Who::Group(key)) if groups::has_external_groups(&config.auth) => {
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

    let mut principals: Vec<Principal> = Vec::new();
    for user in &users {
        let caller = caller(gate, catalog, Some(user))?;
        let can_log_in = caller.account == Account::Open || users_without_account.contains(user);
        principals.push(Principal { name: caller.name().unwrap_or(user).into(), caller, can_log_in });
    }
    // A directory gives several spellings one name.
    principals.sort_by(|one, other| one.name.cmp(&other.name));
    principals.dedup_by(|one, other| one.name == other.name);

    let generic_user = |group| gate.logins.generic_user(group, config).map_err(into_error);
    let group = |name: &str, caller| Principal { name: format!("@{name}").into(), caller, can_log_in: true };
    principals.extend([group("anyone", anonymous), group("authenticated", generic_user(None)?)]);
    for name in &unlisted {
        principals.push(group(name, generic_user(Some(name))?));
    }
    Ok(principals)
}

fn outlines(config: &Config, targets: &[&Target]) -> Result<Vec<Outline>> {
    let central = config.acl.iter().map(|file| Outline::load(file, AclKind::Central));
    let local = targets.iter().filter_map(|target| Some(target.repository.as_ref()?.common.join(LOCAL_FILE)));
    central
        .chain(local.filter(|file| file.exists()).map(|file| Outline::load(&file, AclKind::InRepository)))
        .collect()
}

/// Returns the users with a token or a key that may work without an account.
fn users_without_account(config: &Config) -> Result<BTreeSet<BString>> {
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
