//! The variables that sshd lets a client set, as far as its configuration tells.

use crate::base::stamp::{MAX_FILE, read_bounded};
use crate::base::text;
use bstr::ByteSlice;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

const SSH_CONFIG_FOLDER: &str = "/etc/ssh";
/// This also ends a circle of `Include` lines.
const MAX_FILES: usize = 256;
/// Between the gate and the listening sshd are a shell, perhaps a wrapper, and sshd's own children.
const MAX_ANCESTORS: usize = 16;

/// This is one pattern of an `AcceptEnv` line.
pub struct AcceptEnvPattern {
    /// This has the form `FILE:LINE`.
    pub place: String,
    pub pattern: String,
}

impl AcceptEnvPattern {
    /// This errs towards yes, because it ignores what follows a wildcard.
    pub fn may_match(&self, name: &str) -> bool {
        match self.pattern.split_once(['*', '?']) {
            Some((start, _)) => name.starts_with(start),
            None => name == self.pattern,
        }
    }
}

pub struct SshdConfig {
    pub accepted: Vec<AcceptEnvPattern>,
    /// This is false if a file could not be read. Some systems keep them private.
    is_complete: bool,
}

impl SshdConfig {
    /// Reads the usual file, and the one that an sshd above this process was started with.
    pub fn read() -> Self {
        let usual = Some(Path::new(SSH_CONFIG_FOLDER).join("sshd_config")).filter(|file| !is_missing(file));
        let mut unread: Vec<PathBuf> = usual.into_iter().chain(file_of_running_sshd()).collect();
        // An sshd that has neither file keeps its configuration in a place that is not known here.
        let mut config = Self { accepted: Vec::new(), is_complete: !unread.is_empty() };
        for _ in 0..MAX_FILES {
            let Some(file) = unread.pop() else { return config };
            match config.add_file(&file) {
                Ok(included) => unread.extend(included),
                Err(_) => config.is_complete = false,
            }
        }
        Self { is_complete: false, ..config }
    }

    /// Returns whether it is certain that no client can set this variable.
    pub fn no_client_can_set(&self, name: &str) -> bool {
        self.is_complete && !self.accepted.iter().any(|line| line.may_match(name))
    }

    /// Adds the `AcceptEnv` lines of `file`, and returns the files that it includes.
    fn add_file(&mut self, file: &Path) -> io::Result<Vec<PathBuf>> {
        let mut included = Vec::new();
        for (number, line) in text::entries(&read_bounded(file, MAX_FILE)?) {
            let line = line.to_str_lossy();
            for pattern in arguments(&line, "AcceptEnv") {
                let place = format!("{}:{number}", file.display());
                self.accepted.push(AcceptEnvPattern { place, pattern: pattern.into() });
            }
            for pattern in arguments(&line, "Include") {
                included.extend(files_matching(&Path::new(SSH_CONFIG_FOLDER).join(pattern))?);
            }
        }
        Ok(included)
    }
}

fn is_missing(path: &Path) -> bool {
    path.symlink_metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound)
}

/// Only the usual form of a wildcard is understood: one `*` at the start of the file's name.
fn files_matching(pattern: &Path) -> io::Result<Vec<PathBuf>> {
    let pattern = pattern.to_string_lossy();
    let (path, suffix) = pattern.split_once("/*").map_or((&*pattern, None), |(path, end)| (path, Some(end)));
    let has_wildcard = |text: &str| text.contains(['*', '?', '[']);
    if has_wildcard(path) || suffix.is_some_and(|end| has_wildcard(end) || end.contains('/')) {
        return Err(ErrorKind::Unsupported.into());
    }
    if is_missing(path.as_ref()) {
        return Ok(Vec::new());
    }
    let Some(suffix) = suffix else { return Ok(vec![path.into()]) };
    let mut files =
        std::fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    files.retain(|file| file.to_string_lossy().ends_with(suffix));
    Ok(files)
}

/// The listening sshd keeps its arguments in its title, as in `sshd: /usr/sbin/sshd -f FILE [listener]`.
fn file_of_running_sshd() -> Option<PathBuf> {
    let read = |id: &str, name: &str| std::fs::read_to_string(format!("/proc/{id}/{name}")).ok();
    let parent = |id: &String| {
        Some(read(id, "status")?.lines().find_map(|line| line.strip_prefix("PPid:"))?.trim().to_owned())
    };
    let ancestors = std::iter::successors(parent(&"self".to_owned()), parent).take(MAX_ANCESTORS);
    ancestors.filter_map(|id| read(&id, "cmdline")).find_map(|title| {
        let words: Vec<&str> = title.split(['\0', ' ']).collect();
        let option = words.windows(2).find(|pair| pair[0].starts_with('-') && pair[0].ends_with('f'))?;
        words[0].contains("sshd").then(|| option[1].into())
    })
}

/// Returns the words after `keyword`, if the line starts with that.
fn arguments<'a>(line: &'a str, keyword: &str) -> Vec<&'a str> {
    let words = line.split([' ', '\t', '=', '"']).filter(|word| !word.is_empty());
    let mut words = words.take_while(|word| !word.starts_with('#'));
    let has_keyword = words.next().is_some_and(|first| first.eq_ignore_ascii_case(keyword));
    words.filter(|_| has_keyword).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_are_found_in_each_spelling_that_sshd_takes() {
        assert_eq!(arguments("AcceptEnv LANG\tLC_* # not GIT_*", "AcceptEnv"), ["LANG", "LC_*"]);
        assert_eq!(arguments("  acceptenv=\"GIT_*\"", "AcceptEnv"), ["GIT_*"]);
        assert!(arguments("SetEnv GIT_NAMESPACE=one", "AcceptEnv").is_empty());
    }

    #[test]
    fn an_include_with_an_unusual_wildcard_is_an_error() {
        for pattern in ["/etc/*/a.conf", "/etc/ssh/a*.conf", "/etc/ssh/*.con?"] {
            assert!(files_matching(pattern.as_ref()).is_err(), "{pattern}");
        }
    }
}
