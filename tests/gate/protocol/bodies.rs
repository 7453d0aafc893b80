//! Request bodies as web servers really hand them over.

use super::UPLOAD_PACK;
use crate::common::protocol::*;
use crate::harness::*;

fn start_cgi(sandbox: &Sandbox, request: &Request) -> Process {
    Process::spawn(&mut sandbox.cgi_command(&sandbox.gate_program(), request))
}

#[test]
fn a_body_of_unknown_length_is_read_to_its_end() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    let gate = sandbox.fastcgi(&[]);
    let push = repo.push_request("topic", 300_000);

    for length in [None, Some(""), Some("-1")] {
        let declare = |request: Request| match length {
            Some(length) => request.var("CONTENT_LENGTH", length),
            None => request.without_var("CONTENT_LENGTH"),
        };
        for call in
            [&(|request| sandbox.cgi(&request)) as &dyn Fn(Request) -> Reply, &|request| gate.call(&request)]
        {
            call(declare(repo.fetch_request())).pack();
            for push in [push.clone(), push.clone().gzipped()] {
                assert_contains(call(declare(push)).expect(200), "ok refs/heads/topic");
                repo.sh("git branch -D topic");
            }
        }
    }
}

#[test]
fn a_request_completes_although_stdin_stays_open() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();

    for (request, answer) in [
        (Request::discovery("app.git", UPLOAD_PACK), "refs/heads/main"),
        (Request::ls_refs("app.git"), "refs/heads/main"),
        (repo.fetch_request().gzipped(), "PACK"),
        (Request::rpc("app.git", RECEIVE_PACK, pkt::FLUSH), ""),
        (repo.push_request("plain", 200_000), "ok refs/heads/plain"),
        (repo.push_request("gzipped", 200_000).gzipped(), "ok refs/heads/gzipped"),
    ] {
        let mut gate = start_cgi(&sandbox, &request);
        assert!(gate.feed(&request.body));
        assert_contains(cgi::reply_of(&mut gate).expect(200), answer);
    }
}

#[test]
fn a_body_shorter_than_declared_fails_and_changes_nothing() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    let gate = sandbox.fastcgi(&[]);
    let (refs, push) = (repo.refs(), repo.push_request("topic", 200_000));
    let cut = |request: &Request, sent: usize, declared: usize| {
        request.clone().body(&request.body[..sent]).var("CONTENT_LENGTH", declared.to_string())
    };
    let whole = push.body.len();

    for request in [
        cut(&push, 100, 1000),
        cut(&push, 100_000, whole),
        cut(&push, whole - 1, whole),
        cut(&repo.fetch_request(), 50, 1000),
    ] {
        for reply in [sandbox.cgi(&request), gate.call(&request)] {
            assert_contains(reply.refusal(400), "ended early");
            assert_eq!((repo.refs(), repo.debris()), (refs.clone(), String::new()));
        }
    }
}

#[test]
fn a_push_whose_gzip_stream_is_cut_in_the_pack_changes_nothing() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    let push = repo.push_request("topic", 200_000).gzipped();
    let cut = push.clone().body(&push.body[..150_000]);

    for reply in [sandbox.cgi(&cut), sandbox.fastcgi(&[]).call(&cut)] {
        assert_contains(reply.refusal(400), "gzip");
        assert_lacks(repo.refs(), "topic");
        assert_eq!(repo.debris(), "");
    }
}

#[test]
fn a_long_negotiation_may_be_written_whole_before_anything_is_read() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git");
    // Git acknowledges each of these as it reads them, which is more than a pipe holds.
    let haves = pkt::line(format!("have {}\n", repo.id("main~"))).repeat(4100);
    let want = pkt::line(format!("want {} multi_ack_detailed side-band-64k\n", repo.id("main")));
    let request = repo.fetch_request().body([want, pkt::FLUSH.into(), haves, pkt::line("done\n")].concat());
    assert!(request.body.len() > 200 << 10);

    let mut gate = Process::spawn_unread(&mut sandbox.cgi_command(&sandbox.gate_program(), &request));
    assert!(gate.feed(&request.body));
    gate.start_reading();

    let (resident, site) = (sandbox.fastcgi(&[]), sandbox.serve(&[]));
    for reply in [cgi::reply_of(&mut gate), resident.call(&request), site.call(&request)] {
        reply.pack();
        assert!(reply.body.len() > 200 << 10);
    }
}

#[test]
fn a_small_gzip_body_cannot_inflate_far_past_the_negotiation_buffer() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let prefixes = vec!["ref-prefix refs/heads/main"; 10_000];
    let request = Request::ls_refs("app.git").body(pkt::command("ls-refs", &prefixes)).gzipped();
    assert!(request.body.len() < 50 << 10);

    sandbox.cgi(&request.var("GIT_HTTP_MAX_REQUEST_BUFFER", "50k")).refusal(413);
}
