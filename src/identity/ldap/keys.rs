//! SSH keys in the directory.

use super::connection::{Connection, LdapEntry};
use super::users;
use crate::config::Ldap;
use crate::identity::keys::PublicKey;
use anyhow::Result;
use std::cell::Cell;

/// Returns the entry's keys. An invalid or weak one is skipped, as in the key folder.
pub fn of(entry: &LdapEntry, ldap: &Ldap) -> Vec<PublicKey> {
    let values = ldap.key_attribute.iter().flat_map(|attribute| entry.values(attribute));
    // Active Directory has no attribute for keys, so sites put them in altSecurityIdentities with this mark.
    let unmarked = values.map(|value| value.strip_prefix("SSHKey:").unwrap_or(value));
    unmarked.filter_map(|value| PublicKey::parse(value.as_bytes()).ok()).collect()
}

/// Returns the names of the users who have `key`. The usual attribute can be searched only by its
/// whole value, of which sshd tells us a part, so every entry that has a key is read.
pub async fn owners(
    connection: &mut Connection<'_>,
    attribute: &str,
    key: &PublicKey,
) -> Result<Vec<String>> {
    let ldap = connection.settings.ldap;
    let entries = scan_key_holders(connection, attribute, |entry| of(entry, ldap).contains(key)).await?;
    let mut names = entries.iter().map(|entry| users::name_of(entry, ldap)).collect::<Result<Vec<_>>>()?;
    // An entry comes twice if an alias of it is under the base too.
    names.sort();
    names.dedup();
    Ok(names)
}

/// Counts the users who have a key, with the search that [`owners`] makes for each SSH login.
pub async fn count_holders(connection: &mut Connection<'_>, attribute: &str) -> Result<usize> {
    let (ldap, count) = (connection.settings.ldap, Cell::new(0));
    scan_key_holders(connection, attribute, |entry| {
        count.set(count.get() + usize::from(!of(entry, ldap).is_empty()));
        false
    })
    .await?;
    Ok(count.get())
}

async fn scan_key_holders(
    connection: &mut Connection<'_>,
    attribute: &str,
    wanted: impl Fn(&LdapEntry) -> bool,
) -> Result<Vec<LdapEntry>> {
    let attributes = [connection.settings.ldap.url.attribute.as_str(), attribute];
    connection.scan_users(&format!("({attribute}=*)"), &attributes, wanted).await
}
