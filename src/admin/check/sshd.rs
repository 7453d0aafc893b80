//! The variables that sshd lets a client set. The gate cannot tell them from the administrator's.

use super::Report;
use crate::base::stamp::{MAX_FILE, read_bounded};
use crate::base::text;
use bstr::ByteSlice;
use std::path::PathBuf;

const MAIN_FILE: &str = "/etc/ssh/sshd_config";
const DROP_INS: &str = "/etc/ssh/sshd_config.d";

/// A file that cannot be read is passed over: the machine may have no sshd, or keep its files private.
pub fn check(report: &mut Report) {
    let drop_ins = std::fs::read_dir(DROP_INS).into_iter().flatten().flatten().map(|entry| entry.path());
    let drop_ins = drop_ins.filter(|file| file.extension().is_some_and(|ending| ending == "conf"));
    for file in [PathBuf::from(MAIN_FILE)].into_iter().chain(drop_ins) {
        for (number, line) in text::entries(&read_bounded(&file, MAX_FILE).unwrap_or_default()) {
            if let Some(pattern) = too_wide(&line.to_str_lossy()) {
                report.warn(format_args!(
                    "{}:{number}: `AcceptEnv {pattern}` lets SSH clients set variables that steer the gate; \
                     of git's variables, accept only GIT_PROTOCOL",
                    file.display()
                ));
            }
        }
    }
}

/// The first pattern of an `AcceptEnv` line that may match one of the gate's own variables.
fn too_wide(line: &str) -> Option<&str> {
    let words = line.split([' ', '\t', '=', '"']).filter(|word| !word.is_empty());
    let mut words = words.take_while(|word| !word.starts_with('#'));
    words.next().filter(|keyword| keyword.eq_ignore_ascii_case("AcceptEnv"))?;
    words.find(|pattern| {
        let matches = |name: &str| match pattern.split_once(['*', '?']) {
            Some((start, _)) => name.starts_with(start),
            None => name == *pattern,
        };
        pattern.starts_with("GIT_HTTP_")
            || ["GIT_HTTP_", "GIT_NAMESPACE", "GIT_PROJECT_ROOT"].into_iter().any(matches)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_pattern_that_reaches_the_gates_variables_is_too_wide() {
        for (line, found) in [
            ("AcceptEnv LANG LC_* GIT_PROTOCOL GIT_AUTHOR_* # not GIT_*", None),
            ("SetEnv GIT_NAMESPACE=one", None),
            ("  acceptenv=LANG \"GIT_*\"", Some("GIT_*")),
            ("AcceptEnv *", Some("*")),
            ("AcceptEnv GIT_HTTP_GATE_CONFIG", Some("GIT_HTTP_GATE_CONFIG")),
        ] {
            assert_eq!(too_wide(line), found, "{line}");
        }
    }
}
