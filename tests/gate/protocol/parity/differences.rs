//! Where the gate answers otherwise on purpose. Each test shows both answers.

use super::{Via, assert_logs_as, with_every_git};
use crate::common::protocol::*;
use crate::harness::*;
use crate::protocol::UPLOAD_PACK;

#[test]
fn a_path_with_a_detour_is_the_client_s_fault() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("app.git");
        for path in ["/../git/app.git", "/x/../app.git", "/./app.git", "//app.git", "/%2e%2e/git/app.git"] {
            assert_contains(jury.refusal(&Request::get(&format!("{path}/HEAD")), 500, 400), "aliased");
        }
    });
}

#[test]
fn a_broken_body_is_a_400_and_not_an_empty_200() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git").pushable();
        for request in [repo.fetch_request(), repo.push_request("topic", 10)] {
            let packed = gzip(&request.body);
            let claims_gzip = request.clone().header("Content-Encoding", "gzip");

            assert_contains(jury.refusal(&claims_gzip, 200, 400), "inflating");
            assert_contains(jury.refusal(&claims_gzip.body(&packed[..30]), 200, 400), "gzip");
            assert_contains(jury.refusal(&request.var("CONTENT_LENGTH", "many"), 200, 400), "CONTENT_LENGTH");
        }
        assert_lacks(repo.refs(), "topic");
    });
}

#[test]
fn a_fetch_that_git_cannot_read_gets_the_cause_and_not_an_empty_200() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git");
        let want = format!("want {}", repo.id("main"));
        let early_done = [pkt::line(format!("{want}\n")), pkt::line("done\n"), pkt::FLUSH.into()].concat();
        let crlf = pkt::command("fetch", &[&format!("{want}\r"), "done\r"]);
        let v0 = |body: &[u8]| Request::rpc("app.git", UPLOAD_PACK, body);

        for (request, cause) in [
            (v0(&early_done), "not 'done'"),
            (v0(&crlf).v2(), "unexpected line: 'done"),
            (v0(b"GET / HTTP/1.1"), "bad line length"),
            (v0(b"0032want"), "hung up"),
            (v0(&pkt::command("explode", &[])).v2(), "invalid command 'explode'"),
        ] {
            let original = sandbox.original_cgi(&request);
            assert_eq!(original.expect(200), "", "{request:?}");
            for (via, ours) in jury.ours(&request) {
                let context = format!("{via:?} {request:?}\n{original:?}\n{ours:?}");
                assert!(ours.status == 400 || pkt::payloads(&ours.body)[0].starts_with(b"ERR "), "{context}");
                assert_contains(&ours.body, cause);
                if via != Via::Serve {
                    assert_logs_as(&original, &ours, &context);
                }
            }
        }
    });
}

#[test]
fn a_push_that_git_cannot_read_is_a_400_and_not_an_empty_200() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("app.git").pushable();
        for body in [&b"nonsense"[..], &[&pkt::line("no command\n"), pkt::FLUSH].concat(), b"00ffcut"] {
            jury.refusal(&Request::rpc("app.git", RECEIVE_PACK, body), 200, 400);
        }
    });
}

#[test]
fn dates_are_in_http_s_notation() {
    with_every_git(|sandbox, _| {
        let object =
            sandbox.repo("app.git").sh("touch -d @1700000000 objects/??/*; ls objects/??/* | head -n 1");
        let request = Request::get(&format!("/app.git/{object}"));

        assert_eq!(
            sandbox.original_cgi(&request).header("Last-Modified"),
            Some("Tue, 14 Nov 2023 22:13:20 +0000")
        );
        assert_eq!(sandbox.cgi(&request).header("Last-Modified"), Some("Tue, 14 Nov 2023 22:13:20 GMT"));
    });
}

#[test]
fn shared_caches_may_not_keep_an_object_that_was_sent_to_a_known_user() {
    with_every_git(|sandbox, jury| {
        let object = sandbox.repo("app.git").sh("ls objects/??/* | head -n 1");
        let request = Request::get(&format!("/app.git/{object}")).var("REMOTE_USER", "alice");

        assert_eq!(sandbox.original_cgi(&request).header("Cache-Control"), Some("public, max-age=31536000"));
        for (_, ours) in jury.ours(&request) {
            assert_eq!(ours.header("Cache-Control"), Some("private, max-age=31536000"));
        }
    });
}

#[test]
fn a_wrong_method_is_a_405_over_http_2_as_well() {
    with_every_git(|_, jury| {
        jury.refusal(&Request::new("PUT", "/app.git/HEAD").var("SERVER_PROTOCOL", "HTTP/2.0"), 400, 405);
    });
}

#[test]
fn a_git_configuration_that_does_not_parse_is_a_500_and_not_silence() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("app.git");
        sandbox.write("home/.gitconfig", "[http]\nreceivePack = true\n[broken\n");
        let request = Request::get("/app.git/HEAD").var("REMOTE_USER", "alice");

        let original =
            Process::spawn(&mut sandbox.cgi_command(&sandbox.git.http_backend(), &request)).finish();

        assert_eq!(original.stdout, b"");
        for (_, ours) in jury.ours(&request) {
            ours.refusal(500);
            assert_contains(&ours.stderr, &original.stderr);
        }
    });
}

#[test]
fn no_file_of_a_repository_that_git_cannot_open_is_served_and_the_client_is_told() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("app.git").sh("git config core.repositoryFormatVersion 99");
        assert_contains(jury.refusal(&Request::get("/app.git/objects/info/packs"), 500, 500), "cannot open");
    });
}
