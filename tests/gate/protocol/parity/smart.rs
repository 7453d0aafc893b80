//! The smart protocol: discovery, fetches, pushes and archives.

use super::with_every_git;
use crate::common::protocol::*;
use crate::harness::*;
use crate::protocol::UPLOAD_PACK;

#[test]
fn discovery_is_the_same_in_every_protocol_version() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("app.git").pushable();
        sandbox.empty_repo("empty.git", "--bare").pushable();
        for service in [UPLOAD_PACK, RECEIVE_PACK] {
            let discovery = Request::discovery("app.git", service);
            assert_contains(jury.same(&discovery).body, "refs/heads/main");
            for offer in ["version=0", "version=1", "version=2", "version=3", "x:version=2:version=1", ""] {
                assert_eq!(jury.same(&discovery.clone().header("Git-Protocol", offer)).stderr, "");
            }
            jury.same(&Request::discovery("empty.git", service));
            jury.same(&Request::discovery("empty.git", service).v2());
        }
    });
}

#[test]
fn the_protocol_variable_wins_over_the_header() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("app.git");
        let discovery = || Request::discovery("app.git", UPLOAD_PACK);

        assert_contains(jury.same(&discovery().var("GIT_PROTOCOL", "version=2")).body, "version 2");
        assert_contains(jury.same(&discovery().v2().var("GIT_PROTOCOL", "version=1")).body, "version 1");
        assert_lacks(jury.same(&discovery().v2().var("GIT_PROTOCOL", "")).body, "version 2");
    });
}

#[test]
fn the_query_string_is_read_the_same_way() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("app.git");
        let refs = |query| Request::get(&format!("/app.git/info/refs?{query}"));

        for query in [
            "a=b&service=git-upload-pack&c=d",
            "service=git-receive-pack&service=git-upload-pack",
            "s%65rvice=git%2dupload%2Dpack",
            "services=git-receive-pack",
            "",
        ] {
            jury.same(&refs(query));
        }
        for query in ["service=git-shell", "service=upload-pack", "service=", "service=git-upload-pack+"] {
            jury.same_refusal(&refs(query), 403);
        }
        jury.same(&Request::new("HEAD", "/app.git/info/refs?service=git-upload-pack"));
        jury.same(&Request::get("/app.git/HEAD?service=git-receive-pack"));
    });
}

#[test]
fn fetches_give_the_same_bytes() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git");
        repo.sh("git config uploadpack.allowFilter true");
        let (want, have) = (format!("want {}", repo.id("main")), format!("have {}", repo.id("main~")));
        let v0 = |parts: &[&[u8]]| Request::rpc("app.git", UPLOAD_PACK, parts.concat());
        let v2 =
            |more: &[&str]| v0(&[&pkt::command("fetch", &[&[&want, "no-progress"], more].concat())]).v2();
        let first = pkt::line(format!("{want} multi_ack_detailed side-band-64k no-progress\n"));

        for request in [
            repo.fetch_request(),
            repo.fetch_request().header("Git-Protocol", "version=1"),
            repo.fetch_request().gzipped(),
            repo.fetch_request().gzipped().header("Content-Encoding", "x-gzip"),
            repo.fetch_request().header("Content-Encoding", "identity"),
            v2(&["done"]),
            v2(&["done"]).gzipped(),
            v2(&[&have]),
            v2(&["deepen 1", "done"]),
            v2(&["filter blob:none", "include-tag", "done"]),
        ] {
            let reply = jury.same(&request);
            reply.pack();
            assert_eq!(reply.stderr, "");
        }

        assert_contains(jury.same(&Request::ls_refs("app.git")).body, "symref-target:refs/heads/main");
        assert_contains(jury.same(&v0(&[&first, pkt::FLUSH, &pkt::line(&have), pkt::FLUSH])).body, "ACK");
        assert_contains(jury.same(&v0(&[&first, &pkt::line("deepen 1"), pkt::FLUSH])).body, "shallow");
        assert_eq!(jury.same(&v0(&[pkt::FLUSH])).body, b"");
        assert_eq!(jury.same(&v0(&[pkt::FLUSH]).v2()).body, b"");
    });
}

