//! Requests that run out of descriptors on their way.

use super::daemon::{Daemon, KINDS};
use crate::harness::{Request, Sandbox, assert_lacks, at_once, wait_until};

/// Each further descriptor lets a request get one step further, so every step fails once.
#[test]
fn a_request_that_runs_out_of_descriptors_at_any_step_is_neither_let_in_nor_misled() {
    at_once(KINDS, |kind| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git");
        sandbox.write("htpasswd", "alice:{PLAIN}secret\nmallory:{PLAIN}secret\n");
        sandbox.write("acl", "repo **\nwrite @authenticated\n");
        sandbox.write("git/app.git/git-http-gate.acl", "deny mallory\n");
        sandbox.configure("acl = 'acl'\nauth.htpasswd = 'htpasswd'");
        let gate = Daemon::start(&sandbox, kind);
        let at_rest = gate.descriptors();
        let (fetch, mut shortages) = (repo.fetch_request(), 0);

        for (spare, has_changed) in (1..=12).flat_map(|spare| [(spare, false), (spare, true)]) {
            set_descriptor_limit(&sandbox, &gate, 1024);
            let push =
                repo.push_request(&format!("with-{spare}-{has_changed}"), 100).login("alice", "secret");
            // Files that the gate remembers let a request go further before it needs a descriptor.
            gate.await_cache_hit(&Request::ls_refs("app.git").login("alice", "secret"));
            if has_changed {
                sandbox.sh("touch $ROOT/app.git/config $ROOT/app.git/*.acl");
            }
            set_descriptor_limit(&sandbox, &gate, at_rest + spare);
            let call = |request: &Request| {
                wait_until("the last request's descriptors are closed", || gate.descriptors() <= at_rest);
                gate.call(request)
            };

            let intruder = call(&fetch.clone().login("mallory", "secret"));
            assert!(matches!(intruder.status, 404 | 500 | 503), "with {spare} spare: {intruder:?}");
            for reply in [call(&fetch.clone().login("alice", "secret")), call(&push)] {
                // A 401 would make git forget the password, and a 404 says that the repository is gone.
                assert!(matches!(reply.status, 200 | 500 | 503), "with {spare} spare: {reply:?}");
                shortages += usize::from(reply.status != 200);
            }
        }

        assert!(shortages > 0, "no request was short of descriptors");
        set_descriptor_limit(&sandbox, &gate, 1024);
        gate.call(&fetch.login("alice", "secret")).pack();
        assert_lacks(gate.log(), "panicked");
        assert_eq!(repo.debris(), "");
    });
}

fn set_descriptor_limit(sandbox: &Sandbox, gate: &Daemon, count: usize) {
    sandbox.sh(&format!("prlimit --pid {} --nofile={count}:", gate.process.id()));
}
