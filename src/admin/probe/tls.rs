//! Git's TLS settings for a URL, as curl's flags.

use crate::git::{GitCommand, process};
use anyhow::{Context, Result};
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

/// Each entry has git's key, the variable that overrides it, and curl's flag.
const PATH_SETTINGS: [(&str, Option<&str>, &str); 5] = [
    ("http.sslCAInfo", Some("GIT_SSL_CAINFO"), "--cacert"),
    ("http.sslCAPath", Some("GIT_SSL_CAPATH"), "--capath"),
    ("http.sslCert", Some("GIT_SSL_CERT"), "--cert"),
    ("http.sslKey", Some("GIT_SSL_KEY"), "--key"),
    ("http.pinnedPubkey", None, "--pinnedpubkey"),
];

pub fn flags(url: &str) -> Result<Vec<OsString>> {
    let mut flags = Vec::new();
    for (key, variable, flag) in PATH_SETTINGS {
        if let Some(path) = variable.and_then(std::env::var_os).or(setting(key, "path", url)?) {
            flags.extend([flag.into(), path]);
        }
    }
    let is_off = setting("http.sslVerify", "bool", url)?.is_some_and(|value| value == "false");
    if is_off || std::env::var_os("GIT_SSL_NO_VERIFY").is_some() {
        flags.push("--insecure".into());
    }
    Ok(flags)
}

fn setting(key: &str, kind: &str, url: &str) -> Result<Option<OsString>> {
    let mut git = GitCommand::inheriting("git").read_config(["--type", kind, "--get-urlmatch", key, url]);
    let line = process::optional_output(&mut git).with_context(|| format!("git cannot read {key}"))?;
    Ok(line.map(|line| OsString::from_vec(line.strip_suffix(b"\n").unwrap_or(&line).into())))
}