#[test]
fn git_s_own_refusal_of_a_fetch_passes_unchanged() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("app.git");
        let body = pkt::command("fetch", &[&format!("want {}", "1".repeat(40)), "done"]);

        let reply = jury.same(&Request::rpc("app.git", UPLOAD_PACK, body).v2());

        assert_contains(&reply.body, "ERR upload-pack: not our ref");
        assert_contains(&reply.stderr, "fatal: git upload-pack: not our ref");
    });
}

#[test]
fn pushes_give_the_same_report() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git").pushable();
        let push = repo.push_request("topic", 100_000);
        let remove_topic = || drop(repo.sh("git rev-parse topic; git update-ref -d refs/heads/topic"));

        for request in [push.clone(), push.clone().gzipped(), push.clone().v2()] {
            let reply = jury.same_undoing(&request, remove_topic);
            assert_contains(&reply.body, "ok refs/heads/topic");
            assert_eq!(reply.stderr, "");
        }

        let (tag, none) = (repo.id("v1"), "0".repeat(40));
        let delete = [&pkt::line(format!("{tag} {none} refs/tags/v1\0 report-status-v2")), pkt::FLUSH];
        let restore_tag = || drop(repo.sh(&format!("git update-ref refs/tags/v1 {tag} {none}")));
        let reply = jury.same_undoing(&Request::rpc("app.git", RECEIVE_PACK, delete.concat()), restore_tag);
        assert_contains(reply.body, "ok refs/tags/v1");

        assert_eq!(jury.same(&Request::rpc("app.git", RECEIVE_PACK, pkt::FLUSH)).body, b"");

        repo.hook("pre-receive", "echo not today; exit 1");
        assert_contains(jury.same(&push).body, "pre-receive hook declined");
    });
}

#[test]
fn the_reflog_names_the_same_pusher() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git").pushable();
        repo.sh("git config core.logAllRefUpdates true");
        let push = || repo.push_request("topic", 10);

        for (request, pusher) in [
            (push(), "anonymous <anonymous@http.127.0.0.1>"),
            (push().var("REMOTE_USER", "alice"), "alice <alice@http.127.0.0.1>"),
            (push().var("REMOTE_USER", "").without_var("REMOTE_ADDR"), "anonymous <anonymous@http.(none)>"),
            (push().var("REMOTE_USER", "bob").var("GIT_COMMITTER_NAME", "CI"), "CI <bob@http.127.0.0.1>"),
            (push().var("GIT_COMMITTER_EMAIL", "ci@example.test"), "anonymous <ci@example.test>"),
        ] {
            jury.same_undoing(&request, || {
                assert_contains(
                    repo.sh("cat logs/refs/heads/topic; git update-ref -d refs/heads/topic"),
                    pusher,
                );
            });
        }
    });
}

/// The mask in the text of `/proc/PID/status`.
fn ignored_signals(status: &str) -> u64 {
    u64::from_str_radix(status.lines().find_map(|line| line.strip_prefix("SigIgn:")).unwrap().trim(), 16)
        .unwrap()
}

