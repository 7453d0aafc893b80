//! The LFS batch API and transfers, with requests that git-lfs would not send.

use rustix::process::Signal;
use serde_json::{Value, json};

use super::*;
use crate::common::lfs::*;

fn upload(oid: &str, size: usize, content: &[u8]) -> Request {
    Request::new("PUT", &format!("/app.git/info/lfs/objects/{oid}/{size}"))
        .body(content)
        .login("alice", PASSWORD)
}

fn download(repo: &str, oid: &str) -> Request {
    Request::get(&format!("/{repo}/info/lfs/objects/{oid}"))
}

/// Stored objects, and scratch folders anywhere in the repository.
fn leftovers(repo: &Repo) -> String {
    repo.sh("find . -path './lfs/*' -type f -o -name '.?*' 2>/dev/null || echo changing")
}

#[test]
fn a_batch_answers_for_each_object() {
    let sandbox = host(ACL, &format!("{ENABLED}\nlimits.push_size = '1MiB'"));
    sandbox.repo("app.git");
    let site = sandbox.site(Front::Nginx).start();
    let (held, missing) = (oid(b"held"), oid(b"missing"));
    site.call(&upload(&held, 4, b"held")).expect(200);
    let (upper, detour) = (held.to_uppercase(), format!("../../{}", &held[6..]));
    let objects = [
        (&*held, 4),
        (&missing, 7),
        (&held, 5),
        (&upper, 4),
        (&detour, 4),
        (&missing, -1),
        (&missing, 2 << 20),
    ];
    let outcomes = |operation: &str| {
        let reply = json_of(&site.call(&batch("app.git", operation, &objects).login("alice", PASSWORD)), 200);
        assert_eq!(reply["transfer"], "basic");
        let outcome = |object: &Value| match &object["error"]["code"] {
            Value::Null if object["actions"][operation]["href"].is_string() => "link".to_owned(),
            Value::Null => "nothing".to_owned(),
            code => code.to_string(),
        };
        reply["objects"].as_array().unwrap().iter().map(outcome).collect::<Vec<_>>()
    };

    assert_eq!(outcomes("download"), ["link", "404", "422", "422", "422", "422", "404"]);
    assert_eq!(outcomes("upload"), ["nothing", "link", "link", "422", "422", "422", "413"]);
}

#[test]
fn a_malformed_batch_gets_a_reason_in_json() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, ENABLED);
        sandbox.repo("app.git");
        let site = sandbox.site(front).start();

        for (body, status, cause) in [
            ("{".to_owned(), 422, "batch request"),
            ("[".repeat(100_000), 422, "batch request"),
            (json!({"operation": "download"}).to_string(), 422, "objects"),
            (json!({"operation": "erase", "objects": []}).to_string(), 422, "erase"),
            (json!({"operation": "upload", "objects": [], "transfers": ["tus"]}).to_string(), 422, "basic"),
            (json!({"operation": "upload", "objects": [], "hash_algo": "md5"}).to_string(), 409, "sha256"),
            (" ".repeat(5 << 20), 413, "large"),
        ] {
            let request = batch("app.git", "", &[]).body(body).login("alice", PASSWORD);
            assert_refused(&site.call(&request), status, cause);
        }
        assert!(!sandbox.has("git/app.git/lfs"));
    });
}

#[test]
fn an_upload_that_differs_from_its_name_is_refused_and_leaves_nothing() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, &format!("{ENABLED}\nlimits.push_size = '1MiB'"));
        let repo = sandbox.repo("app.git");
        let site = sandbox.site(front).start();
        let (right, large) = (oid(b"right"), vec![7; 2 << 20]);

        assert_refused(&site.call(&upload(&right, 5, b"wrong")), 400, "SHA-256");
        assert_refused(&site.call(&upload(&right, 6, b"right")), 400, "size");
        assert_refused(&site.call(&upload(&right, 5, &large)), 400, "size");
        assert_refused(&site.call(&upload(&oid(&large), large.len(), &large)), 413, "limits.push_size");
        assert_eq!(leftovers(&repo), "");

        site.call(&upload(&right, 5, b"right")).expect(200);
        assert_refused(&site.call(&upload(&right, 5, b"wrong")), 400, "SHA-256");
        assert_eq!(site.call(&download("app.git", &right).login("bob", PASSWORD)).expect(200), "right");
    });
}

