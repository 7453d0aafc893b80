//! The groups that one user is in.

use super::connection::{ANY_OBJECT, Connection, LdapEntry, MAX_ENTRIES, missing_base_message};
use super::dn::Dn;
use crate::base::text::case_folded;
use anyhow::{Context, Result, ensure};
use ldap3::{Scope, ldap_escape};
use std::collections::HashSet;

const GROUP_ATTRIBUTES: &[&str] = &["cn", "memberOf"];
/// One filter asks about this many members.
const NAMES_PER_FILTER: usize = 50;

/// Returns each group by its names and by its DN. The search walks outward from the user, one level
/// of nesting at a time, and a cycle ends at a group that it has already seen.
pub async fn of(
    connection: &mut Connection<'_>,
    base: &str,
    user: &LdapEntry,
    name: &str,
) -> Result<Vec<String>> {
    let member_filters = |dn: &str| format!("(member={0})(uniqueMember={0})", ldap_escape(dn));
    let logins = user.values("uid").iter().map(String::as_str).chain([name]);
    let by_login: String = logins.map(|login| format!("(memberUid={})", ldap_escape(login))).collect();
    let mut members = vec![member_filters(user.dn()) + &by_login + &primary_group_filters(user)?];
    let mut named = user.values("memberOf").to_vec();
    let (mut seen, mut names) = (HashSet::new(), Vec::new());

    while !members.is_empty() {
        let mut found = Vec::new();
        for batch in std::mem::take(&mut members).chunks(NAMES_PER_FILTER) {
            let filter = format!("(|{})", batch.concat());
            let entries = connection.search(base, Scope::Subtree, &filter, GROUP_ATTRIBUTES).await?;
            found.extend(entries.with_context(|| missing_base_message(base))?);
        }
        let listed: HashSet<Dn> = found.iter().map(|group| Dn::new(group.dn())).collect();
        for dn in std::mem::take(&mut named) {
            let key = Dn::new(&dn);
            if key.is_under(&Dn::new(base)) && !seen.contains(&key) && !listed.contains(&key) {
                let group = connection.search(&dn, Scope::Base, ANY_OBJECT, GROUP_ATTRIBUTES).await?;
                found.extend(group.unwrap_or_default());
            }
        }
        for group in found.iter().filter(|group| seen.insert(Dn::new(group.dn()))) {
            ensure!(!group.values("cn").is_empty(), "the cn of the group {:?} cannot be read", group.dn());
            // Whoever may name a group must not be able to pass it off as another's DN.
            let plain_names = group.values("cn").iter().filter(|cn| Dn::of_group(cn).is_none());
            names.extend(plain_names.map(|cn| case_folded(cn)));
            names.push(Dn::new(group.dn()).to_string());
            members.push(member_filters(group.dn()));
            named.extend_from_slice(group.values("memberOf"));
        }
        ensure!(seen.len() <= MAX_ENTRIES, "the user is in more than {MAX_ENTRIES} groups");
    }
    Ok(names)
}

/// Builds filters for the user's primary groups, which do not list their members.
fn primary_group_filters(user: &LdapEntry) -> Result<String> {
    let mut filters = String::new();
    for number in user.values("gidNumber") {
        // The class must be named, because other users have the same number.
        filters +=
            &format!("(&(gidNumber={})(|(objectClass=posixGroup)(objectClass=group)))", ldap_escape(number));
    }
    if let Some(id) = user.values("primaryGroupID").first() {
        // The group's security identifier is the user's, but for the last number.
        let domain = user.bytes("objectSid").and_then(|sid| Some(sid.split_last_chunk::<4>()?.0));
        let (domain, id) = domain.zip(id.parse::<u32>().ok()).with_context(|| {
            format!(
                "the primary group of {:?} is unknown; let the searching account read objectSid",
                user.dn()
            )
        })?;
        let sid: String =
            domain.iter().chain(&id.to_le_bytes()).map(|byte| format!("\\{byte:02x}")).collect();
        filters += &format!("(objectSid={sid})");
    }
    Ok(filters)
}
