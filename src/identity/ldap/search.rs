//! What the gate asks a directory.

use super::Person;
use super::connection::{Connection, Entry, MAX_ENTRIES};
use crate::base::text::folded;
use anyhow::{Context, Result, ensure};
use ldap3::{Scope, ldap_escape};
use std::collections::HashSet;

const ANYTHING: &str = "(objectClass=*)";
const GROUP_ATTRIBUTES: &[&str] = &["cn", "memberOf"];
/// Members asked about in one filter.
const BATCH: usize = 50;

/// Searches, then binds if there is a `password` to check.
pub async fn person(
    connection: &mut Connection<'_>,
    name: &str,
    password: Option<&str>,
) -> Result<Option<Person>> {
    let ldap = connection.access.ldap;
    let url = &ldap.url;
    let filter = format!("(&{}({}={}))", url.filter, url.attribute, ldap_escape(name));
    let scope = if url.one_level { Scope::OneLevel } else { Scope::Subtree };
    let attributes =
        [&url.attribute, "uid", "memberOf", "pwdAccountLockedTime", "nsAccountLock", "userAccountControl"];
    let found = connection
        .search(&url.base, scope, &filter, &attributes)
        .await?
        .with_context(|| missing(&url.base))?;
    // A name that two entries share is nobody's.
    let [entry] = &found[..] else { return Ok(None) };
    // The first value, whichever was typed: one person must have one name in the rules.
    let name = entry.values(&url.attribute).first();
    let name = name.with_context(|| format!("the entry's {} cannot be read", url.attribute))?.clone();

    if let Some(password) = password {
        if entry.dn().is_empty() || !connection.accepts(entry.dn(), password).await? {
            return Ok(None);
        }
        // Groups must look the same to a password, a token and an SSH key.
        if ldap.group_base.is_some() {
            connection.bind_as_service().await?;
        }
    }
    let groups = match &ldap.group_base {
        Some(base) => groups(connection, base, entry, &name).await?,
        None => Vec::new(),
    };
    Ok(Some(Person { name, is_locked: password.is_none() && is_locked(entry), groups }))
}

fn missing(base: &str) -> String {
    format!("{base:?} does not exist, or may not be searched")
}

/// By OpenLDAP's password policy, 389 Directory Server or Active Directory. A bind finds out by itself.
fn is_locked(entry: &Entry) -> bool {
    const DISABLED: u32 = 2;
    !entry.values("pwdAccountLockedTime").is_empty()
        || entry.values("nsAccountLock").iter().any(|value| value.eq_ignore_ascii_case("true"))
        || entry
            .values("userAccountControl")
            .iter()
            .any(|v| v.parse::<u32>().is_ok_and(|v| v & DISABLED != 0))
}

/// Walks outward from the user, one level of nesting at a time. A cycle ends at a group already seen.
async fn groups(
    connection: &mut Connection<'_>,
    base: &str,
    user: &Entry,
    name: &str,
) -> Result<Vec<String>> {
    let listing = |dn: &str| format!("(member={0})(uniqueMember={0})", ldap_escape(dn));
    let logins = user.values("uid").iter().map(String::as_str).chain([name]);
    let by_login: String = logins.map(|login| format!("(memberUid={})", ldap_escape(login))).collect();
    let mut members = vec![listing(user.dn()) + &by_login];
    let mut named = user.values("memberOf").to_vec();
    let (mut seen, mut names) = (HashSet::new(), Vec::new());

    while !members.is_empty() {
        let mut found = Vec::new();
        for batch in std::mem::take(&mut members).chunks(BATCH) {
            let filter = format!("(|{})", batch.concat());
            let entries = connection.search(base, Scope::Subtree, &filter, GROUP_ATTRIBUTES).await?;
            found.extend(entries.with_context(|| missing(base))?);
        }
        let listed: HashSet<String> = found.iter().map(|group| comparable(group.dn())).collect();
        for dn in std::mem::take(&mut named) {
            let key = comparable(&dn);
            if is_under(&key, &comparable(base)) && !seen.contains(&key) && !listed.contains(&key) {
                found.extend(
                    connection
                        .search(&dn, Scope::Base, ANYTHING, GROUP_ATTRIBUTES)
                        .await?
                        .unwrap_or_default(),
                );
            }
        }
        for group in found.iter().filter(|group| seen.insert(comparable(group.dn()))) {
            ensure!(!group.values("cn").is_empty(), "the cn of the group {:?} cannot be read", group.dn());
            names.extend(group.values("cn").iter().map(|cn| folded(cn)));
            members.push(listing(group.dn()));
            named.extend_from_slice(group.values("memberOf"));
        }
        ensure!(seen.len() <= MAX_ENTRIES, "the user is in more than {MAX_ENTRIES} groups");
    }
    Ok(names)
}

/// A DN with no regard to case or to spaces around its separators. Escaped commas are set apart.
fn comparable(dn: &str) -> String {
    let dn = folded(dn).replace("\\\\", "\\5c").replace("\\,", "\\2c");
    let tidy = |rdn: &str| rdn.split('=').map(str::trim).collect::<Vec<_>>().join("=");
    dn.split(',').map(tidy).collect::<Vec<_>>().join(",")
}

fn is_under(dn: &str, base: &str) -> bool {
    base.is_empty() || dn.strip_suffix(base).is_some_and(|rest| rest.is_empty() || rest.ends_with(','))
}

/// Returns those of `groups` that the directory does not have.
pub async fn probe(connection: &mut Connection<'_>, groups: &[&str]) -> Result<Vec<String>> {
    let ldap = connection.access.ldap;
    for base in [&ldap.url.base].into_iter().chain(&ldap.group_base) {
        connection.search(base, Scope::Base, ANYTHING, &["1.1"]).await?.with_context(|| missing(base))?;
    }
    let mut unknown = Vec::new();
    for (base, group) in ldap.group_base.iter().flat_map(|base| groups.iter().map(move |group| (base, group)))
    {
        let found = connection
            .search(base, Scope::Subtree, &format!("(cn={})", ldap_escape(*group)), &["1.1"])
            .await?;
        unknown.extend(found.unwrap_or_default().is_empty().then(|| group.to_string()));
    }
    Ok(unknown)
}
