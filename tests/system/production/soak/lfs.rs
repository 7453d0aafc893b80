//! LFS objects and locks: what a soak starts with, and what must hold of them afterwards.

use super::ledger::Ledger;
use super::world::{BATTERED, SPARED, World};
use crate::harness::Sandbox;

const LOCKS: &str = "lfs/git-http-gate.locks";

/// Something that a gate has acknowledged.
pub enum Promise {
    Stored { oid: String },
    Locked { id: String },
    Unlocked { id: String },
}

/// With somebody else's lock there from the start, every push is checked against the locks.
pub fn prepare(sandbox: &Sandbox) {
    sandbox.configure(&format!("lfs.enabled = true\n{}", sandbox.read("config.toml")));
    let lock = format!("{:024} 2026-01-01T00:00:00Z somebody untouched", 1);
    for repo in [SPARED, BATTERED] {
        sandbox.write(format!("git/{repo}/{LOCKS}"), format!("git-http-gate-locks 1\n{lock}\n"));
    }
}

pub fn audit(world: &World, ledger: &Ledger) {
    for repo in [SPARED, BATTERED] {
        let find = format!("find $ROOT/{repo}/lfs -path '*/objects/??/*' -type f -exec sha256sum {{}} +");
        let objects = world.sandbox.sh(&find);
        let damaged = objects.lines().filter(|line| !line.ends_with(&line[..64])).count();
        ledger.require(damaged == 0, || format!("{repo} has damaged LFS objects:\n{objects}"));
        ledger.add("after: damaged LFS objects", damaged as u64);

        let locks = world.sandbox.read(format!("git/{repo}/{LOCKS}"));
        let is_kept = |promise: &Promise| match promise {
            Promise::Stored { oid } => objects.contains(oid),
            Promise::Locked { id } => locks.contains(id),
            Promise::Unlocked { id } => !locks.contains(id),
        };
        let promises = ledger.promises.lock().unwrap();
        let lost = promises.iter().filter(|(place, promise)| *place == repo && !is_kept(promise)).count();
        ledger.require(lost == 0, || format!("{repo} lost {lost} uploads or changes of locks"));
        ledger.add("after: acknowledged uploads or changes of locks lost", lost as u64);
    }
}

/// The next upload and the next checked push remove what killed gates have left.
pub fn carry_on(world: &World) {
    let door = world.doors()[0];
    let url = format!("http://wendy:wendypw@{}{}/{BATTERED}", door.address, door.prefix);
    world.sandbox.sh(&format!(
        "echo >last; curl -fsS -T last {url}/info/lfs/objects/$(sha256sum <last | cut -c-64)/1
        git -C seed push -q {url} main:refs/soak/last"
    ));
}
