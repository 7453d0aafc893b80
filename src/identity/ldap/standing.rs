//! Whether an account may be used. A token brings no password for the server to refuse, so the gate
//! reads the marks that would make it do so.

use super::connection::{ANYTHING, Connection, Entry};
use super::dn::Dn;
use anyhow::Result;
use ldap3::Scope;
use std::time::{SystemTime, UNIX_EPOCH};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Usable,
    /// After wrong passwords. The text is for the log.
    LockedOut(&'static str),
    /// Disabled, expired or not yet valid.
    Closed(&'static str),
}

/// `TRUE` disables the account: in 389 Directory Server, eDirectory and OpenDJ.
const SWITCHES: [&str; 3] = ["nsAccountLock", "loginDisabled", "ds-pwp-account-disabled"];
/// The account's last moment: in OpenLDAP, FreeIPA, eDirectory and OpenDJ.
const END_TIMES: [&str; 4] =
    ["pwdEndTime", "krbPrincipalExpiration", "loginExpirationTime", "ds-pwp-account-expiration-time"];
const START_TIME: &str = "pwdStartTime";
const LOCK_TIME: &str = "pwdAccountLockedTime";
const POLICY: &str = "pwdPolicySubentry";
/// The value of [`LOCK_TIME`] with which an administrator locks an account.
const FOR_GOOD: &str = "000001010000Z";

/// Active Directory's attributes, and the bits that matter in the first two.
const CONTROL: &str = "userAccountControl";
const COMPUTED_CONTROL: &str = "msDS-User-Account-Control-Computed";
const EXPIRES: &str = "accountExpires";
const DISABLED: i64 = 0x2;
const LOCKED_OUT: i64 = 0x10;

pub fn attributes() -> Vec<&'static str> {
    [&SWITCHES[..], &END_TIMES, &[START_TIME, LOCK_TIME, POLICY, CONTROL, COMPUTED_CONTROL, EXPIRES]].concat()
}

fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_secs().cast_signed())
}

fn number(entry: &Entry, attribute: &str) -> i64 {
    entry.values(attribute).first().and_then(|value| value.parse().ok()).unwrap_or(0)
}

/// Why neither a password nor a token may get in, if so.
pub fn closure(entry: &Entry) -> Option<&'static str> {
    let is_on =
        |attribute: &&str| entry.values(attribute).iter().any(|value| value.eq_ignore_ascii_case("true"));
    if number(entry, CONTROL) & DISABLED != 0 || SWITCHES.iter().any(is_on) {
        return Some("the account is disabled in the directory");
    }
    // Windows counts tenths of a microsecond from 1601, and 0 or -1 means never.
    let expires = Some(number(entry, EXPIRES)).filter(|ticks| *ticks > 0);
    let expires = expires.map(|ticks| ticks / 10_000_000 - 11_644_473_600);
    let ends =
        END_TIMES.iter().flat_map(|attribute| entry.values(attribute)).map(|end| seconds(end).unwrap_or(0));
    if ends.chain(expires).any(|end| end <= now()) {
        return Some("the account has expired in the directory");
    }
    let is_early =
        entry.values(START_TIME).iter().any(|start| seconds(start).is_some_and(|start| start > now()));
    is_early.then_some("the account is not valid yet in the directory")
}

/// For a user whose password the server has not just accepted.
pub async fn of(connection: &mut Connection<'_>, entry: &Entry) -> Result<Standing> {
    const FOR_NOW: &str = "the account is locked in the directory after wrong passwords";
    if let Some(cause) = closure(entry) {
        return Ok(Standing::Closed(cause));
    }
    if number(entry, COMPUTED_CONTROL) & LOCKED_OUT != 0 {
        return Ok(Standing::LockedOut(FOR_NOW));
    }
    // OpenLDAP leaves this mark in place until the next login, even once the lock has passed.
    let Some(since) = entry.values(LOCK_TIME).first() else { return Ok(Standing::Usable) };
    let Some(since) = seconds(since).filter(|_| since != FOR_GOOD) else {
        return Ok(Standing::Closed("the account is locked in the directory"));
    };
    let durations: Vec<i64> = policies(connection, entry)
        .await?
        .iter()
        .map(|policy| number(policy, "pwdLockoutDuration"))
        .collect();
    let has_passed = |duration: &&i64| **duration > 0 && since.saturating_add(**duration) <= now();
    Ok(match durations.iter().filter(has_passed).count() {
        0 if !durations.is_empty() => Standing::LockedOut(FOR_NOW),
        passed if passed > 0 && passed == durations.len() => Standing::Usable,
        _ => Standing::LockedOut(
            "the account was locked in the directory, and the gate cannot tell for how long; let it read the \
             password policy, and write `default_policy = \"DN\"` under [auth.ldap]",
        ),
    })
}

/// The password policies that could be the user's. Only the server's own configuration says which is the
/// default, so unless ours does too, all that lock accounts count.
async fn policies(connection: &mut Connection<'_>, user: &Entry) -> Result<Vec<Entry>> {
    const WANTED: &[&str] = &["pwdLockoutDuration"];
    if let Some(dn) = user.values(POLICY).first().or(connection.access.ldap.default_policy.as_ref()) {
        return Ok(connection.search(dn, Scope::Base, ANYTHING, WANTED).await?.unwrap_or_default());
    }
    let server = connection.search("", Scope::Base, ANYTHING, &["namingContexts"]).await?.unwrap_or_default();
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

/// A generalized time (RFC 4517, section 3.3.13) as seconds since 1970. `None` if it is earlier.
fn seconds(time: &str) -> Option<i64> {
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
            assert_eq!(seconds(time), Some(999_999_960), "{time}");
        }
        assert_eq!([FOR_GOOD, "soon", "2001é909Z"].map(seconds), [None; 3]);
    }
}
