//! Requests that must create no repository, and leave nothing behind.

use rustix::process::Signal;

use super::create::ACL;
use super::*;

/// A request that would create `name`, with `size` random bytes on `main`.
fn first_push(sandbox: &Sandbox, name: &str, size: usize) -> Request {
    let file = sandbox.fresh_path("pack");
    let id = sandbox.sh(&format!(
        "cd work; head -c {size} /dev/urandom >data; git add data; git commit -qm data
        echo main | git pack-objects -q --revs --stdout >{}
        git rev-parse main",
        file.display()
    ));
    let command = pkt::line(format!("{} {id} refs/heads/main\0 report-status", "0".repeat(40)));
    let body = [command, pkt::FLUSH.into(), std::fs::read(file).unwrap()].concat();
    Request::rpc(name, "git-receive-pack", body).login("alice", PASSWORD)
}

#[test]
fn nothing_but_a_real_push_creates() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, "");
        let site = sandbox.site(front).start();
        let name = "users/alice/app.git";
        let call = |request: Request| site.call(&request.login("alice", PASSWORD));

        assert_contains(call(Request::discovery(name, "git-receive-pack")).expect(200), "report-status");
        call(Request::rpc(name, "git-receive-pack", pkt::FLUSH)).expect(200);
        call(Request::discovery(name, "git-upload-pack")).refusal(404);
        call(Request::get(&format!("/{name}/HEAD"))).refusal(404);
        run_as(&site, "alice", &format!("git -C work push --dry-run $URL/{name} main")).success();
        run_as(&site, "alice", &format!("git -C work push $URL/{name} :refs/heads/main"));

        assert_eq!(root_listing(&sandbox), "");
    });
}

#[test]
fn only_those_with_the_right_create() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, "");
        let site = sandbox.site(front).start();
        let push = |user, name| run_as(&site, user, &format!("git -C work push $URL/{name} main")).failure();
        let with_token = |flags: &str| {
            let token = sandbox.sh(&format!("$GATE token create alice {flags}"));
            site.try_sh(&format!("git -C work push http://x:{token}@$HOST_PATH/users/alice/app.git main"))
        };

        assert_contains(push("bob", "users/alice/app.git"), "not found");
        assert_contains(push("alice", "open/app.git"), "not found");
        site.call(&Request::discovery("users/alice/app.git", "git-receive-pack")).refusal(401);
        site.call(&first_push(&sandbox, "users/bob/app.git", 10)).refusal(404);
        with_token("--read-only").failure();
        with_token("--repo users/alice/other").failure();
        assert_eq!(root_listing(&sandbox), "");

        with_token("--repo users/alice/app").success();
    });
}

#[test]
fn a_refused_push_leaves_nothing() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, "");
        let site = sandbox.site(front).start();
        let refused = |refs: &str, reason: &str| {
            let push = run_as(&site, "alice", &format!("git -C work push $URL/shared/deep/app.git {refs}"));
            assert_contains(push.failure(), reason);
            assert_eq!(root_listing(&sandbox), "", "after {reason:?}");
        };

        refused("main main:refs/heads/other", "[remote rejected] main -> other");

        sandbox.write_script("policy", "echo not today; exit 1");
        configure(&sandbox, "push.policy = ['policy']");
        refused("main", "not today");

        configure(&sandbox, "");
        sandbox
            .write("home/.gitconfig", format!("[core]\nhooksPath = {}\n", sandbox.path("hooks").display()));
        sandbox.write_script("hooks/pre-receive", "echo the hook says no; exit 1");
        refused("main", "the hook says no");

        sandbox.write("home/.gitconfig", "");
        configure(&sandbox, "limits.push_size = '100KiB'");
        sandbox.sh("cd work; head -c 300000 /dev/urandom >big; git add big; git commit -qm big");
        refused("main", "limits.push_size");
    });
}

#[test]
fn a_corrupt_or_malformed_push_leaves_nothing() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, "");
        let site = sandbox.site(front).start();
        let mut push = first_push(&sandbox, "users/alice/app.git", 1000);

        *push.body.last_mut().unwrap() ^= 1;
        assert_contains(site.call(&push).expect(200), "ng refs/heads/main");
        site.call(&push.clone().body("this is no push")).refusal(400);
        let md5 = format!(
            "{} {} refs/heads/main\0 report-status object-format=md5",
            "0".repeat(32),
            "1".repeat(32)
        );
        site.call(&push.body([pkt::line(md5), pkt::FLUSH.into()].concat())).refusal(400);

        assert_eq!(root_listing(&sandbox), "");
    });
}

