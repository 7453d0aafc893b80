//! Users and groups in an LDAP directory.
//!
//! Start with [`Directories::find`], which is one login. It opens a `connection` (with `tls`),
//! finds the entry (`users`), and reads whether the account is open (`account_status`), its groups
//! (`memberships`) and its SSH `keys`. `dn` compares distinguished names, and `check_queries` has
//! the searches that only the `check` command makes.

mod account_status;
mod check_queries;
mod connection;
mod dn;
mod keys;
mod memberships;
mod tls;
mod users;

pub use account_status::AccountStatus;
pub use check_queries::{NameLookup, NameLookups};
pub use dn::Dn;

use super::keys::PublicKey;
use super::login_cache::LoginCache;
use crate::base::slots::Slots;
use crate::config::{Config, Ldap};
use crate::request::failure::Failure;
use anyhow::{anyhow, bail};
use connection::Connection;
use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

const MAX_CONNECTIONS: NonZeroUsize = NonZeroUsize::new(32).unwrap();
/// Each step has its own timeout. A whole connection may last this many of them, in case a
/// directory is slow in every step.
const LOGIN_TIMEOUT_STEPS: u32 = 6;
const CHECK_TIMEOUT_STEPS: u32 = 60;

#[derive(Debug)]
pub struct Person {
    /// The name is spelt as the directory spells it.
    pub name: String,
    /// These are all the names with which they can log in, loosely spelt.
    pub aliases: Vec<String>,
    /// These tell their entry from an earlier one of the same name. There are none if the directory
    /// hides them.
    pub ids: Vec<String>,
    pub account_status: AccountStatus,
    /// Each group is listed by its folded name and by its DN. Nested groups are included.
    pub groups: Vec<String>,
    pub keys: Vec<PublicKey>,
}

pub enum UserLookup {
    Person(Arc<Person>),
    /// There is no such user, or the password is not theirs.
    Nobody,
    /// A name that two entries share is nobody's.
    Several,
}

#[derive(Default)]
pub struct Directories {
    slots: Slots,
    recent: LoginCache<Arc<Person>>,
}

impl Directories {
    /// Looks `name` up, and checks `password` if there is one. A usable account is remembered for
    /// `ttl`.
    pub fn find(
        &self,
        config: &Config,
        name: &[u8],
        password: Option<&[u8]>,
        ttl: Option<Duration>,
    ) -> Result<UserLookup, Failure> {
        let texts = (str::from_utf8(name), password.map(str::from_utf8).transpose());
        let (Some(ldap), (Ok(name), Ok(password))) = (&config.auth.ldap, texts) else {
            return Ok(UserLookup::Nobody);
        };
        // Many servers take a bind with an empty password for an anonymous one, and say yes.
        if password == Some("") || name.trim().is_empty() {
            return Ok(UserLookup::Nobody);
        }
        let site = format!("{ldap:?}");
        let key = [site.as_bytes(), name.as_bytes(), password.unwrap_or_default().as_bytes()];
        if let Some(person) = self.recent.get(&key, ttl) {
            return Ok(UserLookup::Person(person));
        }

        let found =
            self.ask_hosts(config, ldap, async |connection| log_in(connection, name, password).await)?;
        if let UserLookup::Person(person) = &found
            && person.account_status == AccountStatus::Usable
        {
            self.recent.put(&key, ttl, Arc::clone(person));
        }
        Ok(found)
    }

    /// Returns the names of the users who have `key`, if the directory keeps keys.
    pub fn key_owners(&self, config: &Config, key: &PublicKey) -> Result<Vec<String>, Failure> {
        let Some((ldap, attribute)) = config.auth.ldap.as_ref().zip(config.key_attribute()) else {
            return Ok(Vec::new());
        };
        self.ask_hosts(config, ldap, async |connection| keys::owners(connection, attribute, key).await)
    }

    /// Tries the hosts in order, and returns the first answer.
    fn ask_hosts<T>(
        &self,
        config: &Config,
        ldap: &Ldap,
        question: impl AsyncFn(&mut Connection) -> anyhow::Result<T>,
    ) -> Result<T, Failure> {
        let settings = connection::ConnectionSettings::load(ldap).map_err(Failure::misconfigured)?;
        let slot = self.slots.take(config.limits.bounds(MAX_CONNECTIONS), || false);
        let _slot = slot.ok_or_else(|| Failure::busy("the bound on connections to the directory"))?;
        let mut causes = Vec::new();
        for host in &ldap.url.hosts {
            match with_connection(&settings, host, LOGIN_TIMEOUT_STEPS, &question) {
                Ok(answer) => return Ok(answer),
                Err(error) => causes.push(format!("{host}: {error:#}")),
            }
        }
        Err(Failure::unavailable(
            "the directory server cannot be asked",
            format_args!("LDAP: {}", causes.join("; ")),
        ))
    }
}

