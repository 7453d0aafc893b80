//! Past each limit comes a clear refusal, from a gate that has less memory than the input would take.

mod cache;
mod counts;
mod requests;
mod server_side;
mod times;

use super::daemon::{Daemon, Kind};
use crate::harness::{Reply, Sandbox, assert_contains, pkt};

/// For `prlimit`: 256 MiB of heap and stacks. An allocation past it aborts the gate.
const MEMORY_CAP: &str = "--data=268435456";

#[track_caller]
fn capped(sandbox: &Sandbox, kind: Kind) -> Daemon<'_> {
    Daemon::limited(sandbox, kind, &[MEMORY_CAP])
}

/// Configures a git that first runs `script` if its arguments hold `word`. `rest` is more configuration.
fn configure_git(sandbox: &Sandbox, word: &str, script: &str, rest: &str) {
    let name = sandbox.fresh_path("git");
    sandbox.write_script(&name, &format!("case \"$*\" in *{word}*) {script} ;; esac\nexec git \"$@\""));
    sandbox.configure(&format!("git = '{}'\n{rest}", name.display()));
}

/// Asserts that git's status report refuses a ref for `cause`.
#[track_caller]
fn assert_rejected(reply: &Reply, cause: &str) {
    reply.expect(200);
    let report = pkt::band(&reply.body, 1);
    assert_contains(&report, "ng refs/");
    assert_contains(&report, cause);
}
