//! `user remove`: closing every way in that the gate keeps, and naming those that it does not.

use super::accounts::read_htpasswd;
use super::{mentions, record};
use crate::account::htpasswd;
use crate::account::{User, keys, tokens};
use crate::base::log::sanitize_line;
use crate::config::Config;
use crate::identity::ldap::{AccountStatus, Directories, UserLookup};
use anyhow::{Result, bail, ensure};
use std::io::Write;

pub fn run(name: &str, config: &Config, out: &mut impl Write) -> Result<()> {
    let htpasswd = read_htpasswd(config).ok().flatten();
    let is_local = htpasswd.as_ref().is_some_and(|file| file.get(name.as_bytes()).is_some());
    let mut done = Vec::new();
    let mut failures = Vec::new();

    // One broken file must not leave the other ways open.
    failures.extend(remove_password(name, config, &mut done).err());
    // With the htpasswd entry gone, a directory user of the same name would be the one who logs in.
    let found = Directories::default().find(config, name.as_bytes(), None, None);
    let person = if let Ok(UserLookup::Person(person)) = &found { Some(&**person) } else { None };
    let user = User::new(name.as_bytes(), htpasswd, person, config).with_lookalikes();
    // Keys go first, since one can make a token.
    failures.extend(remove_keys(&user, config, &mut done).err());
    failures.extend(revoke_tokens(&user, config, &mut done).err());
    if !done.is_empty() {
        record(config, None, htpasswd::event("remove", name));
    }

    let is_known = !done.is_empty() || matches!(found, Ok(UserLookup::Person(_)));
    let mut lines = done;
    let is_named = |other: &[u8]| user.has_name(other);
    if let Err(error) = mentions::collect(is_named, config, &mut lines) {
        lines.push(format!("note: more may name {name}: {error:#}"));
    }
    match found {
        Ok(UserLookup::Person(person)) if matches!(person.account_status, AccountStatus::Closed(_)) => {}
        Ok(UserLookup::Nobody) => {}
        Ok(_) => lines.push(format!("note: the directory still lets {name} in; disable the account there")),
        Err(failure) => {
            lines.push(format!("note: the directory may still let {name} in: {}", failure.into_cause()))
        }
    }
    if is_known && !is_local && config.auth.ldap.is_none() {
        lines.push(format!("note: if the web server logs {name} in, remove them there too"));
    }
    lines.push(format!(
        "note: hand-written authorized_keys lines are beyond this command's reach; remove any that run `ssh {name}`"
    ));
    // Output comes last, so that a stalled reader cannot hold up the removal.
    let printed = lines.iter().try_for_each(|line| writeln!(out, "{}", sanitize_line(line)));
    if !failures.is_empty() {
        let causes: Vec<String> = failures.iter().map(|error| format!("{error:#}")).collect();
        bail!("{name} may still get in; mend this and run the command again: {}", causes.join("; "));
    }
    ensure!(is_known, "there is no user {name:?} with a password, a token or a key here");
    Ok(printed?)
}

fn remove_password(name: &str, config: &Config, done: &mut Vec<String>) -> Result<()> {
    let Some(file) = config.auth.htpasswd.as_deref().filter(|file| !matches!(file.try_exists(), Ok(false)))
    else {
        return Ok(());
    };
    let is_listed = read_htpasswd(config)?.is_some_and(|users| users.get(name.as_bytes()).is_some());
    if is_listed && htpasswd::set_hash(file, name, None)? {
        done.push(format!("removed: the account in {}", file.display()));
    }
    Ok(())
}

fn revoke_tokens(user: &User, config: &Config, done: &mut Vec<String>) -> Result<()> {
    let Some(file) = &config.auth.tokens else { return Ok(()) };
    for token in tokens::revoke(file, |token| user.has_name(&token.user))? {
        record(config, None, tokens::event("revoke", &token));
        done.push(format!("removed: the token {}", token.id));
    }
    Ok(())
}

fn remove_keys(user: &User, config: &Config, done: &mut Vec<String>) -> Result<()> {
    let Some(folder) = &config.ssh.keys else { return Ok(()) };
    for stored in keys::remove_users(folder, |name| user.has_name(name))? {
        record(config, None, keys::event("remove", &stored.user, &stored.key));
        done.push(format!("removed: the key {}", stored.key.fingerprint()));
    }
    Ok(())
}
