//! Keeping a repository's content from choosing what git runs.
//!
//! When git makes an archive or a blame, a pushed `.gitattributes` picks among the filter and textconv
//! drivers of the server's configuration, and `export-subst` has it check pushed signatures. Those programs
//! then act on the pusher's words: git-lfs calls whichever URL `.lfsconfig` names.

use super::command::{GitCommand, NO_LAZY_FETCH, config_in_environment};
use super::process;
use anyhow::Result;
use bstr::{BString, ByteSlice};
use std::process::Command;

const KEYS: &str = r"^(filter\..*\.(smudge|process|required)|diff\..*\.textconv)$";
const SIGNATURE_PROGRAMS: [&str; 3] = ["gpg.program", "gpg.x509.program", "gpg.ssh.program"];

/// The keys with which a configuration defines drivers.
#[derive(Default)]
pub struct Drivers(Vec<BString>);

impl Drivers {
    /// Git has no switch for all drivers, so their names must be known.
    pub fn ask(git: GitCommand) -> Result<Self> {
        let mut query = git.read_config(["--null", "--name-only", "--get-regexp", KEYS]);
        let listing = process::optional_output(&mut query)?.unwrap_or_default();
        Ok(Self(listing.split_str("\0").filter(|key| !key.is_empty()).map(Into::into).collect()))
    }

    pub fn has_filter(&self, name: &str) -> bool {
        self.0.iter().any(|key| key.starts_with(format!("filter.{name}.").as_bytes()))
    }

    /// Makes `command`, which is git or is built on it, use objects as they are stored. It then
    /// runs no driver, checks no signature, follows no replacement and fetches no missing object.
    pub fn disable(&self, command: &mut Command) {
        for key in &self.0 {
            let value = match key.rsplit_str(".").next() {
                Some(b"required") => "false",
                Some(b"textconv") => "cat",
                _ => "",
            };
            config_in_environment(command, key, value);
        }
        for key in SIGNATURE_PROGRAMS {
            config_in_environment(command, key, "false");
        }
        config_in_environment(command, "core.useReplaceRefs", "false");
        command.env("GIT_NO_REPLACE_OBJECTS", "1").env(NO_LAZY_FETCH, "1");
        // An older git, such as the one inside Debian's cgit, starts that fetch all the same.
        command.env("GIT_ALLOW_PROTOCOL", "");
    }
}
