//! Decides whether an account may be used. A token brings no password for the server to refuse, so
//! the gate reads the attributes that would make the server refuse one.

use super::connection::{ANY_OBJECT, Connection, LdapEntry};
use super::dn::Dn;
use anyhow::Result;
use ldap3::Scope;
use std::time::{SystemTime, UNIX_EPOCH};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccountStatus {
    Usable,
    /// The account is locked after wrong passwords. The text is for the log.
    LockedOut(&'static str),
    /// The account is disabled, expired or not yet valid.
    Closed(&'static str),
}

/// `TRUE` in one of these disables the account in 389 Directory Server, eDirectory and OpenDJ.
const DISABLING_ATTRIBUTES: [&str; 3] = ["nsAccountLock", "loginDisabled", "ds-pwp-account-disabled"];
/// These hold the account's expiry in OpenLDAP, FreeIPA, eDirectory and OpenDJ.
const END_TIMES: [&str; 4] =
    ["pwdEndTime", "krbPrincipalExpiration", "loginExpirationTime", "ds-pwp-account-expiration-time"];
const START_TIME: &str = "pwdStartTime";
const LOCK_TIME: &str = "pwdAccountLockedTime";
const POLICY: &str = "pwdPolicySubentry";
/// An administrator locks an account by setting [`LOCK_TIME`] to this value.
const PERMANENT_LOCK_TIME: &str = "000001010000Z";

/// These are Active Directory's attributes, and the bits that matter in the first two.
const CONTROL: &str = "userAccountControl";
const COMPUTED_CONTROL: &str = "msDS-User-Account-Control-Computed";
const EXPIRES: &str = "accountExpires";
const DISABLED: i64 = 0x2;
const LOCKED_OUT: i64 = 0x10;

pub fn attributes() -> Vec<&'static str> {
    [
        &DISABLING_ATTRIBUTES[..],
        &END_TIMES,
        &[START_TIME, LOCK_TIME, POLICY, CONTROL, COMPUTED_CONTROL, EXPIRES],
    ]
    .concat()
}

fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_secs().cast_signed())
}

fn number(entry: &LdapEntry, attribute: &str) -> i64 {
    entry.values(attribute).first().and_then(|value| value.parse().ok()).unwrap_or(0)
}

/// Returns the reason, if neither a password nor a token may get in.
pub fn why_closed(entry: &LdapEntry) -> Option<&'static str> {
    let is_on =
        |attribute: &&str| entry.values(attribute).iter().any(|value| value.eq_ignore_ascii_case("true"));
    if number(entry, CONTROL) & DISABLED != 0 || DISABLING_ATTRIBUTES.iter().any(is_on) {
        return Some("the account is disabled in the directory");
    }
    // Windows counts tenths of a microsecond from 1601, and 0 or -1 means never.
    let expires = Some(number(entry, EXPIRES)).filter(|ticks| *ticks > 0);
    let expires = expires.map(|ticks| ticks / 10_000_000 - 11_644_473_600);
    let ends = END_TIMES
        .iter()
        .flat_map(|attribute| entry.values(attribute))
        .map(|end| parse_generalized_time(end).unwrap_or(0));
    if ends.chain(expires).any(|end| end <= now()) {
        return Some("the account has expired in the directory");
    }
    let is_early = entry
        .values(START_TIME)
        .iter()
        .any(|start| parse_generalized_time(start).is_some_and(|start| start > now()));
    is_early.then_some("the account is not valid yet in the directory")
}

