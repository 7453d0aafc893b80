//! The bounds on a push's size, on requests at once, and on time.

use crate::common::protocol::*;
use crate::harness::*;

#[test]
fn the_pusher_is_told_when_a_push_is_too_large() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        sandbox.configure("[limits]\npush_size = \"100KiB\"");
        let site = sandbox.site(front).start();
        site.sh("git clone $URL/app.git");
        let push = |size: u32| {
            site.try_sh(&format!(
                "cd app; git reset -q --hard origin/main; head -c {size} /dev/urandom >data
                git add data; git commit -qm data; git push"
            ))
        };

        // Git declares the length of the first, and sends the second in chunks.
        for size in [200_000, 3_000_000] {
            let message = push(size).failure();
            assert_contains(&message, "[remote rejected] main -> main");
            assert_contains(&message, "100 KiB");
            assert_eq!((repo.id("main"), repo.debris()), (repo.id("v1^{}"), String::new()));
        }
        push(90_000).success();
    });
}

#[test]
fn pushes_past_the_bound_wait_their_turn_and_fetches_do_not() {
    at_once([Front::Nginx, Front::Serve], |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        repo.hook("pre-receive", &format!("echo waiting; {WAIT_FOR_GO}"));
        sandbox.configure("[limits]\npushes = 2\nqueue_time = \"1s\"");
        let site = sandbox.site(front).start();
        let mut pushes = ["one", "two"].map(|branch| site.send(&repo.push_request(branch, 10)));
        pushes.iter_mut().for_each(|push| push.read_until("waiting"));

        site.call(&Request::ls_refs("app.git")).expect(200);
        let third = repo.push_request("three", 10);
        let refused = site.call(&third);
        assert_contains(refused.refusal(503), "busy");
        assert!(refused.header("Retry-After").is_some());

        sandbox.configure("[limits]\npushes = 2\nqueue_time = \"40s\"");
        let patient = site.send(&third);
        sandbox.write("go", "");
        assert_contains(patient.reply().expect(200), "ok refs/heads/three");
        pushes.into_iter().for_each(|push| assert_contains(push.reply().expect(200), "ok refs/heads/"));
    });
}

#[test]
fn a_git_that_runs_too_long_is_ended_and_the_client_is_told() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = Sandbox::new();
        sandbox.repo("app.git");
        let site = sandbox.site(front).start();
        replace_pack_objects(&sandbox, "sleep 600");
        sandbox.configure("[limits]\nrun_time = \"3s\"");

        assert_contains(site.try_sh("git clone $URL/app.git").failure(), "limits.run_time");
    });
}
