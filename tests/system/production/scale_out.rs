//! Several gates on one store, behind `contrib/nginx/upstream.conf`.

use std::collections::BTreeSet;

use rustix::process::Signal;

use super::balancer::Balancer;
use super::daemon::{Daemon, Kind};
use super::hold::{self, HOLD};
use crate::harness::{Reply, Request, Sandbox, assert_contains, http};

struct Cluster<'a> {
    balancer: Balancer,
    gates: [Daemon<'a>; 3],
}

impl<'a> Cluster<'a> {
    fn start(sandbox: &'a Sandbox) -> Self {
        let gates = [(); 3].map(|()| Daemon::start(sandbox, Kind::FastCgi));
        Self { balancer: Balancer::start(sandbox, &gates.each_ref().map(Daemon::address)), gates }
    }

    fn url(&self) -> String {
        format!("http://{}/git", self.balancer.address())
    }

    fn send(&self, request: &Request) -> http::Connection {
        let mut connection = http::Connection::open(self.balancer.address(), "/git");
        connection.send(request);
        connection
    }

    fn call(&self, request: &Request) -> Reply {
        self.send(request).reply()
    }

    /// The index of the gate that answers `request`, which is the last one that nginx tried.
    fn gate_for(&self, request: &Request) -> usize {
        let reply = self.call(request);
        let tried = reply.header("Gate").unwrap();
        self.gates.iter().position(|gate| tried.ends_with(&gate.address().to_string())).unwrap()
    }
}

#[test]
fn a_repository_keeps_to_one_gate_and_repositories_spread_over_all() {
    let sandbox = Sandbox::new();
    let cluster = Cluster::start(&sandbox);
    let id = "a".repeat(64);

    // That one of three gates gets none of 60 names has odds of less than one in a billion.
    let mut used = BTreeSet::new();
    for name in (0..60).map(|number| format!("team/app-{number}")) {
        let requests = [
            Request::discovery(&format!("{name}.git"), "git-upload-pack"),
            Request::discovery(&format!("{name}/.git"), "git-receive-pack"),
            Request::ls_refs(&name),
            Request::rpc(&format!("{name}.git"), "git-receive-pack", "0000"),
            Request::get(&format!("/{name}.git/HEAD")),
            Request::get(&format!("/{name}.git/objects/info/packs")),
            Request::get(&format!("/{name}.git/info/lfs/objects/{id}")),
        ];
        let gates: BTreeSet<_> = requests.iter().map(|request| cluster.gate_for(request)).collect();
        assert_eq!(gates.len(), 1, "{name} went to {gates:?}");
        used.extend(gates);
    }
    assert_eq!(used.len(), 3);
}

#[test]
fn a_push_through_one_gate_is_seen_at_once_through_the_others() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    let cluster = Cluster::start(&sandbox);
    sandbox.sh(&format!("git clone -q {}/app.git", cluster.url()));
    let listing = Request::ls_refs("app.git");

    for _ in 0..3 {
        for gate in &cluster.gates {
            gate.await_cache_hit(&listing);
        }
        let pushed =
            sandbox.sh("cd app; git commit -q --allow-empty -m more; git push -q; git rev-parse HEAD");
        for gate in &cluster.gates {
            assert_contains(gate.call(&listing).expect(200), &format!("{pushed} refs/heads/main"));
        }
        assert_eq!(repo.id("main"), pushed);
    }
}

#[test]
fn stopping_or_killing_a_gate_fails_no_later_request() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    repo.hook("pre-receive", HOLD);
    let mut cluster = Cluster::start(&sandbox);
    let listing = Request::ls_refs("app.git");

    // The gate that stops is still busy with a push, which must land as well.
    let first = cluster.gate_for(&listing);
    let slow_push = cluster.send(&repo.push_request("slow", 100));
    hold::await_one(&sandbox);
    cluster.gates[first].process.signal(Signal::TERM);
    cluster.gates[first].await_log("stopping");
    cluster.call(&listing).expect(200);
    assert_ne!(cluster.gate_for(&listing), first);
    hold::release(&sandbox);
    assert_contains(slow_push.reply().expect(200), "ok refs/heads/slow");
    cluster.gates[first].process.finish().success();

    // The first request to meet the dead gate is a large push, which nginx streams.
    let second = cluster.gate_for(&listing);
    cluster.gates[second].process.signal(Signal::KILL);
    cluster.gates[second].process.finish();
    assert_contains(cluster.call(&repo.push_request("large", 2 << 20)).expect(200), "ok refs/heads/large");

    sandbox.sh(&format!(
        "git clone -q {}/app.git; cd app; git push -q origin origin/large:refs/heads/copy",
        cluster.url()
    ));
    assert_eq!(repo.id("copy"), repo.id("large"));
    assert_eq!(sandbox.sh("git -C app rev-parse origin/slow"), repo.id("slow"));
}