/// Searches, then binds if there is a `password` to check.
async fn log_in(
    connection: &mut Connection<'_>,
    name: &str,
    password: Option<&str>,
) -> anyhow::Result<UserLookup> {
    let ldap = connection.settings.ldap;
    let found = users::named(connection, name).await?;
    let entry = match &found[..] {
        [] => return Ok(UserLookup::Nobody),
        [entry] => entry,
        _ => return Ok(UserLookup::Several),
    };
    let name = users::name_of(entry, ldap)?;
    let aliases = users::aliases(connection, entry).await?;
    let account_status = match password {
        None => account_status::of(connection, entry).await?,
        Some(password) => {
            if entry.dn().is_empty() || !connection.check_password(entry.dn(), password).await? {
                return Ok(UserLookup::Nobody);
            }
            // Groups must look the same to a password, a token and an SSH key.
            if ldap.group_base.is_some() {
                connection.bind_as_service().await?;
            }
            account_status::why_closed(entry).map_or(AccountStatus::Usable, AccountStatus::Closed)
        }
    };
    let groups = match &ldap.group_base {
        Some(base) => memberships::of(connection, base, entry, &name).await?,
        None => Vec::new(),
    };
    let (ids, keys) = (users::ids_of(entry), keys::of(entry, ldap));
    Ok(UserLookup::Person(Arc::new(Person { name, aliases, ids, account_status, groups, keys })))
}

/// Returns the part of a typed name that tells one account from another.
pub fn account_name<'a>(name: &'a [u8], config: &Config) -> &'a [u8] {
    match (&config.auth.ldap, str::from_utf8(name)) {
        (Some(ldap), Ok(name)) if users::is_active_directory(ldap) => users::without_domain(name).as_bytes(),
        _ => name,
    }
}

/// Tests that `host` can be reached and has the configured entries. Returns whether it has any user.
pub fn probe(ldap: &Ldap, host: &str) -> anyhow::Result<bool> {
    with_connection(
        &connection::ConnectionSettings::load(ldap)?,
        host,
        LOGIN_TIMEOUT_STEPS,
        async |connection| check_queries::probe(connection).await,
    )
}

/// Counts the users on `host` who have an SSH key in `attribute`.
pub fn count_key_holders(ldap: &Ldap, host: &str, attribute: &str) -> anyhow::Result<usize> {
    with_connection(
        &connection::ConnectionSettings::load(ldap)?,
        host,
        LOGIN_TIMEOUT_STEPS,
        async |connection| keys::count_holders(connection, attribute).await,
    )
}

/// Finds what `host` has under each of these names, all on one connection.
pub fn look_up(ldap: &Ldap, host: &str, users: &[&str], groups: &[&str]) -> anyhow::Result<NameLookups> {
    with_connection(
        &connection::ConnectionSettings::load(ldap)?,
        host,
        CHECK_TIMEOUT_STEPS,
        async |connection| check_queries::look_up(connection, users, groups).await,
    )
}

/// Runs `work` on a new connection to `host`. It may take `steps` times the timeout of one step.
fn with_connection<T>(
    settings: &connection::ConnectionSettings,
    host: &str,
    steps: u32,
    work: impl AsyncFnOnce(&mut Connection) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let conversation = async {
        let mut connection = Connection::open(settings, host).await?;
        let result = work(&mut connection).await?;
        connection.close().await;
        Ok(result)
    };
    let limit = settings.ldap.timeout.0 * steps;
    let bounded =
        async { tokio::time::timeout(limit, conversation).await.map_err(|_| anyhow!("timed out"))? };
    // ldap3 panics on some replies.
    let result = catch_unwind(AssertUnwindSafe(|| runtime.block_on(bounded)));
    // Dropping the runtime would wait for a name lookup that hangs.
    runtime.shutdown_background();
    match result {
        Ok(result) => result,
        Err(_) => bail!("the server's reply is malformed"),
    }
}
