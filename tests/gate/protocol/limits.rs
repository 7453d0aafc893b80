//! The bounds on a push's size, on requests at once, and on time.

use super::{WAIT_FOR_GO, replace_pack_objects};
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
fn the_size_of_a_push_is_counted_to_the_byte_and_after_inflating() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    let push = repo.push_request_with("topic", "head -c 1000000 /dev/zero");
    let forms = [push.clone(), push.clone().without_var("CONTENT_LENGTH"), push.clone().gzipped()];
    assert!(forms[2].body.len() < 20_000 && push.body.len() > 1_000_000);

    for request in forms {
        sandbox.configure(&format!("[limits]\npush_size = {}", push.body.len() - 1));
        assert_contains(sandbox.cgi(&request).expect(200), "ng refs/heads/topic");
        assert_lacks(repo.refs(), "topic");

        sandbox.configure(&format!("[limits]\npush_size = {}", push.body.len()));
        assert_contains(sandbox.cgi(&request).expect(200), "ok refs/heads/topic");
        repo.sh("git branch -D topic");
    }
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
fn a_client_that_stalls_in_its_body_is_given_up_on() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    sandbox.configure("[limits]\nidle_time = \"1s\"");
    let push = repo.push_request("topic", 200_000);
    let (gate, site) = (sandbox.fastcgi(&[]), sandbox.site(Front::Serve).start());

    let mut over_cgi = Process::spawn(&mut sandbox.cgi_command(&sandbox.gate_program(), &push));
    over_cgi.feed(&push.body[..50_000]);
    let mut over_fastcgi = gate.connect();
    over_fastcgi.send_head(&push);
    over_fastcgi.write_record(fastcgi::STDIN, 1, &push.body[..50_000]);
    let mut over_http = site.connect();
    over_http.send_part(&push, 50_000);

    for reply in [cgi::reply_of(&mut over_cgi), over_fastcgi.reply(), over_http.reply()] {
        assert_contains(reply.refusal(408), "timed out");
    }
    assert_eq!(repo.debris(), "");
}

#[test]
fn a_client_that_stops_reading_is_given_up_on() {
    let sandbox = Sandbox::new();
    let request = sandbox.repo("app.git").fetch_request();
    replace_pack_objects(&sandbox, "printf PACK; cat /dev/zero");
    sandbox.configure("[limits]\nidle_time = \"1s\"");
    let (gate, site) = (sandbox.fastcgi(&[]), sandbox.site(Front::Serve).start());

    let mut over_fastcgi = gate.connect();
    over_fastcgi.send(&request);
    let _over_http = site.send(&request);

    wait_until("both requests end", || [gate.log(), site.log()].iter().all(|log| log.contains("status=499")));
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
