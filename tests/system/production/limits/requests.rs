//! The size of what a client sends.

use std::io::{Read, Write};

use flate2::{Compression, write::GzEncoder};

use super::{assert_rejected, capped};
use crate::harness::{Repo, Request, Sandbox, assert_contains, at_once, pkt};
use crate::production::daemon::{KINDS, Kind};

/// The first part of a gzip stream: `start`, then `part` so many times.
fn gzip_bomb(start: &[u8], part: &[u8], count: usize) -> Vec<u8> {
    // A flushed stream ends on a byte, and these blocks refer to nothing before them.
    let flushed = |bytes: &[u8]| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(bytes).and_then(|()| encoder.flush()).unwrap();
        encoder.get_ref().clone()
    };
    const GZIP_HEADER: usize = 10;
    [flushed(start), flushed(part)[GZIP_HEADER..].repeat(count)].concat()
}

fn gzipped_rpc(service: &str, body: Vec<u8>) -> Request {
    Request::rpc("app.git", service, body).header("Content-Encoding", "gzip")
}

/// One packet that creates `name` at `main`.
fn creation(repo: &Repo, name: &str, capabilities: &str) -> Vec<u8> {
    pkt::line(format!("{} {} {name}{capabilities}", "0".repeat(40), repo.id("main")))
}

fn push_of(repo: &Repo, target: &str, name: &str) -> Request {
    let command = creation(repo, name, "\0 report-status side-band-64k");
    Request::rpc(target, "git-receive-pack", [&command, pkt::FLUSH].concat())
}

#[test]
fn an_oversized_head_path_or_login_is_refused() {
    at_once(KINDS, |kind| {
        let sandbox = Sandbox::new();
        sandbox.repo("app.git");
        let longest = "x".repeat(1024);
        sandbox.write(
            "htpasswd",
            format!("alice:{{PLAIN}}{longest}\nbob:{{PLAIN}}{longest}x\n{longest}x:{{PLAIN}}x\n"),
        );
        sandbox.configure("auth.htpasswd = 'htpasswd'");
        let gate = capped(&sandbox, kind);
        let head = Request::get("/app.git/HEAD");

        gate.call(&head.clone().header("Cookie", &"x".repeat(100 << 10))).expect(200);
        let huge = head.clone().header("Cookie", &"x".repeat(300 << 10));
        let mut stream = gate.connect(b"");
        // The gate may hang up before it has all.
        let _ = stream.write_all(&gate.head(&huge));
        let mut start = [0; 20];
        stream.read_exact(&mut start).unwrap();
        if kind == Kind::Serve {
            assert_contains(start, "HTTP/1.1 431");
            let many =
                (0..101).fold(head.clone(), |request, number| request.header(&format!("X-{number}"), "x"));
            gate.call(&many).expect(431);
            gate.call(&Request::get(&"/x".repeat(33_000))).expect(414);
        } else {
            assert_contains(gate.call(&huge).refusal(431), "exceed 131072 bytes");
        }

        let deep = Request::get(&format!("{}/HEAD", "/a".repeat(30_000)));
        gate.call(&deep.login("alice", &longest)).refusal(404);
        gate.call(&head.clone().login("bob", &format!("{longest}x"))).refusal(401);
        gate.call(&head.clone().login(&format!("{longest}x"), "x")).refusal(401);
        gate.await_log("longer than 1024 bytes");
        assert!(
            gate.log().lines().all(|line| line.len() < 10_000),
            "a client can make log lines of any length"
        );
    });
}

#[test]
fn an_oversized_negotiation_is_refused_however_it_is_packed() {
    at_once(KINDS, |kind| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git");
        let gate = capped(&sandbox, kind);
        let refusal = |request: &Request| assert_contains(gate.call(request).refusal(413), "maximum size");

        refusal(&Request::rpc("app.git", "git-upload-pack", vec![b'0'; (10 << 20) + 1]));
        repo.sh("git config http.maxRequestBuffer 100k");
        refusal(&gzipped_rpc("git-upload-pack", gzip_bomb(b"", &[b'0'; 1 << 16], 100)));
        // Stored blocks with nothing in them, which never add to the inflated size.
        let empty_blocks = [gzip_bomb(b"", b"", 0), b"\0\0\0\xff\xff".repeat(400_000)].concat();
        let chunked = gzipped_rpc("git-upload-pack", empty_blocks).without_var("CONTENT_LENGTH");
        refusal(&chunked);
        gate.call(&repo.fetch_request()).pack();
    });
}

