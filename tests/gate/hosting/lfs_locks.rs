//! The locking API, and which pushes a lock refuses.

use serde_json::{Value, json};

use super::*;
use crate::common::lfs::*;

const ACL: &str = "repo *\n write alice bob\n force bob on topic\n read carol\n";

fn list(query: &str) -> Request {
    Request::get(&format!("/app.git/info/lfs/locks?{query}")).login("carol", PASSWORD)
}

fn paths(locks: &Value) -> Vec<&str> {
    locks.as_array().unwrap().iter().map(|lock| lock["path"].as_str().unwrap()).collect()
}

#[test]
fn pages_go_on_where_they_ended_and_only_the_owner_unlocks() {
    let sandbox = host(ACL, &format!("audit = 'audit'\n{ENABLED}"));
    sandbox.repo("app.git");
    sandbox.repo("other.git");
    let call = |request: Request, status| json_of(&sandbox.cgi(&request), status);
    assert_eq!(call(list(""), 200), json!({ "locks": [] }));
    for (user, path) in [("alice", "a b"), ("bob", "caf\u{e9}"), ("alice", "c"), ("bob", "d")] {
        call(lock_request(user, path), 201);
    }

    assert_eq!(call(lock_request("alice", "cafe\u{301}"), 409)["lock"]["owner"]["name"], "bob");
    assert_eq!(paths(&call(list("path=a+b&refspec=x"), 200)["locks"]), ["a b"]);
    let page = call(post_to_locks("alice", "/verify", json!({ "limit": 2 })), 200);
    assert_eq!((paths(&page["ours"]), paths(&page["theirs"])), (vec!["c"], vec!["d"]));
    call(post_to_locks("carol", "/verify", json!({})), 403);

    let alices = format!("/{}/unlock", page["ours"][0]["id"].as_str().unwrap());
    call(post_to_locks("bob", &alices, json!({ "force": true })), 403);
    let mut elsewhere = post_to_locks("alice", &alices, json!({}));
    elsewhere.target = elsewhere.target.replace("app.git", "other.git");
    call(elsewhere, 404);

    let cursor = page["next_cursor"].as_str().unwrap();
    call(post_to_locks("bob", &format!("/{cursor}/unlock"), json!({})), 200);
    let rest = call(list(&format!("cursor={cursor}")), 200);
    assert_eq!((paths(&rest["locks"]), &rest["next_cursor"]), (vec!["a b"], &Value::Null));
    assert_eq!(sandbox.read("audit").matches(r#""event":"lock""#).count(), 5);
}

#[test]
fn of_requests_at_once_through_cgi_ssh_and_two_gates_one_gets_a_lock_and_none_is_lost() {
    let sandbox = host(ACL, &format!("export_all = true\n{ENABLED}"));
    let repo = sandbox.repo("app.git");
    let gates = [sandbox.fastcgi(&[]), sandbox.fastcgi(&[])];
    let winners = std::sync::Mutex::new(0);

    at_once(0..12, |number| {
        let is_taken = |path: &str| match number % 4 {
            0 => sandbox.cgi(&lock_request("alice", path)).status == 201,
            1 => lock_over_ssh(&sandbox, path).contains("status 201"),
            gate => gates[gate - 2].call(&lock_request("bob", path)).status == 201,
        };
        let has_won = is_taken("wanted");
        *winners.lock().unwrap() += u32::from(has_won);
        assert!(is_taken(&format!("own-{number}")));
    });

    assert_eq!(*winners.lock().unwrap(), 1);
    assert_eq!(repo.sh("tail -n +2 lfs/git-http-gate.locks | wc -l"), "13");
}

#[test]
fn a_bad_request_is_named_and_leaves_no_lock() {
    let sandbox = host(ACL, ENABLED);
    sandbox.repo("app.git");

    for path in ["", "/a", "a/../b", "a//b", "a\nb", &"a".repeat(4097)] {
        assert_refused(&sandbox.cgi(&lock_request("alice", path)), 400, "a lock's path");
    }
    for (request, status, cause) in [
        (post_to_locks("alice", "", json!({ "path": 1 })), 422, "lock request"),
        (lock_request("alice", "a").body(" ".repeat(300_000)), 413, "large"),
        (post_to_locks("alice", "/verify", json!({ "limit": -1 })), 400, "limit"),
        (post_to_locks("alice", "/nonsense/unlock", json!({})), 404, "no such lock"),
        // A form on any site can make a browser send this.
        (lock_request("alice", "a").header("Content-Type", "text/plain"), 415, "Content-Type"),
        (list("cursor=x"), 400, "cursor"),
        (lock_request("carol", "a"), 403, "not push to it"),
    ] {
        assert_refused(&sandbox.cgi(&request), status, cause);
    }
    assert!(!sandbox.has("git/app.git/lfs"));
}

#[test]
fn a_repository_with_too_many_locks_or_too_long_ones_takes_no_more_until_one_goes() {
    // One lock short of each bound.
    at_once([(19_999, 5), (2022, 4092)], |(count, length)| {
        let sandbox = host(ACL, ENABLED);
        sandbox.repo("app.git");
        let path = |number: usize| format!("{number:0length$}");
        sandbox.write("git/app.git/lfs/git-http-gate.locks", held_by("alice", (0..count).map(path)));

        sandbox.cgi(&lock_request("bob", &path(count))).expect(201);
        let one_more = lock_request("bob", &path(count + 1));
        assert_refused(&sandbox.cgi(&one_more), 413, "20000 locks, or 8 MiB");
        sandbox.cgi(&post_to_locks("alice", &format!("/{:024}/unlock", 0), json!({}))).expect(200);
        sandbox.cgi(&one_more).expect(201);
    });
}

#[test]
fn the_first_format_is_read_and_an_unknown_one_refuses_pushes() {
    let sandbox = host(ACL, ENABLED);
    let repo = sandbox.repo("app.git");
    let line = "0662b2d1a0c0000123456789 2026-12-22T20:00:00Z jos%C3%A9%20k art/a b.bin";

    sandbox.write("git/app.git/lfs/git-http-gate.locks", format!("git-http-gate-locks 1\n{line}\n"));
    let locks = json_of(&sandbox.cgi(&list("")), 200)["locks"].take();
    assert_eq!((paths(&locks), &locks[0]["owner"]["name"]), (vec!["art/a b.bin"], &json!("jos\u{e9} k")));

    sandbox.write("git/app.git/lfs/git-http-gate.locks", "git-http-gate-locks 2\n");
    assert_refused(&sandbox.cgi(&lock_request("alice", "a")), 500, "cannot be read");
    let push = sandbox.cgi(&repo.push_request("new", 10).login("bob", PASSWORD));
    assert_contains(push.text(), "ng refs/heads/new the locks cannot be read");
}

#[test]
fn a_push_may_merge_the_owners_change_but_not_make_or_undo_one() {
    at_once(Git::all(), |git| {
        let sandbox = host_with_git(git, ACL, ENABLED);
        sandbox.empty_repo("app.git", "--bare");
        let site = sandbox.serve(&[]);
        let push = |user: &str, script: &str, branch: &str| {
            let edit = "edit() { echo $2 >$1; git add $1; git commit -qm $2; }";
            run_as(
                &site,
                user,
                &format!("cd work; {edit}; {script}; git push $URL/app.git @:refs/heads/{branch}"),
            )
        };
        push("alice", "mkdir art; edit art/a one; git tag start", "main").success();
        push(
            "bob",
            "GIT_COMMITTER_DATE='2001-01-01 0:0'; export GIT_COMMITTER_DATE; edit art/a early",
            "early",
        )
        .success();
        sandbox.sh("cd work; git tag early; git reset -q --hard start");
        site.call(&lock_request("alice", "art/a")).expect(201);
        push("alice", "edit art/a two; git tag owners", "main").success();

        for script in [
            "edit art/a mine; edit art/a one",
            "git mv art other; git commit -qm moved",
            "edit art/b b; git merge -q -s ours owners",
            "edit art/b b; git merge -q --no-commit owners; edit art/a evil",
            "git reset -q --hard early; git merge -q -X ours owners",
        ] {
            let text = push("bob", &format!("git reset -q --hard start; {script}"), "topic").failure();
            assert_contains(text, "art/a is locked by alice");
        }
        push("bob", "git reset -q --hard start; edit art/b b; git merge -q owners", "topic").success();
        push("bob", "git reset -q --hard early; git merge -q -X theirs owners", "early").success();
    });
}

/// A site where `work` has the tag `start`, and bob's change to `path` is on the branch and tag `early`.
struct Quarrel<'a>(Site<'a>);

impl<'a> Quarrel<'a> {
    fn over(sandbox: &'a Sandbox, path: &str, bobs_year: u32) -> Self {
        sandbox.empty_repo("app.git", "--bare");
        let quarrel = Self(sandbox.serve(&[]));
        quarrel.push("alice", &format!("mkdir art; edit {path} one 2000; git tag start"), "main").success();
        quarrel.push("bob", &format!("edit {path} early {bobs_year}; git tag early"), "early").success();
        quarrel
    }

    #[track_caller]
    fn push(&self, user: &str, script: &str, branch: &str) -> Output {
        let edit =
            r#"edit() { echo $2 >$1; git add $1; GIT_COMMITTER_DATE="$3-01-01 0:0" git commit -qm $2; }"#;
        run_as(
            &self.0,
            user,
            &format!("cd work; {edit}; {script}; git push $URL/app.git @:refs/heads/{branch}"),
        )
    }

    /// bob merges the tag `owners` into his branch.
    #[track_caller]
    fn assert_that_the_owner_wins(&self) {
        let merge = |side| {
            self.push("bob", &format!("git reset -q --hard early; git merge -q -X {side} owners"), "early")
        };
        assert_contains(merge("ours").failure(), "is locked by alice");
        merge("theirs").success();
    }
}

#[test]
fn in_a_conflict_the_version_that_the_owner_pushed_wins_whatever_the_dates() {
    at_once([2010, 2090], |bobs_year| {
        let sandbox = host(ACL, ENABLED);
        let quarrel = Quarrel::over(&sandbox, "art/a", bobs_year);
        quarrel.0.call(&lock_request("alice", "art/a")).expect(201);
        let changes = "git reset -q --hard start; edit art/a two 2010; edit art/a three 2010; git tag owners";
        quarrel.push("alice", changes, "main").success();

        // Merging his change into other work does not make it hers.
        let other = "git reset -q --hard start; edit art/b b 2010; git merge -q early";
        quarrel.push("alice", other, "other").success();

        quarrel.assert_that_the_owner_wins();
        let version = sandbox.sh("git -C work rev-parse owners:art/a");
        assert_contains(sandbox.read("git/app.git/lfs/git-http-gate.locks"), &format!("={version} "));
    });
}

#[test]
fn a_version_that_git_refused_is_not_recorded_as_the_owner_s() {
    // The hook declines the whole push, or one ref of it.
    at_once([("pre-receive", "exit 1"), ("update", "[ $1 != refs/heads/declined ]")], |(hook, script)| {
        let sandbox = host(ACL, ENABLED);
        let quarrel = Quarrel::over(&sandbox, "art/a", 2090);
        quarrel.0.call(&lock_request("alice", "art/a")).expect(201);
        quarrel
            .push("alice", "git reset -q --hard start; edit art/a two 2010; git tag owners", "main")
            .success();

        let hook = sandbox.write_script(format!("git/app.git/hooks/{hook}"), script);
        let changes = "edit art/b b 2011; git branch beside; edit art/a three 2012
            git push $URL/app.git beside @:refs/heads/declined";
        assert_contains(quarrel.push("alice", changes, "declined").failure(), "hook declined");
        std::fs::remove_file(hook).unwrap();

        quarrel.assert_that_the_owner_wins();
    });
}

#[test]
fn the_site_s_post_receive_hook_gets_its_input_when_a_version_is_recorded() {
    let sandbox = host(ACL, ENABLED);
    let quarrel = Quarrel::over(&sandbox, "art/a", 2005);
    quarrel.0.call(&lock_request("alice", "art/a")).expect(201);
    sandbox.write_script("git/app.git/hooks/post-receive", "cat >$SANDBOX/told");

    quarrel.push("alice", "git reset -q --hard start; edit art/a two 2010", "main").success();

    assert_contains(sandbox.read("told"), " refs/heads/main\n");
    let version = sandbox.sh("git -C work rev-parse @:art/a");
    assert_contains(sandbox.read("git/app.git/lfs/git-http-gate.locks"), &format!("={version} "));
}

#[test]
fn an_old_commit_can_be_tagged_whatever_the_dates_of_those_after_it() {
    let sandbox = host(ACL, ENABLED);
    let quarrel = Quarrel::over(&sandbox, "art/a", 2005);
    let history = "git reset -q --hard start; edit art/new one 2050; git tag added
        for n in 1 2 3 4 5 6 7; do edit other $n 201$n; done";
    quarrel.push("alice", history, "main").success();
    quarrel.0.call(&lock_request("alice", "art/new")).expect(201);
    let listed = sandbox.sh("git -C $ROOT/app.git rev-list $(git -C work rev-parse added) --not --all");
    assert!(!listed.is_empty(), "git's quick test must take the commit for a new one");

    for user in ["bob", "alice"] {
        run_as(&quarrel.0, user, &format!("git -C work push $URL/app.git added:refs/tags/{user}")).success();
    }
    assert_lacks(sandbox.read("git/app.git/lfs/git-http-gate.locks"), "=");
}

#[test]
fn a_shallow_clone_may_push_a_branch_that_leaves_the_locked_file_alone() {
    let sandbox = host(ACL, ENABLED);
    let quarrel = Quarrel::over(&sandbox, "art/a", 2005);
    sandbox.sh("git -C $ROOT/app.git config receive.shallowUpdate true");
    quarrel.push("alice", "git reset -q --hard start; edit other one 2010", "main").success();
    run_as(&quarrel.0, "bob", "git clone -q --depth 1 -b main $URL/app.git shallow").success();
    quarrel.push("alice", "edit other two 2011; edit other three 2012", "main").success();
    quarrel.0.call(&lock_request("alice", "art/a")).expect(201);
    let push = |file: &str| {
        let script = format!(
            "cd shallow; git fetch -q --depth 1 origin main; echo bob >{file}; git commit -qam bob
            git push origin @:refs/heads/topic"
        );
        run_as(&quarrel.0, "bob", &script)
    };

    push("other").success();
    assert_contains(push("art/a").failure(), "art/a is locked by alice");
}

#[test]
fn in_a_conflict_from_before_the_lock_the_later_version_wins_however_its_path_is_spelt() {
    at_once([("caf\u{e9}", "cafe\u{301}"), ("cafe\u{301}", "caf\u{e9}")], |(in_tree, in_lock)| {
        let sandbox = host(ACL, ENABLED);
        let quarrel = Quarrel::over(&sandbox, in_tree, 2005);
        let change = format!("git reset -q --hard start; edit {in_tree} two 2010; git tag owners");
        quarrel.push("alice", &change, "main").success();
        quarrel.0.call(&lock_request("alice", in_lock)).expect(201);

        quarrel.assert_that_the_owner_wins();
    });
}

#[test]
fn no_kind_of_ref_or_change_gets_round_a_lock() {
    let sandbox = host("repo *\n force alice bob\n", ENABLED);
    let quarrel = Quarrel::over(&sandbox, "art/a", 2005);
    quarrel.0.call(&lock_request("alice", "art/a")).expect(201);
    let refs = || sandbox.sh("git -C $ROOT/app.git for-each-ref");
    let before = refs();

    for (change, pushed) in [
        ("edit; git tag -am v1 v1", "v1"),
        ("edit", "@:refs/notes/hidden"),
        ("git commit -q --allow-empty -m harmless; edit", "@~:refs/heads/harmless @:refs/heads/other"),
        ("edit", "+@:early"),
        ("edit; git replace @ start", "refs/replace/* +@:main"),
        ("chmod +x art/a; git commit -qam mode", "@:main"),
        ("git rm -qr art; ln -s elsewhere art; git add art; git commit -qm link", "@:main"),
        ("git reset -q --hard $(git commit-tree -m root early^{tree})", "@:refs/heads/orphan"),
        ("git reset -q --hard $(git commit-tree -m undo -p early -p start start^{tree})", "@:early"),
    ] {
        let script = format!(
            "cd work; set -f; git reset -q --hard start; edit() {{ echo bob >art/a; git commit -qam '{pushed}'; }}
            {change}; git push $URL/app.git {pushed}"
        );
        assert_contains(run_as(&quarrel.0, "bob", &script).failure(), "art/a is locked by alice");
        assert_eq!(refs(), before, "{change}");
    }
}

#[test]
fn a_pusher_who_was_never_asked_to_log_in_learns_why_a_lock_holds() {
    let sandbox = host("repo *\n write @anyone\n", ENABLED);
    let repo = sandbox.repo("app.git");
    sandbox.cgi(&lock_request("alice", "data")).expect(201);

    assert_contains(sandbox.cgi(&repo.push_request("new", 10)).text(), "came without a login");
}

#[test]
fn a_lock_that_is_taken_while_a_push_is_on_its_way_stops_it() {
    let sandbox = host(ACL, ENABLED);
    let repo = sandbox.repo("app.git");
    let request = repo.push_request("new", 1 << 20).login("bob", PASSWORD);

    let mut gate = Process::spawn(&mut sandbox.cgi_command(&sandbox.gate_program(), &request));
    gate.feed(&request.body[..1 << 19]);
    wait_until("git receives objects", || repo.has_quarantine());
    sandbox.cgi(&lock_request("alice", "data")).expect(201);
    gate.feed(&request.body[1 << 19..]);

    assert_contains(gate.finish().text(), "a file was locked while this push was on its way");
    assert_contains(sandbox.cgi(&request).text(), "data is locked by alice");
    assert_lacks(repo.refs(), "new");
}

#[test]
fn locks_and_the_file_limit_hold_in_a_sha256_repository() {
    let sandbox = host(&format!("{ACL} limit file 1KiB\n"), ENABLED);
    let repo = sandbox.empty_repo("app.git", "--bare --object-format=sha256").with_history();
    let push = |user, size| sandbox.cgi(&repo.push_request("new", size).login(user, PASSWORD)).text();
    sandbox.cgi(&lock_request("alice", "data")).expect(201);

    assert_contains(push("bob", 10), "data is locked by alice");
    assert_contains(push("alice", 2048), "data has 2.0 KiB");
    assert_contains(push("alice", 10), "ok refs/heads/new");
}
