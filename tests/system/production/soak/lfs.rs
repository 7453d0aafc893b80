//! LFS objects and locks: what a soak starts and ends with.

use super::losses::LOCKS;
use super::world::{BATTERED, SPARED, World};
use crate::harness::Sandbox;

/// With somebody else's lock there from the start, every push is checked against the locks.
pub fn prepare(sandbox: &Sandbox) {
    sandbox.configure(&format!("lfs.enabled = true\n{}", sandbox.read("config.toml")));
    let lock = format!("{:024} 2026-01-01T00:00:00Z somebody untouched", 1);
    for repo in [SPARED, BATTERED] {
        sandbox.write(format!("git/{repo}/{LOCKS}"), format!("git-http-gate-locks 1\n{lock}\n"));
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