#[test]
fn an_upload_is_streamed_and_invisible_until_whole_and_a_cut_one_leaves_nothing() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, ENABLED);
        let repo = sandbox.repo("app.git");
        let site = sandbox.site(front).start();
        let content = vec![7; 1 << 20];
        let request = upload(&oid(&content), content.len(), &content);
        let fetch = download("app.git", &oid(&content)).login("bob", PASSWORD);

        let mut connection = site.connect();
        connection.send_part(&request, content.len() / 2);
        wait_until("a part is on disk", || !repo.sh("find . -type f -size +100k").is_empty());
        assert_refused(&site.call(&fetch), 404, "object");
        drop(connection);
        wait_until("the part is removed", || leftovers(&repo).is_empty());

        at_once(0..3, |_| drop(site.call(&request).expect(200)));
        let reply = site.call(&fetch);
        assert!(reply.body == content, "{reply:?}");
        assert_eq!(leftovers(&repo).lines().count(), 1);
    });
}

#[test]
fn transfers_are_judged_themselves_and_objects_belong_to_one_repository() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, ENABLED);
        let repo = sandbox.repo("app.git");
        sandbox.repo("public.git");
        let site = sandbox.site(front).start();
        let (id, new) = (oid(b"private"), upload(&oid(b"new"), 3, b"new"));
        site.call(&upload(&id, 7, b"private")).expect(200);

        for request in [
            download("app.git", &id),
            download("missing.git", &id),
            batch("public.git", "upload", &[(&id, 7)]),
        ] {
            let reply = site.call(&request);
            json_of(&reply, 401);
            assert!(reply.header("WWW-Authenticate").is_some(), "{reply:?}");
        }
        assert_refused(
            &site.call(&download("app.git", &id).login("carol", PASSWORD)),
            404,
            "repository not found",
        );
        assert_refused(&site.call(&download("public.git", &id)), 404, "object");
        assert_refused(&site.call(&new.clone().login("bob", PASSWORD)), 403, "not push to it");
        let allowed = site.call(&download("app.git", &id).login("bob", PASSWORD));
        assert_lacks(allowed.header("Cache-Control").unwrap(), "public");

        sandbox.write("git/app.git/git-http-gate.acl", "archived\n");
        assert_refused(&site.call(&new), 403, "archived");
        configure(&sandbox, "");
        assert_refused(&site.call(&download("app.git", &id).login("bob", PASSWORD)), 404, "not enabled");
        assert_eq!(leftovers(&repo).lines().count(), 1);
    });
}

#[test]
fn a_store_that_cannot_be_written_is_the_servers_fault() {
    let sandbox = host(ACL, ENABLED);
    let repo = sandbox.repo("app.git");
    repo.sh("mkdir -m 555 lfs");

    let reply = sandbox.cgi(&upload(&oid(b"x"), 1, b"x"));

    assert_refused(&reply, 500, "log");
    assert_lacks(&reply.body, sandbox.root().to_str().unwrap());
    assert_contains(&reply.stderr, "Permission denied");
}

#[test]
fn the_next_upload_removes_the_part_that_a_killed_gate_left() {
    let sandbox = host(ACL, ENABLED);
    let repo = sandbox.repo("app.git");
    let content = vec![7; 1 << 20];
    let request = upload(&oid(&content), content.len(), &content);

    let mut gate = Process::spawn(&mut sandbox.cgi_command(&sandbox.gate_program(), &request));
    gate.feed(&content[..content.len() / 2]);
    sandbox.cgi(&upload(&oid(b"x"), 1, b"x")).expect(200);
    gate.signal(Signal::KILL);
    gate.finish();
    assert_eq!(leftovers(&repo).lines().count(), 3, "the object, the killed upload and its lock file");

    sandbox.cgi(&upload(&oid(b"x"), 1, b"x")).expect(200);
    assert_eq!(leftovers(&repo).lines().count(), 1);
}

#[test]
fn a_download_gives_the_range_that_is_asked_for() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, ENABLED);
        sandbox.repo("app.git");
        let site = sandbox.site(front).start();
        let id = oid(b"0123456789");
        site.call(&upload(&id, 10, b"0123456789")).expect(200);
        let part = |range: &str| download("app.git", &id).login("bob", PASSWORD).header("Range", range);

        for (range, body, span) in
            [("2-4", "234", "2-4"), ("7-", "789", "7-9"), ("-2", "89", "8-9"), ("9-99", "9", "9-9")]
        {
            let reply = site.call(&part(&format!("bytes={range}")));
            assert_eq!(reply.expect(206), body);
            assert_eq!(reply.header("Content-Range"), Some(&*format!("bytes {span}/10")));
        }
        assert_refused(&site.call(&part("bytes=10-")), 416, "10 bytes");
        assert_eq!(site.call(&part("bytes=x")).expect(200), "0123456789");
        assert_eq!(site.call(&part("bytes=2-").header("If-Range", "\"other\"")).expect(200), "0123456789");
    });
}
