//! What must hold once the clients have gone.

use std::collections::HashSet;
use std::fs;

use rustix::process::Signal;

use super::ledger::Ledger;
use super::losses::Search;
use super::world::{AUDIT_LOG, BATTERED, QUIET, REPOS, SPARED, World};
use crate::harness::{DEADLINE, Request, holds_within, process_table};
use crate::production::daemon::Daemon;

/// For each steady gate, after it has opened what it opens on first use.
pub fn descriptors_at_rest(world: &World) -> Vec<usize> {
    let count = |gate: &Daemon| {
        gate.call(&Request::ls_refs(QUIET).login("alice", "alicepw")).expect(200);
        gate.await_metric("connections", 0);
        descriptors(world, gate).len()
    };
    world.steady.iter().map(count).collect()
}

pub fn run(world: &mut World, ledger: &Ledger, at_rest: &[usize]) {
    no_process_is_left(world, ledger);
    no_descriptor_is_left(world, ledger, at_rest);
    let search = Search::new(world.sandbox, ledger, "after");
    search.in_repositories(&world.sandbox.root());
    search.in_audit_log(&world.sandbox.path(AUDIT_LOG));
    for repo in REPOS {
        nothing_was_added(world, ledger, repo);
    }
    let records =
        world.sandbox.sh("cd $ROOT; grep -l '\"failure\":null' */objects/info/git-http-gate.upkeep");
    ledger.require(records.contains(SPARED), || "upkeep has not run, or its last run failed".into());
    for gate in &world.steady {
        ledger.add(&format!("gates: peak MiB resident, {:?}", gate.kind), gate.peak_mebibytes());
        ledger.add("gates: cache hits of the two never killed", gate.metric("cache_hits_total"));
    }
    let unkept = world.steady.iter().map(|gate| gate.log().matches("cannot cache in").count() as u64).sum();
    ledger.require(unkept > 0, || "no gate ever met the full disk".into());
    ledger.add("gates: full-disk errors of the two never killed", unkept);
    no_temporary_file_is_left(world, ledger);
}

fn no_process_is_left(world: &World, ledger: &Ledger) {
    // Children include zombies; the store has the gits whose gate was killed.
    let left = || {
        let children = world.gates().flat_map(|gate| process_table::children(gate.process.id()));
        children.chain(process_table::inside(&world.sandbox.root())).collect::<Vec<_>>()
    };
    ledger.require(holds_within(DEADLINE, || left().is_empty()), || format!("still running: {:?}", left()));
    ledger.add("after: processes left", left().len() as u64);
    for gate in world.gates() {
        gate.await_metric("running_gits", 0);
        gate.await_metric("connections", 0);
    }
}

fn no_descriptor_is_left(world: &World, ledger: &Ledger, at_rest: &[usize]) {
    for (gate, &at_rest) in world.steady.iter().zip(at_rest) {
        let open = || descriptors(world, gate);
        let all_closed = holds_within(DEADLINE, || open().len() <= at_rest);
        ledger.require(all_closed, || format!("{:?} began with {at_rest} and has {:?}", gate.kind, open()));
        ledger.add("after: descriptors left", open().len().saturating_sub(at_rest) as u64);
    }
}

/// Cached packs aside, which `cache.size` bounds.
fn descriptors(world: &World, gate: &Daemon) -> Vec<std::path::PathBuf> {
    let links = fs::read_dir(format!("/proc/{}/fd", gate.process.id())).unwrap().flatten();
    let disk = world.sandbox.path("disk");
    links.filter_map(|link| fs::read_link(link.path()).ok()).filter(|file| !file.starts_with(&disk)).collect()
}

fn nothing_was_added(world: &World, ledger: &Ledger, repo: &str) {
    let refs = world.sandbox.sh(&format!("git -C $ROOT/{repo} show-ref"));
    let refs: HashSet<_> = refs.lines().collect();
    let main = world.sandbox.sh("git -C seed show-ref main");
    let forbidden: Vec<_> =
        refs.iter().filter(|entry| **entry != main && !entry.contains(" refs/soak/")).collect();
    ledger.require(forbidden.is_empty() && refs.contains(&*main), || format!("{repo} took {forbidden:?}"));
    ledger.add("after: refs changed by forbidden pushes", forbidden.len() as u64);

    let find = format!(
        "cd $ROOT; find {repo} \\( -name '*.lock' -o -name 'tmp_*' -o -name '*.keep' \\) -prune -print"
    );
    let debris = world.sandbox.sh(&find);
    ledger.require(debris.is_empty() || repo == BATTERED, || {
        format!("no git was killed, yet there is {debris}")
    });
    ledger.add("after: debris of killed gits", debris.lines().count() as u64);
}

fn no_temporary_file_is_left(world: &mut World, ledger: &Ledger) {
    for gate in world.steady.iter_mut().chain(&mut world.mortal) {
        gate.process.signal(Signal::TERM);
        let output = gate.process.finish();
        let has_ended_well = output.status.success() && !output.stderr.contains("panicked");
        ledger.require(has_ended_well, || format!("a gate ended with {}:\n{}", output.status, output.stderr));
    }
    world.sandbox.gate(&["cache", "clear"]).success();
    let left = world
        .disk
        .sh("find cache -mindepth 2 ! -name ledger ! -name swept; find $SANDBOX/tmp $SANDBOX/home -mindepth 1; find $ROOT -name '.git-http-gate-*'");
    ledger.require(left.is_empty(), || format!("temporary files are left:\n{left}"));
    ledger.add("after: temporary files left", left.lines().count() as u64);
}
