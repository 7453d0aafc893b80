//! Whether a name belongs to somebody who can log in.

use crate::base::stamp::Sources;
use crate::base::text;
use crate::config::Config;
use crate::identity::htpasswd::Htpasswd;
use crate::identity::ldap::{Directories, Found, Standing};
use anyhow::{Result, anyhow, ensure};
use bstr::ByteSlice;

/// Fails for a name that could not log in, such as a misspelt one.
pub fn check_user(name: &[u8], config: &Config) -> Result<()> {
    check_user_in(read_users(config)?.as_ref(), name, config)
}

/// Whether the htpasswd file or the directory has the name, open or not.
pub fn has_account(name: &[u8], config: &Config) -> Result<bool> {
    if read_users(config)?.is_some_and(|file| file.get(name).is_some()) {
        return Ok(true);
    }
    let found = Directories::default().find(config, name, None, None);
    Ok(!matches!(found.map_err(|failure| anyhow!(failure.into_cause()))?, Found::Nobody))
}

pub fn read_users(config: &Config) -> Result<Option<Htpasswd>> {
    let read = |file| Ok(Htpasswd::parse(&text::read(file, &mut Sources::default())?));
    config.auth.htpasswd.as_deref().map(read).transpose()
}

pub fn check_user_in(file: Option<&Htpasswd>, name: &[u8], config: &Config) -> Result<()> {
    ensure!(!name.is_empty(), "the user's name is empty");
    let exists = match (file.map(|file| file.get(name)), &config.auth.ldap) {
        (Some(Some(entry)), _) => !entry.is_locked(),
        (_, Some(_)) => match Directories::default().find(config, name, None, None) {
            Ok(Found::Person(person)) => !matches!(person.standing, Standing::Closed(_)),
            Ok(Found::Nobody | Found::Several) => false,
            Err(failure) => return Err(anyhow!(failure.into_cause())),
        },
        (file, None) => file.is_none(),
    };
    ensure!(exists, "there is no user {:?}, or they are locked; see `user add`", name.as_bstr());
    Ok(())
}
