//! Clones, pushes, uploads and locks under faults, power cuts, restores, backups and upkeep, and an audit of
//! what is left. `tests/soak` runs a long one.

mod audit;
mod clients;
mod disk;
mod faults;
mod ledger;
mod lfs;
mod losses;
mod recovery;
mod relay;
mod upkeep;
mod world;

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::harness::{Sandbox, with_own_mounts};
use clients::Client;
use faults::Saboteur;
use ledger::Ledger;
use world::World;

const CLIENTS: usize = 4;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect(name))
}

/// Stops the clients also when a fault panics.
struct Ending<'a>(&'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

#[test]
fn faults_lose_no_push_let_nobody_in_and_leave_nothing_behind() {
    with_own_mounts(soak);
}

fn soak() {
    let (length, seed) = (Duration::from_secs(setting("SOAK_SECONDS", 8)), setting("SOAK_SEED", 1));
    let sandbox = Sandbox::new();
    let mut world = World::build(&sandbox);
    lfs::prepare(&sandbox);
    sandbox.write(world::AUDIT_LOG, "");
    world.drives.sync();
    let (ledger, has_ended, doors) = (Ledger::default(), AtomicBool::new(false), world.doors());
    let mut rng = Rng::with_seed(seed);
    let at_rest = audit::descriptors_at_rest(&world);

    let start = Instant::now();
    thread::scope(|scope| {
        let _ending = Ending(&has_ended);
        for number in 0..CLIENTS {
            let (mut client, has_ended) =
                (Client::new(&sandbox, &doors, &ledger, number, rng.fork()), &has_ended);
            scope.spawn(move || {
                while !has_ended.load(SeqCst) {
                    client.play_a_round(|| has_ended.load(SeqCst));
                }
            });
        }
        let mut saboteur = Saboteur::new(&mut world, &ledger, rng.fork());
        // However slow the machine, every fault and every kind of client has its turn.
        while start.elapsed() < length || !ledger.has_seen_everything() {
            saboteur.play_a_round();
            assert!(
                start.elapsed() < length + Duration::from_secs(300),
                "something never happened:\n{ledger}"
            );
        }
    });

    println!("\nsoak: seed {seed}, {} s, {CLIENTS} clients, {:?}", start.elapsed().as_secs(), sandbox.git);
    println!("the cache's disk: {}", world.disk.description());
    lfs::carry_on(&world);
    audit::run(&mut world, &ledger, &at_rest);
    println!("{ledger}");
    // Or the servers would bury the violations under their logs.
    drop(world);
    ledger.assert_no_violation();
}
