//! SSH keys in the directory.

use super::connection::{Connection, Entry};
use super::users;
use crate::config::Ldap;
use crate::identity::keys::PublicKey;
use anyhow::Result;

/// A value that is no fit key is passed over, as in the key folder.
pub fn of(entry: &Entry, ldap: &Ldap) -> Vec<PublicKey> {
    let values = ldap.key_attribute.iter().flat_map(|attribute| entry.values(attribute));
    // Active Directory has no attribute for keys, so sites put them in altSecurityIdentities with this mark.
    let unmarked = values.map(|value| value.strip_prefix("SSHKey:").unwrap_or(value));
    unmarked.filter_map(|value| PublicKey::parse(value.as_bytes()).ok()).collect()
}

/// The names of the users who have `key`. The usual attribute can be searched only by its whole value,
/// of which sshd tells us a part, so every entry that has a key is read.
pub async fn owners(
    connection: &mut Connection<'_>,
    attribute: &str,
    key: &PublicKey,
) -> Result<Vec<String>> {
    let ldap = connection.access.ldap;
    let has_key = |entry: &Entry| of(entry, ldap).contains(key);
    let attributes = [ldap.url.attribute.as_str(), attribute];
    let entries = connection.sift_users(&format!("({attribute}=*)"), &attributes, has_key).await?;
    let mut names = entries.iter().map(|entry| users::name_of(entry, ldap)).collect::<Result<Vec<_>>>()?;
    // An entry comes twice if an alias of it is under the base too.
    names.sort();
    names.dedup();
    Ok(names)
}