#[test]
fn an_oversized_push_or_list_of_refs_is_refused() {
    at_once(KINDS, |kind| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        let (gate, before) = (capped(&sandbox, kind), repo.refs());

        let long_command = creation(&repo, &format!("refs/heads/{}", "x".repeat(65_000)), "");
        let endless_list = gzipped_rpc("git-receive-pack", gzip_bomb(b"", &long_command, 8000));
        assert_contains(gate.call(&endless_list).refusal(413), "the list of refs is larger than 32 MiB");
        let long_packet =
            Request::rpc("app.git", "git-receive-pack", [&b"fff1"[..], &[b'x'; 0xfff1]].concat());
        assert_contains(gate.call(&long_packet).refusal(400), "protocol error");

        sandbox.configure("limits.push_size = '10MiB'");
        let start = push_of(&repo, "app.git", "refs/heads/topic").body;
        let endless_pack = gzipped_rpc("git-receive-pack", gzip_bomb(&start, &vec![0; 1 << 20], 512));
        assert_rejected(&gate.call(&endless_pack), "larger than the limit of 10 MiB");
        assert_eq!((repo.refs(), repo.debris()), (before, String::new()));
    });
}

#[test]
fn an_oversized_name_of_a_ref_or_a_new_repository_is_refused() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git");
    sandbox.write("htpasswd", "alice:{PLAIN}secret\n");
    sandbox.write("acl", "repo **\ncreate alice\nwrite alice\n");
    sandbox.configure("acl = 'acl'\nauth.htpasswd = 'htpasswd'");
    let gate = capped(&sandbox, Kind::Serve);

    let long_ref = push_of(&repo, "app.git", &format!("refs/heads{}", "/x".repeat(2044)));
    assert_rejected(&gate.call(&long_ref.login("alice", "secret")), "funny refname");
    let discovery =
        |name: &str| gate.call(&Request::discovery(name, "git-receive-pack").login("alice", "secret"));
    discovery(&"x".repeat(100)).expect(200);
    for name in ["x".repeat(101), format!("{}xx", "x/".repeat(127))] {
        let reply = discovery(&name);
        assert_contains(reply.refusal(403), "255 bytes, and 100 in each part");
    }
}

#[test]
fn an_oversized_lfs_batch_or_object_is_refused() {
    at_once(KINDS, |kind| {
        let sandbox = Sandbox::new();
        sandbox.repo("app.git").pushable();
        sandbox.configure("lfs = { enabled = true, url = 'http://gate.test' }\nlimits.push_size = 1000");
        let (gate, oid) = (capped(&sandbox, kind), "a".repeat(64));
        let batch = |count: usize, size: u64| {
            let objects = vec![format!(r#"{{"oid":"{oid}","size":{size}}}"#); count].join(",");
            Request::new("POST", "/app.git/info/lfs/objects/batch")
                .header("Content-Type", "application/vnd.git-lfs+json")
                .body(format!(r#"{{"operation":"upload","objects":[{objects}]}}"#))
        };

        assert_eq!(gate.call(&batch(1000, 1000)).expect(200).matches("href").count(), 1000);
        assert_contains(gate.call(&batch(1001, 1)).expect(413), "at most 1000 objects");
        let padded =
            batch(1, 1).header("Content-Encoding", "gzip").body(gzip_bomb(b"", &[b' '; 1 << 16], 8000));
        assert_contains(gate.call(&padded).expect(413), "too large");
        assert_contains(gate.call(&batch(1, 1001)).expect(200), "limits.push_size");
        let upload = Request::new("PUT", &format!("/app.git/info/lfs/objects/{oid}/1001")).body([0; 1001]);
        assert_contains(gate.call(&upload).expect(413), "limits.push_size");

        // A reply repeats the link and the credentials for each object.
        let long_login = batch(1000, 1).header("Authorization", &format!("Bearer {}", "x".repeat(100_000)));
        assert!(gate.call(&long_login).expect(200).len() < 1 << 20);
        sandbox
            .configure(&format!("lfs = {{ enabled = true, url = 'http://gate.test/{}' }}", "x".repeat(9000)));
        assert_contains(gate.call(&batch(1000, 1)).expect(400), "URL");
    });
}
