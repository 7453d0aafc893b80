//! What a token or a key records about its user besides the name: which account they had, and what
//! the web server said about them. It must be recorded, because using a token or a key bypasses the
//! web server's login.

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b',');
const NO_ACCOUNT_WORD: &str = "?account=web";
const GROUPS_PREFIX: &str = "?groups=";
const ENTRY_PREFIX: &str = "?entry=";

/// Stands for any entry of the htpasswd file. Those have no ids, since Apache's tool rewrites a whole line.
pub const HTPASSWD_ENTRY: &str = "htpasswd";

/// In a file, the claims are words that start with `?`, which no repository's name does.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct WebServerClaims {
    /// Neither the htpasswd file nor the directory had the user, so neither is asked for them.
    pub needs_no_account: bool,
    /// The groups that the web server listed for the user.
    pub groups: Vec<String>,
    /// The id of the user's entry in the directory, or [`HTPASSWD_ENTRY`]. Without it, the name alone counts.
    pub entry: Option<String>,
}

impl WebServerClaims {
    /// Whether the claims were made for the account that has one of these ids.
    pub fn is_for_account(&self, entries: &[impl AsRef<str>]) -> bool {
        self.entry.as_ref().is_none_or(|own| entries.iter().any(|entry| entry.as_ref() == own))
    }

    pub fn parse_word(&mut self, word: &str) -> Result<(), String> {
        if word == NO_ACCOUNT_WORD {
            self.needs_no_account = true;
            return Ok(());
        }
        if let Some(id) = word.strip_prefix(ENTRY_PREFIX) {
            self.entry = Some(percent_decode_str(id).decode_utf8_lossy().into());
            return Ok(());
        }
        let list = word.strip_prefix(GROUPS_PREFIX).ok_or("the line has a `?` word that is not known")?;
        for group in list.split(',') {
            self.groups
                .push(percent_decode_str(group).decode_utf8().map_err(|_| "a group is not UTF-8")?.into());
        }
        Ok(())
    }

    pub fn words(&self) -> Vec<String> {
        let mut words = Vec::new();
        if self.needs_no_account {
            words.push(NO_ACCOUNT_WORD.into());
        }
        if !self.groups.is_empty() {
            let groups = self.groups.iter().map(|group| utf8_percent_encode(group, ESCAPED).to_string());
            words.push(format!("{GROUPS_PREFIX}{}", groups.collect::<Vec<_>>().join(",")));
        }
        words.extend(
            self.entry.iter().map(|id| format!("{ENTRY_PREFIX}{}", utf8_percent_encode(id, ESCAPED))),
        );
        words
    }
}