/// Reads the status of a user whose password the server has not just accepted.
pub async fn of(connection: &mut Connection<'_>, entry: &LdapEntry) -> Result<AccountStatus> {
    const LOCKED_AFTER_FAILURES: &str = "the account is locked in the directory after wrong passwords";
    if let Some(cause) = why_closed(entry) {
        return Ok(AccountStatus::Closed(cause));
    }
    if number(entry, COMPUTED_CONTROL) & LOCKED_OUT != 0 {
        return Ok(AccountStatus::LockedOut(LOCKED_AFTER_FAILURES));
    }
    // OpenLDAP leaves this mark in place until the next login, even once the lock has passed.
    let Some(since) = entry.values(LOCK_TIME).first() else { return Ok(AccountStatus::Usable) };
    let Some(since) = parse_generalized_time(since).filter(|_| since != PERMANENT_LOCK_TIME) else {
        return Ok(AccountStatus::Closed("the account is locked in the directory"));
    };
    let durations: Vec<i64> = policies(connection, entry)
        .await?
        .iter()
        .map(|policy| number(policy, "pwdLockoutDuration"))
        .collect();
    let has_passed = |duration: &&i64| **duration > 0 && since.saturating_add(**duration) <= now();
    Ok(match durations.iter().filter(has_passed).count() {
        0 if !durations.is_empty() => AccountStatus::LockedOut(LOCKED_AFTER_FAILURES),
        passed if passed > 0 && passed == durations.len() => AccountStatus::Usable,
        _ => AccountStatus::LockedOut(
            "the account was locked in the directory, and the gate cannot tell for how long; let it read the \
             password policy, and write `default_policy = \"DN\"` under [auth.ldap]",
        ),
    })
}

/// Returns the password policies that could be the user's. Only the server's own configuration says
/// which is the default, so unless ours does too, every policy that locks accounts counts.
async fn policies(connection: &mut Connection<'_>, user: &LdapEntry) -> Result<Vec<LdapEntry>> {
    const WANTED: &[&str] = &["pwdLockoutDuration"];
    if let Some(dn) = user.values(POLICY).first().or(connection.settings.ldap.default_policy.as_ref()) {
        return Ok(connection.search(dn, Scope::Base, ANY_OBJECT, WANTED).await?.unwrap_or_default());
    }
    let server =
        connection.search("", Scope::Base, ANY_OBJECT, &["namingContexts"]).await?.unwrap_or_default();
    let mut policies = Vec::new();
    for top in server.iter().flat_map(|server| server.values("namingContexts")) {
        if Dn::new(user.dn()).is_under(&Dn::new(top)) {
            let filter = "(&(objectClass=pwdPolicy)(pwdLockout=TRUE))";
            policies
                .extend(connection.search(top, Scope::Subtree, filter, WANTED).await?.unwrap_or_default());
        }
    }
    Ok(policies)
}

/// Converts a generalized time (RFC 4517, section 3.3.13) to seconds since 1970. Returns `None` if
/// it is malformed or earlier.
fn parse_generalized_time(time: &str) -> Option<i64> {
    let (local, zone) = time.split_at(time.find(['Z', '+', '-'])?);
    let digits = format!("{:0<14}", local.split(['.', ',']).next()?);
    let part = |start: usize, length: usize| digits.get(start..start + length);
    let (date, clock) = ([part(0, 4)?, part(4, 2)?, part(6, 2)?], [part(8, 2)?, part(10, 2)?, part(12, 2)?]);
    let time = humantime::parse_rfc3339(&format!("{}T{}Z", date.join("-"), clock.join(":"))).ok()?;
    let offset: i64 = if zone == "Z" { 0 } else { format!("{zone:0<5}").get(..5)?.parse().ok()? };
    Some(
        time.duration_since(UNIX_EPOCH).ok()?.as_secs().cast_signed()
            - offset / 100 * 3600
            - offset % 100 * 60,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_a_generalized_time_is_read() {
        for time in [
            "20010909014600Z",
            "200109090146Z",
            "20010909014600.123Z",
            "200109090346+02",
            "200109082316-0230",
        ] {
            assert_eq!(parse_generalized_time(time), Some(999_999_960), "{time}");
        }
        assert_eq!([PERMANENT_LOCK_TIME, "soon", "2001é909Z"].map(parse_generalized_time), [None; 3]);
    }
}
