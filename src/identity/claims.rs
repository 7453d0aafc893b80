//! What a token or a key keeps about its user besides the name: which account they had, and the word of
//! the web server, whose login they will not pass when they use it.

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b',');
const NO_ACCOUNT: &str = "?account=web";
const GROUPS: &str = "?groups=";
const ENTRY: &str = "?entry=";

/// Stands for any entry of the htpasswd file. Those have no ids, since Apache's tool rewrites a whole line.
pub const HTPASSWD_ENTRY: &str = "htpasswd";

/// In a file it is some words that start with `?`, as no name of a repository does.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct WebServerClaims {
    /// Neither the htpasswd file nor the directory had the user, so neither is asked for them.
    pub needs_no_account: bool,
    /// The web server's groups for the user.
    pub groups: Vec<String>,
    /// The id of the user's entry in the directory, or [`HTPASSWD_ENTRY`]. Without it, the name alone counts.
    pub entry: Option<String>,
}

impl WebServerClaims {
    /// Whether it is for the account that goes by `entries`.
    pub fn fits(&self, entries: &[impl AsRef<str>]) -> bool {
        self.entry.as_ref().is_none_or(|own| entries.iter().any(|entry| entry.as_ref() == own))
    }

    pub fn read_word(&mut self, word: &str) -> Result<(), String> {
        if word == NO_ACCOUNT {
            self.needs_no_account = true;
            return Ok(());
        }
        if let Some(id) = word.strip_prefix(ENTRY) {
            self.entry = Some(percent_decode_str(id).decode_utf8_lossy().into());
            return Ok(());
        }
        let list = word.strip_prefix(GROUPS).ok_or("the line has a `?` word that is not known")?;
        for group in list.split(',') {
            self.groups
                .push(percent_decode_str(group).decode_utf8().map_err(|_| "a group is not UTF-8")?.into());
        }
        Ok(())
    }

    pub fn words(&self) -> Vec<String> {
        let mut words = Vec::new();
        if self.needs_no_account {
            words.push(NO_ACCOUNT.into());
        }
        if !self.groups.is_empty() {
            let groups = self.groups.iter().map(|group| utf8_percent_encode(group, ESCAPED).to_string());
            words.push(format!("{GROUPS}{}", groups.collect::<Vec<_>>().join(",")));
        }
        words.extend(self.entry.iter().map(|id| format!("{ENTRY}{}", utf8_percent_encode(id, ESCAPED))));
        words
    }
}
