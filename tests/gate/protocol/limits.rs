//! The bounds on a push's size, on requests at once, and on time.

use crate::common::protocol::*;
use crate::harness::*;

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
fn a_client_that_stalls_in_its_body_is_given_up_on() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    sandbox.configure("[limits]\nidle_time = \"1s\"");
    let push = repo.push_request("topic", 200_000);
    let (gate, site) = (sandbox.fastcgi(&[]), sandbox.serve(&[]));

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
    let (gate, site) = (sandbox.fastcgi(&[]), sandbox.serve(&[]));

    let mut over_fastcgi = gate.connect();
    over_fastcgi.send(&request);
    let _over_http = site.send(&request);

    wait_until("both requests end", || [gate.log(), site.log()].iter().all(|log| log.contains("status=499")));
}
