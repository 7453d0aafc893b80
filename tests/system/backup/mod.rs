//! `backup` while the site is at work, when it is cut short, as root, and with each git.

mod at_work;
mod cut_short;
mod formats;
mod root;
mod undo;

use std::process::Command;

use crate::common::backup::*;
use crate::harness::*;

/// Runs `script` as root in the sandbox's folder, with mounts of its own. `$OWNER` is the gate's account.
#[track_caller]
fn as_root(sandbox: &Sandbox, script: &str) -> String {
    let mut command = Command::new(if is_root() { "env" } else { "sudo" });
    command.args(["unshare", "--mount", "env", "-i"]);
    command.args(sandbox.server_environment().iter().map(|(name, value)| format!("{name}={value}")));
    let script = format!("OWNER=$(stat -c %U .) GATE=$PWD/git-http-gate\n{script}");
    Process::spawn(command.args(["sh", "-euc", &script]).current_dir(sandbox.path(""))).finish().success()
}

/// Has the gate use a git that first runs `script`, when it is about to test the objects of a draft.
fn before_each_test_of_objects(sandbox: &Sandbox, script: &str) {
    let git = sandbox.git.exec_path.join("git");
    let body = format!("case \"$*\" in *--verify-objects*) {script};; esac\nexec {} \"$@\"", git.display());
    sandbox.write_script("slow-git", &body);
    sandbox.configure(&format!("git = 'slow-git'\n{SITE}"));
}
