//! Git as a program: where it is, how it is configured, its packets and its processes.

pub mod config_files;
pub mod drivers;
pub mod pktline;
pub mod process;
pub mod program;
pub mod reachability;
mod recognised;
pub mod settings;
pub mod shared_settings;

use std::process::Command;

/// Of a loose ref's file that holds an object's name, with room to spare.
pub const MAX_REF_FILE: u64 = 256;

/// Has `git`, which has no subcommand yet, take each object as it is. A writer could otherwise push a
/// replacement that stands in for any.
pub fn ignore_replacements(git: &mut Command) -> &mut Command {
    git.env("GIT_NO_REPLACE_OBJECTS", "1").args(["-c", "core.useReplaceRefs=false"])
}