#[test]
fn a_push_is_invisible_while_it_arrives_and_leaves_nothing_when_cut() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, "");
        let site = sandbox.site(front).start();
        let push = first_push(&sandbox, "users/alice/app.git", 1 << 20);

        let mut connection = site.connect();
        connection.send_part(&push, push.body.len() / 2);
        wait_until("git receives objects", || {
            !sandbox.try_sh("find $ROOT -name '*incoming*'").stdout.is_empty()
        });
        assert!(!sandbox.has("git/users"));
        assert_contains(
            run_as(&site, "alice", "git ls-remote $URL/users/alice/app.git").failure(),
            "not found",
        );
        drop(connection);

        wait_until("the root is empty again", || sandbox.sh("ls -A $ROOT").is_empty());
        assert_contains(site.call(&push).expect(200), "ok refs/heads/main");
    });
}

#[test]
fn bad_names_and_places_are_refused() {
    let sandbox = host("repo **\n create alice\n force alice\n", "");
    sandbox.repo("bare.git");
    sandbox.repo("plain");
    sandbox.empty_repo("checkout", "");
    sandbox.write("git/file", "");
    sandbox.write("git/taken.git/notes", "");
    sandbox.sh(
        "cd $ROOT; mkdir ../outside; ln -s ../outside out; ln -s bare.git/refs in; ln -s none dangling.git
        ln -s none dead",
    );
    let everything = || sandbox.sh("find $ROOT $SANDBOX/outside | sort");
    let (before, push) = (everything(), first_push(&sandbox, "", 10));
    let resident = sandbox.fastcgi(&[]);

    let (long, deep) = ("a".repeat(300), ["a"; 200].join("/"));
    let spelling = [
        ".hidden",
        "a/.git/b",
        "-option",
        "a%20b",
        "a%0Ab",
        "a%FFb",
        "a%5Cb",
        "a*b",
        ".git",
        "a.git.git",
        "new.git/inner",
    ];
    let places = [
        "bare.git/inner",
        "bare.git/refs/heads/x",
        "plain/inner",
        "checkout/inner",
        "in/x",
        "out/x",
        "file/x",
        "dead/x",
        "taken",
        "dangling",
    ];
    for name in spelling.into_iter().chain(places).chain([&*long, &*deep, "../escape", "a//b"]) {
        let discovery = Request::discovery(name, "git-receive-pack").login("alice", PASSWORD);
        let mut push = push.clone();
        push.target = format!("/{name}/git-receive-pack");
        for reply in
            [sandbox.cgi(&discovery), resident.call(&discovery), sandbox.cgi(&push), resident.call(&push)]
        {
            assert!((400..500).contains(&reply.status), "{name}: {reply:?}");
            assert_lacks(reply.refusal(reply.status), sandbox.root().to_str().unwrap());
        }
    }
    assert_eq!(everything(), before);
}

#[test]
fn the_next_creation_removes_what_a_killed_gate_left() {
    let sandbox = host(ACL, "");
    let (cut, mut gate) = (first_push(&sandbox, "users/alice/cut.git", 1 << 20), sandbox.fastcgi(&[]));
    let create = |name| {
        assert_contains(sandbox.cgi(&first_push(&sandbox, name, 10)).expect(200), "ok refs/heads/main")
    };

    let mut connection = gate.connect();
    connection.send_head(&cut);
    cut.body.chunks(60_000).take(8).for_each(|part| connection.write_record(fastcgi::STDIN, 1, part));
    wait_until("git receives objects", || !sandbox.try_sh("find $ROOT -name '*incoming*'").stdout.is_empty());
    create("users/alice/first.git");
    gate.process.signal(Signal::KILL);
    wait_until("git ends", || process_table::inside(&sandbox.root()).is_empty());
    gate.process.finish();
    assert_contains(root_listing(&sandbox), ".git-http-gate-");

    create("users/alice/second.git");
    assert_eq!(root_listing(&sandbox), "users\nusers/alice\nusers/alice/first.git\nusers/alice/second.git");
}