#[test]
fn hooks_see_what_they_saw_and_the_gate_s_own_variables() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("team/app.git");
        repo.hook(
            "pre-receive",
            "(env; echo cwd=$(pwd -P); grep Sig[BI] /proc/self/status) >$SANDBOX/seen; exit 1",
        );
        let push = repo.push_request("topic", 10).v2().header("X-Site", "a b=c").var("REMOTE_USER", "alice");
        let push = push.header("Proxy", "chosen-by-the-client");
        // The quarantine folder has a new name each time.
        let seen = || sandbox.sh("grep -v 'incoming-' $SANDBOX/seen; rm $SANDBOX/seen");
        // `nohup` and a shell's `&` make the tests ignore some signals, and the original inherits that.
        let inherited = ignored_signals(&sandbox.sh("cat /proc/self/status"));

        sandbox.original_cgi(&push);
        let original = seen();
        assert_contains(&original, "HTTP_X_SITE=a b=c");

        for (via, _) in jury.ours(&push) {
            let ours = seen();
            let lost = original.lines().filter(|line| !ours.lines().any(|our| our == *line));
            let lost: Vec<_> =
                lost.filter(|line| !line.starts_with("PATH=") && !line.starts_with("SigIgn:")).collect();
            assert_eq!(
                ignored_signals(&ours) & !inherited,
                ignored_signals(&original) & !inherited,
                "{via:?}"
            );
            assert_eq!(lost, ["HTTP_PROXY=chosen-by-the-client"], "{via:?}\n{ours}");
            for added in [
                "USER=alice\n",
                "REPO=team/app\n",
                "PROTOCOL=http\n",
                "REMOTE_ADDR=127.0.0.1\n",
                "REQUEST_ID=",
            ] {
                assert_contains(format!("{ours}\n"), &format!("GIT_HTTP_GATE_{added}"));
            }
        }
    });
}

#[test]
fn wrong_methods_paths_and_content_types_get_the_same_status() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git");

        for (method, path) in
            [("POST", "info/refs"), ("PUT", "HEAD"), ("GET", UPLOAD_PACK), ("DELETE", RECEIVE_PACK)]
        {
            let request = Request::new(method, &format!("/app.git/{path}"));
            jury.same_refusal(&request, 405);
            let allowed = |reply: Reply| reply.header("Allow").map(str::to_owned);
            assert_eq!(allowed(sandbox.cgi(&request)), allowed(sandbox.original_cgi(&request)));
            jury.same_refusal(&request.clone().var("SERVER_PROTOCOL", "HTTP/1.0"), 400);
            jury.same_refusal(&request.without_var("SERVER_PROTOCOL"), 400);
        }
        for path in ["", "/", "/config", "/hooks/update", "/info/refs/", "/refs/heads/main", "/objects/ab/cd"]
        {
            jury.same_refusal(&Request::get(&format!("/app.git{path}")), 404);
        }
        for kind in ["text/plain", "application/x-git-upload-pack-request; charset=utf-8"] {
            let request = repo.fetch_request().header("Content-Type", kind);
            assert_eq!(jury.refusal(&request, 415, 415), sandbox.original_cgi(&request).text());
        }
        jury.same_refusal(&repo.fetch_request().without_var("CONTENT_TYPE"), 415);
    });
}

#[test]
fn archives_are_the_same_and_need_a_known_user_by_default() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git");
        let arguments = [pkt::line("argument --format=tar\n"), pkt::line("argument v1\n"), pkt::FLUSH.into()];
        let request = Request::rpc("app.git", "git-upload-archive", arguments.concat());
        let as_alice = request.clone().var("REMOTE_USER", "alice");
        if !sandbox.git.has_http_archive() {
            // The gate has the route whichever git it runs.
            sandbox.original_cgi(&as_alice).expect(404);
            return assert_contains(pkt::band(&sandbox.cgi(&as_alice).body, 1), "version 3");
        }

        jury.same_refusal(&request, 403);
        // How the tar stream is cut into packets depends on timing.
        let tar = |reply: Reply| {
            (reply.status, reply.header("Content-Type").map(str::to_owned), pkt::band(&reply.body, 1))
        };
        let original = tar(sandbox.original_cgi(&as_alice));
        assert_contains(&original.2, "version 3");
        jury.ours(&as_alice).for_each(|(via, ours)| assert!(tar(ours) == original, "{via:?}"));

        repo.sh("git config http.uploadArchive false");
        jury.same_refusal(&as_alice, 403);
        repo.sh("git config http.uploadArchive true");
        assert_eq!(jury.serve.sh("git archive --remote=$URL/app.git v1 | tar -xO file"), "version 3");
    });
}
