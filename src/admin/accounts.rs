//! Whether a name belongs to somebody who can log in.

use crate::account::User;
pub use crate::account::read_htpasswd;
use crate::base::log::to_stderr;
use crate::config::Config;
use crate::identity::domain;
use crate::identity::htpasswd::Htpasswd;
use crate::identity::ldap::{AccountStatus, Directories, Person, UserLookup};
use anyhow::{Result, anyhow, ensure};
use bstr::ByteSlice;
use std::sync::Arc;

/// Fails for a name that could not log in, such as a misspelt one.
pub fn check_user(name: &[u8], config: &Config) -> Result<()> {
    check_user_in(read_htpasswd(config)?.as_ref(), name, config)
}

/// Whether the htpasswd file or the directory has the name, even as a locked account.
pub fn has_account(name: &[u8], config: &Config) -> Result<bool> {
    if read_htpasswd(config)?.is_some_and(|file| file.get(name).is_some()) {
        return Ok(true);
    }
    let found = Directories::default().find(config, name, None, None);
    Ok(!matches!(found.map_err(|failure| anyhow!(failure.into_cause()))?, UserLookup::Nobody))
}

/// Returns the user whom a new token or key for `name` would belong to.
pub fn find_user(name: &[u8], config: &Config) -> Result<User> {
    let htpasswd = read_htpasswd(config)?;
    if htpasswd.as_ref().is_some_and(|file| file.get(name).is_some()) {
        return Ok(User::new(name, htpasswd, None, config));
    }
    Ok(User::new(name, htpasswd, find_person(name, config)?.as_deref(), config))
}

/// Returns the user whose tokens and keys to list for `name`. A broken source of logins must not
/// hide the rest.
pub fn find_all_spellings(name: &[u8], config: &Config) -> User {
    let is_local = read_htpasswd(config).is_ok_and(|file| file.is_some_and(|file| file.get(name).is_some()));
    let name = if is_local { name } else { domain::strip_listed(name, &config.auth.domains) };
    let found = find_user(name, config).unwrap_or_else(|error| {
        to_stderr(&format!("warning: other names of this user may be missed: {error:#}"));
        User::new(name, None, None, config)
    });
    found.with_lookalikes()
}

pub fn find_person(name: &[u8], config: &Config) -> Result<Option<Arc<Person>>> {
    match Directories::default().find(config, name, None, None) {
        Ok(UserLookup::Person(person)) => Ok(Some(person)),
        Ok(UserLookup::Nobody | UserLookup::Several) => Ok(None),
        Err(failure) => Err(anyhow!(failure.into_cause())),
    }
}

pub fn check_user_in(file: Option<&Htpasswd>, name: &[u8], config: &Config) -> Result<()> {
    ensure!(!name.is_empty(), "the user's name is empty");
    let exists = match (file.map(|file| file.get(name)), &config.auth.ldap) {
        (Some(Some(entry)), _) => !entry.is_locked(),
        (_, Some(_)) => find_person(name, config)?
            .is_some_and(|it| !matches!(it.account_status, AccountStatus::Closed(_))),
        (file, None) => file.is_none(),
    };
    ensure!(exists, "there is no user {:?}, or they are locked; see `user add`", name.as_bstr());
    Ok(())
}
