//! The variables that sshd lets a client set, as far as its files in the usual places tell.

use crate::base::stamp::{MAX_FILE, read_bounded};
use crate::base::text;
use bstr::ByteSlice;
use std::path::PathBuf;

const MAIN_FILE: &str = "/etc/ssh/sshd_config";
const DROP_INS: &str = "/etc/ssh/sshd_config.d";

/// One pattern of an `AcceptEnv` line.
pub struct Accepted {
    /// `FILE:LINE`.
    pub place: String,
    pub pattern: String,
}

impl Accepted {
    /// It errs towards yes: what follows a wildcard is not looked at.
    pub fn may_match(&self, name: &str) -> bool {
        match self.pattern.split_once(['*', '?']) {
            Some((start, _)) => name.starts_with(start),
            None => name == self.pattern,
        }
    }
}

/// A file that cannot be read is passed over: the machine may have no sshd, or keep its files private.
pub fn accepted() -> Vec<Accepted> {
    let drop_ins = std::fs::read_dir(DROP_INS).into_iter().flatten().flatten().map(|entry| entry.path());
    let drop_ins = drop_ins.filter(|file| file.extension().is_some_and(|ending| ending == "conf"));
    let mut accepted = Vec::new();
    for file in [PathBuf::from(MAIN_FILE)].into_iter().chain(drop_ins) {
        for (number, line) in text::entries(&read_bounded(&file, MAX_FILE).unwrap_or_default()) {
            for pattern in patterns(&line.to_str_lossy()) {
                accepted.push(Accepted {
                    place: format!("{}:{number}", file.display()),
                    pattern: pattern.into(),
                });
            }
        }
    }
    accepted
}

fn patterns(line: &str) -> Vec<&str> {
    let words = line.split([' ', '\t', '=', '"']).filter(|word| !word.is_empty());
    let mut words = words.take_while(|word| !word.starts_with('#'));
    let is_accept_env = words.next().is_some_and(|keyword| keyword.eq_ignore_ascii_case("AcceptEnv"));
    words.filter(|_| is_accept_env).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_are_found_in_each_spelling_that_sshd_takes() {
        assert_eq!(patterns("AcceptEnv LANG\tLC_* # not GIT_*"), ["LANG", "LC_*"]);
        assert_eq!(patterns("  acceptenv=\"GIT_*\""), ["GIT_*"]);
        assert!(patterns("SetEnv GIT_NAMESPACE=one").is_empty());
    }
}
