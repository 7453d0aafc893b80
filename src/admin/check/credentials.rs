//! Whether each key and token still belongs to somebody.

use super::Report;
use super::logins::LoginSources;
use crate::config::Config;
use crate::identity::claims::{HTPASSWD_ENTRY, WebServerClaims};
use crate::identity::keys::{KeyFolder, StoredKey};
use crate::identity::ldap::NameLookup;
use bstr::{BStr, ByteSlice};
use std::collections::{BTreeSet, HashMap};
use std::time::SystemTime;

/// A key or a token that works only while its user has an account.
struct Credential<'a> {
    place: String,
    user: &'a BStr,
    claims: Option<&'a WebServerClaims>,
    kind: &'static str,
    /// The command that removes it.
    remedy: String,
}

pub fn check(config: &Config, logins: &LoginSources, report: &mut Report) {
    let folder = config.ssh.keys.as_deref().and_then(|folder| KeyFolder::read(folder).ok());
    let keys = folder.unwrap_or_default().keys;
    check_duplicate_keys(&keys, report);

    let auth = &config.auth;
    // With a broken source of logins, everything would look ownerless.
    let all_sources_work = auth.htpasswd.is_some() == logins.htpasswd.is_some()
        && auth.ldap.is_some() == logins.directory.is_some();
    if all_sources_work && (auth.htpasswd.is_some() || auth.ldap.is_some()) {
        check_accounts(&credentials(&keys, logins), logins, report);
    }
}

fn check_duplicate_keys(keys: &[StoredKey], report: &mut Report) {
    let mut firsts = HashMap::new();
    for stored in keys {
        let first = *firsts.entry(stored.key.fingerprint()).or_insert(stored);
        if first.user != stored.user {
            let (place, other) = (stored.place(), first.place());
            report
                .warn(format_args!("{place}: this key lets nobody in, as it is in {other} too; remove one"));
        }
    }
}

fn credentials<'a>(keys: &'a [StoredKey], logins: &'a LoginSources) -> Vec<Credential<'a>> {
    let keys = keys.iter().map(|stored| Credential {
        place: stored.place(),
        user: stored.user.as_bstr(),
        claims: stored.claims.as_ref(),
        kind: "key",
        remedy: format!("key remove {}", stored.key.fingerprint()),
    });
    let tokens = logins.tokens.iter().flat_map(|file| file.iter());
    let tokens = tokens.filter(|token| !token.has_expired(SystemTime::now())).map(|token| Credential {
        place: format!("token {}", token.id),
        user: token.user.as_bstr(),
        claims: Some(&token.claims),
        kind: "token",
        remedy: format!("token revoke {}", token.id),
    });
    let needs_account = |credential: &Credential| match credential.claims {
        Some(claims) => !claims.needs_no_account,
        None => logins.auth.ldap.is_some(),
    };
    keys.chain(tokens).filter(needs_account).collect()
}

fn check_accounts(credentials: &[Credential], logins: &LoginSources, report: &mut Report) {
    let is_local = |user: &BStr| logins.htpasswd.as_ref().is_some_and(|file| file.get(user).is_some());
    let others: BTreeSet<String> =
        credentials.iter().filter(|it| !is_local(it.user)).map(|it| it.user.to_string()).collect();
    let answers = match logins.directory.as_ref().filter(|_| !others.is_empty()) {
        Some(directory) => directory.ask(&others, &BTreeSet::new(), report),
        None => Some(Default::default()),
    };
    let Some(answers) = answers else { return };

    let (local, mut by_name_alone) = (vec![HTPASSWD_ENTRY.to_owned()], 0);
    for Credential { place, user, claims, kind, remedy } in credentials {
        let name = user.to_string();
        let entries = if is_local(user) { Some(&local) } else { answers.ids.get(&name) };
        match entries {
            Some(entries) if claims.is_some_and(|claims| !claims.is_for_account(entries)) => report.warn(format_args!(
                "{place}: it is refused, as it was made for another account than today's {user:?}; run `{remedy}`"
            )),
            Some(_) => {
                by_name_alone += usize::from(!is_local(user) && claims.is_none_or(|it| it.entry.is_none()));
            }
            None if matches!(answers.users.get(&name), Some(NameLookup::Several(_))) => {}
            // Where all users are known, `users` has reported this token already.
            None if *kind == "token" && logins.auth.groups_variable.is_none() => {}
            None => report.warn(format_args!(
                "{place}: this {kind} has no owner, as there is no user {user:?}; run `{remedy}`"
            )),
        }
    }
    if by_name_alone > 0 {
        report.note(format_args!(
            "{by_name_alone} tokens and keys of the directory's users go by the name alone, and would pass to its \
             next holder; see WHOSE A TOKEN OR KEY IS in git-http-gate-team(7)"
        ));
    }
}
