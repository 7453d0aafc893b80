//! What a token or a key keeps of the web server's word about its user, who will not pass the web
//! server's login when they use it.

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b',');
const NO_ACCOUNT: &str = "?account=web";
const GROUPS: &str = "?groups=";

/// In a file it is some words that start with `?`, as no name of a repository does.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Voucher {
    /// Neither the htpasswd file nor the directory had the user, so neither is asked for them.
    pub needs_no_account: bool,
    /// The web server's groups for the user.
    pub groups: Vec<String>,
}

impl Voucher {
    pub fn read_word(&mut self, word: &str) -> Result<(), String> {
        if word == NO_ACCOUNT {
            self.needs_no_account = true;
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
        words
    }
}
