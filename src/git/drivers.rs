//! Keeping a repository's content from choosing what git runs.
//!
//! When git makes an archive or a blame, a pushed `.gitattributes` picks among the filter and textconv
//! drivers of the server's configuration, and `export-subst` has it check pushed signatures. Those programs
//! then act on the pusher's words: git-lfs calls whichever URL `.lfsconfig` names.

use super::process;
use anyhow::{Result, ensure};
use bstr::{BString, ByteSlice};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::process::Command;

const KEYS: &str = r"^(filter\..*\.(smudge|process|required)|diff\..*\.textconv)$";
const SIGNATURE_PROGRAMS: [&str; 3] = ["gpg.program", "gpg.x509.program", "gpg.ssh.program"];
const PARAMETERS: &str = "GIT_CONFIG_PARAMETERS";

/// The keys with which a configuration defines drivers.
#[derive(Default)]
pub struct Drivers(Vec<BString>);

impl Drivers {
    /// `git` has no subcommand yet. Git has no switch for all drivers, so their names must be known.
    pub fn ask(git: &mut Command) -> Result<Self> {
        git.env_remove("GIT_CONFIG").args(["config", "--null", "--name-only", "--get-regexp", KEYS]);
        let (listing, exit) = process::answer(git)?;
        // 1 means that no key is set.
        ensure!(matches!(exit.status.code(), Some(0 | 1)), "{}", exit.cause());
        Ok(Self(listing.split_str("\0").filter(|key| !key.is_empty()).map(Into::into).collect()))
    }

    pub fn has_filter(&self, name: &str) -> bool {
        self.0.iter().any(|key| key.starts_with(format!("filter.{name}.").as_bytes()))
    }

    /// Has `command`, which is git or is built on it, use objects as they are stored: with no driver, no
    /// check of signatures, no replacement, and no fetch of those that are missing.
    pub fn disable(&self, command: &mut Command) {
        for key in &self.0 {
            let value = match key.rsplit_str(".").next() {
                Some(b"required") => "false",
                Some(b"textconv") => "cat",
                _ => "",
            };
            configure(command, key, value);
        }
        for key in SIGNATURE_PROGRAMS {
            configure(command, key, "false");
        }
        configure(command, "core.useReplaceRefs", "false");
        command.env("GIT_NO_REPLACE_OBJECTS", "1").env("GIT_NO_LAZY_FETCH", "1");
        // An older git, such as the one inside Debian's cgit, starts that fetch all the same.
        command.env("GIT_ALLOW_PROTOCOL", "");
    }
}

/// Does what `git -c` does, which cgit lacks, and which cannot take a driver whose name holds `=`.
pub fn configure(command: &mut Command, key: impl AsRef<[u8]>, value: &str) {
    let quoted = |text: &[u8]| [b"'", &text.replace("'", r"'\''")[..], b"'"].concat();
    let earlier = command.get_envs().find(|(name, _)| *name == PARAMETERS).and_then(|(_, value)| value);
    let earlier = earlier.unwrap_or_default().as_bytes();
    let all = [earlier, b" ", &quoted(key.as_ref()), b"=", &quoted(value.as_bytes())].concat();
    command.env(PARAMETERS, OsStr::from_bytes(all.trim_ascii_start()));
}
