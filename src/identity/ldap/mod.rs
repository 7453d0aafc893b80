//! Users and groups in an LDAP directory.

mod connection;
mod search;

use super::recent::Recent;
use crate::base::slots::Slots;
use crate::config::{Config, Ldap};
use crate::request::failure::Failure;
use anyhow::{anyhow, bail};
use connection::Connection;
use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

/// Connections to directories at one time.
const AT_ONCE: NonZeroUsize = NonZeroUsize::new(32).unwrap();

#[derive(Debug)]
pub struct Person {
    /// As the directory spells it.
    pub name: String,
    pub is_locked: bool,
    /// Folded, with the groups that those are in.
    pub groups: Vec<String>,
}

#[derive(Default)]
pub struct Directories {
    slots: Slots,
    recent: Recent<Arc<Person>>,
}

impl Directories {
    /// `None` if there is no such user, or `password` is not theirs. A find is remembered for `keep`.
    pub fn find(
        &self,
        config: &Config,
        name: &[u8],
        password: Option<&[u8]>,
        keep: Option<Duration>,
    ) -> Result<Option<Arc<Person>>, Failure> {
        let texts = (str::from_utf8(name), password.map(str::from_utf8).transpose());
        let (Some(ldap), (Ok(name), Ok(password))) = (&config.auth.ldap, texts) else { return Ok(None) };
        // Many servers take a bind with an empty password for an anonymous one, and say yes.
        if password == Some("") || name.trim().is_empty() {
            return Ok(None);
        }
        let site = format!("{ldap:?}");
        let key = [site.as_bytes(), name.as_bytes(), password.unwrap_or_default().as_bytes()];
        if let Some(person) = self.recent.get(&key, keep) {
            return Ok(Some(person));
        }

        let access = connection::Access::load(ldap).map_err(Failure::misconfigured)?;
        let slot = self.slots.take(config.limits.bounds(AT_ONCE), || false);
        let _slot = slot.ok_or_else(|| Failure::busy("the bound on connections to the directory"))?;
        let mut causes = Vec::new();
        for host in &ldap.url.hosts {
            match on_host(&access, host, async |connection| search::person(connection, name, password).await)
            {
                Ok(person) => {
                    return Ok(person
                        .map(Arc::new)
                        .inspect(|person| self.recent.put(&key, keep, person.clone())));
                }
                Err(error) => causes.push(format!("{host}: {error:#}")),
            }
        }
        Err(Failure::unavailable(
            "the directory server cannot be asked",
            format_args!("LDAP: {}", causes.join("; ")),
        ))
    }
}

/// Tests that `host` can be reached and has the configured bases. Returns those of `groups` that it
/// does not have.
pub fn probe(ldap: &Ldap, host: &str, groups: &[&str]) -> anyhow::Result<Vec<String>> {
    on_host(&connection::Access::load(ldap)?, host, async |connection| {
        search::probe(connection, groups).await
    })
}

fn on_host<T>(
    access: &connection::Access,
    host: &str,
    work: impl AsyncFnOnce(&mut Connection) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let conversation = async {
        let mut connection = Connection::open(access, host).await?;
        let result = work(&mut connection).await?;
        connection.close().await;
        Ok(result)
    };
    // Each step has its time-out; this one is for a directory that is slow in all of them.
    let limit = access.ldap.timeout.0 * 6;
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
