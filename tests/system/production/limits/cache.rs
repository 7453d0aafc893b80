//! The cache's bounds refuse nobody: past them, git runs.

use std::fs;

use super::{capped, configure_git};
use crate::harness::{Request, Sandbox, assert_contains, pkt};
use crate::production::daemon::Kind;

#[test]
fn a_repository_with_too_much_to_watch_is_served_uncached() {
    let sandbox = Sandbox::new();
    let (loose, fork) = (sandbox.repo("loose.git"), sandbox.repo("fork.git"));
    let folder = sandbox.make_folder("git/loose.git/refs/changes");
    for number in 0..200_000 {
        // Links are quicker to make than files, and each file system allows a thousand.
        let (first, name) =
            (folder.join((number / 1000 * 1000).to_string()), folder.join(number.to_string()));
        match first == name {
            true => drop(fs::copy(loose.path.join("refs/heads/main"), name).unwrap()),
            false => fs::hard_link(first, name).unwrap(),
        }
    }
    fork.sh("for n in $(seq 64); do mkdir $SANDBOX/o$n; echo $SANDBOX/o$n; done >objects/info/alternates");
    sandbox.repo("deep.git").sh(&format!("git update-ref refs{} main", "/x".repeat(34)));
    sandbox.repo("chain.git").sh(
        "from=objects
        for to in $(seq -f $SANDBOX/o%g-deep 7); do mkdir -p $from/info $to; echo $to >$from/info/alternates; from=$to; done",
    );
    sandbox.repo("plain.git");
    let gate = capped(&sandbox, Kind::Serve);
    gate.await_cache_hit(&Request::ls_refs("plain.git"));

    for name in ["loose.git", "fork.git", "deep.git", "chain.git"].repeat(2) {
        let all = Request::ls_refs(name).body(pkt::command("ls-refs", &["ref-prefix refs/"]));
        assert_contains(gate.call(&all).expect(200), "refs/heads/main");
    }
    assert_eq!(gate.metric("cache_hits_total"), 1);
}

#[test]
fn kept_listings_stay_within_their_memory_and_size() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let gate = capped(&sandbox, Kind::FastCgi);
    let fill = |size: usize, count: usize, config: &str| {
        configure_git(&sandbox, "--stateless-rpc", &format!("exec head -c {size} /dev/zero"), config);
        let request = |number| {
            Request::ls_refs("app.git").body(pkt::command("ls-refs", &[&format!("ref-prefix {number}")]))
        };
        gate.await_cache_hit(&request(count));
        for number in 0..count {
            assert_eq!(gate.call(&request(number)).body.len(), size);
        }
        gate.await_metric("connections", 0);
    };

    fill(65_000, 540, "");
    assert!((30 << 20..=32 << 20).contains(&gate.metric("cache_bytes")));
    fill(300_000, 10, "cache.size = '1MiB'");
    assert!(gate.metric("cache_bytes") <= 1 << 20);

    configure_git(&sandbox, "--stateless-rpc", "exec head -c 20000000 /dev/zero", "");
    assert_eq!(gate.call(&Request::ls_refs("app.git")).body.len(), 20_000_000, "too large to keep");
}
