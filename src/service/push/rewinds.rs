//! Telling fast-forwards from rewinds.

use anyhow::Context;
use std::path::Path;
use std::process::{Command, Stdio};

/// Takes lines of `number old new`, and returns the numbers of the rewinds among them, one on a line.
///
/// It runs inside git's quarantine, where the new objects can be seen. What git cannot show to be a
/// fast-forward counts as a rewind.
pub fn find(git: &Path, updates: &str) -> anyhow::Result<String> {
    let mut rewound = String::new();
    for line in updates.lines() {
        let (number, ids) = line.split_once(' ').context("the list of updates is damaged")?;
        let mut command = Command::new(git);
        // A writer could otherwise push a replacement that gives any commit any parents.
        command.env("GIT_NO_REPLACE_OBJECTS", "1").args(["-c", "core.useReplaceRefs=false"]);
        command.args(["merge-base", "--is-ancestor"]).args(ids.split(' '));
        if !command.stdin(Stdio::null()).stderr(Stdio::null()).status()?.success() {
            rewound.extend([number, "\n"]);
        }
    }
    Ok(rewound)
}
