//! The tokens and keys that an earlier holder of a name has left, when `user add` gives that name
//! to somebody new.

use super::record;
use crate::account::{keys, tokens};
use crate::base::log::to_stderr;
use crate::base::text::composed;
use crate::config::Config;
use crate::identity::claims::{HTPASSWD_ENTRY, WebServerClaims};
use crate::identity::keys::KeyFolder;
use crate::identity::tokens::Token;
use anyhow::Result;

/// Removes the tokens and keys that a new entry for `name` in the htpasswd file would make valid
/// again. Those that never needed an account stay: a copied keydir, and those of a user whom the
/// web server logs in.
pub fn remove(name: &str, config: &Config) -> Result<()> {
    let would_become_valid =
        |claims: &WebServerClaims| !claims.needs_no_account && claims.is_for_account(&[HTPASSWD_ENTRY]);
    let mut kept = 0;

    // Keys go first, since one can make a token.
    if let Some(folder) = &config.ssh.keys {
        let all = KeyFolder::read_for_user(folder, name.as_bytes())?.keys;
        kept += all.iter().filter(|it| it.claims.as_ref().is_none_or(|it| it.needs_no_account)).count();
        let left: Vec<_> =
            all.iter().filter(|it| it.claims.as_ref().is_some_and(would_become_valid)).collect();
        for stored in keys::remove(&left)? {
            record(config, None, keys::event("remove", &stored.user, &stored.key));
            to_stderr(&format!("removed the key {} of an earlier {name}", stored.key.fingerprint()));
        }
    }
    if let Some(file) = config.auth.tokens.as_deref().filter(|file| !matches!(file.try_exists(), Ok(false))) {
        let has_name = |token: &Token| composed(&token.user) == composed(name.as_bytes());
        let is_left = |token: &Token| has_name(token) && would_become_valid(&token.claims);
        let all = tokens::read(file)?;
        kept += all.iter().filter(|token| has_name(token) && token.claims.needs_no_account).count();
        // Whoever adds users need not be able to write to a file that has nothing to remove.
        if all.iter().any(is_left) {
            for token in tokens::revoke(file, is_left)? {
                record(config, None, tokens::event("revoke", &token));
                to_stderr(&format!("revoked the token {} of an earlier {name}", token.id));
            }
        }
    }
    if kept > 0 {
        to_stderr(&format!(
            "note: {kept} keys or tokens that were stored without an account log in as {name} too; if they are \
             another person's, run `user remove {name}`, and add the user again"
        ));
    }
    Ok(())
}
