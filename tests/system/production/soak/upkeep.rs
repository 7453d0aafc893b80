//! Upkeep that is killed, and a site's own gc beside it.

use std::os::unix::process::CommandExt;
use std::time::Duration;
use std::{fs, thread};

use fastrand::Rng;
use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use super::ledger::Ledger;
use super::world::{BATTERED, SPARED};
use crate::harness::{Process, Sandbox, process_table, wait_until};

/// Kills an upkeep with its git, and then removes the locks of refs as the manual says. The next one must work.
pub fn kill(sandbox: &Sandbox, ledger: &Ledger, rng: &mut Rng) {
    let repo = sandbox.root().join(BATTERED);
    let pid = |id: u32| Pid::from_raw(id as i32).unwrap();
    ledger.outage.during(|| {
        let mut command = None::<Process>;
        wait_until("upkeep runs git", || {
            if !command.as_mut().is_some_and(Process::is_running) {
                make_gc_due(sandbox);
                command = Some(Process::spawn(sandbox.gate_command(&["upkeep", BATTERED]).process_group(0)));
            }
            let upkeeps = process_table::with_argument(&sandbox.path(""), "upkeep");
            let Some(git) =
                process_table::inside(&repo).into_iter().find(|git| upkeeps.contains(&git.parent))
            else {
                return false;
            };
            thread::sleep(Duration::from_millis(rng.u64(..80)));
            kill_process_group(pid(git.id), Signal::KILL).is_ok()
                && kill_process(pid(git.parent), Signal::KILL).is_ok()
        });
        command.unwrap().finish();
        sandbox.sh(&format!(
            r"touch killed; sleep 1; cd $ROOT/{BATTERED}
            find . -ignore_readdir_race \( -name objects -o -name lfs \) -prune -o \
                \( -name '*.lock' -o -name packed-refs.new \) ! -newer $HOME/killed -exec rm -f {{}} +"
        ));
    });
    make_gc_due(sandbox);
    let next = sandbox.gate(&["upkeep", BATTERED]);
    ledger.require(next.status.success(), || format!("upkeep failed after a killed one: {}", next.text()));
}

/// Git refuses if upkeep is at work.
pub fn run_own_gc(sandbox: &Sandbox, ledger: &Ledger) {
    let gc = sandbox.try_sh(&format!("git -C $ROOT/{SPARED} -c core.fsync=all gc -q --prune=2.weeks.ago"));
    let was_refused = gc.stderr.contains("gc is already running");
    ledger.require(gc.status.success() || was_refused, || format!("the site's own gc failed: {}", gc.text()));
    ledger.add("faults: the site's own gc gave way to upkeep", was_refused.into());
}

fn make_gc_due(sandbox: &Sandbox) {
    for file in ["git-http-gate.upkeep", "commit-graph", "commit-graphs/commit-graph-chain"] {
        let _ = fs::remove_file(sandbox.root().join(BATTERED).join("objects/info").join(file));
    }
}
