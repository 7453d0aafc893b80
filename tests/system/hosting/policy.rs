//! `push.policy`: a program that judges a push before git sees it.

use super::*;

const ACL: &str = "repo app\n force alice\n write bob on topic/*\n";

#[test]
fn the_policy_gets_its_arguments_the_hook_variables_and_the_commands_before_git_sees_the_pack() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, "push.policy = ['policy', 'two words', '$HOME']");
        let repo = sandbox.repo("app.git").with_branches(1);
        sandbox.write_script(
            "policy",
            r#"printf '%s|' "$@" >$SANDBOX/arguments; env >$SANDBOX/variables; sort -k3 >$SANDBOX/commands
            git rev-parse --absolute-git-dir >$SANDBOX/repository; find objects >$SANDBOX/objects"#,
        );
        let (main, topic, objects) = (repo.id("main"), repo.id("topic-0"), repo.sh("find objects"));
        let site = sandbox.site(front).start();

        run_as(&site, "alice", "git -C work push $URL/app.git +main main:refs/heads/é :topic-0").success();

        let (new, zero) = (repo.id("main"), "0".repeat(40));
        let commands = format!(
            "{main} {new} refs/heads/main\n{topic} {zero} refs/heads/topic-0\n{zero} {new} refs/heads/é\n"
        );
        assert_eq!(sandbox.read("commands"), commands);
        assert_eq!(sandbox.read("arguments"), "two words|$HOME|");
        assert_eq!(sandbox.read("repository").trim(), repo.path.to_str().unwrap());
        assert_eq!(sandbox.read("objects").trim(), objects);
        let variables = sandbox.read("variables");
        for wanted in
            ["USER=alice\n", "REPO=app\n", "PROTOCOL=http\n", "REMOTE_ADDR=127.0.0.1\n", "REQUEST_ID="]
        {
            assert_contains(&variables, &format!("GIT_HTTP_GATE_{wanted}"));
        }
        assert_contains(&variables, "REMOTE_USER=alice\n");
        assert_lacks(&variables, "AUTHORIZATION");
    });
}

#[test]
fn whatever_goes_wrong_in_the_policy_refuses_the_push() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, "push.policy = ['policy']");
        let repo = sandbox.repo("app.git");
        repo.hook("pre-receive", "touch $SANDBOX/git-ran");
        let site = sandbox.site(front).start();
        let before = repo.sh("find . | sort");
        // A refusal that left this unread would reach the client as a broken connection.
        sandbox.sh("cd work; head -c 2000000 /dev/urandom >big; git add big; git commit -qm big");
        let refused = |wanted: &[&str]| {
            let text = run_as(&site, "alice", "git -C work push $URL/app.git main:refs/heads/new").failure();
            for part in wanted.iter().chain(&["! [remote rejected] main -> new"]) {
                assert_contains(&text, part);
            }
            assert_lacks(&text, sandbox.path("").to_str().unwrap());
            assert!(text.len() < 100_000);
        };

        for (body, wanted) in [
            ("echo frozen; echo until Monday >&2; exit 1", &["frozen", "until Monday"][..]),
            ("exit 3", &["policy"]),
            ("printf 'odd \\377\\000 bytes'; exit 1", &["odd", "bytes"]),
            ("yes chatter | head -c 5000000; exit 1", &["chatter"]),
            ("kill -KILL $$", &["policy"]),
        ] {
            sandbox.write_script("policy", body);
            refused(wanted);
        }

        configure(&sandbox, "push.policy = ['missing']");
        refused(&["policy"]);
        wait_until("the cause is logged", || site.log().contains(sandbox.path("missing").to_str().unwrap()));

        // The sandbox fails the test if either sleep is left running.
        configure(&sandbox, "push.policy = ['policy']\npush.policy_time = '1s'");
        sandbox.write_script("policy", "trap '' TERM; sleep 100 & sleep 100");
        refused(&["policy"]);
        wait_until("the limit is logged", || site.log().contains("push.policy_time"));

        assert!(!sandbox.has("git-ran"));
        assert_eq!(repo.sh("find . | sort"), before);
    });
}

#[test]
fn the_policy_runs_once_for_a_push_and_for_nothing_else() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, "push.policy = ['policy']");
        sandbox.repo("app.git");
        sandbox.write_script("policy", "echo $GIT_HTTP_GATE_USER >>$SANDBOX/runs; echo welcome");
        let site = sandbox.site(front).start();

        run_as(&site, "bob", "git clone $URL/app.git; git -C app push").success();
        run_as(&site, "bob", "git -C work push $URL/app.git main:refs/heads/forbidden").failure();
        let big = "cd app; head -c 2000000 /dev/urandom >big; git add big; git commit -qm big
            git push $URL/app.git 2>&1";
        assert_contains(run_as(&site, "alice", big).success(), "main -> main");

        assert_eq!(sandbox.read("runs"), "alice\n");
    });
}

#[test]
fn the_policy_needs_no_acl_and_may_ignore_or_echo_a_long_list() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    sandbox.configure("push.policy = ['policy']");
    let resident = sandbox.fastcgi(&[]);
    // More than a pipe holds, in both directions.
    let id = repo.id("main");
    let mut commands = pkt::line(format!("{id} {} refs/heads/gone\0 report-status", "0".repeat(40)));
    commands.extend(
        (0..1500).flat_map(|number| pkt::line(format!("{id} {} refs/heads/gone-{number}", "0".repeat(40)))),
    );
    let push = Request::rpc("app.git", "git-receive-pack", [&commands, pkt::FLUSH].concat());

    for body in ["exit 1", "cat; exit 1"] {
        sandbox.write_script("policy", body);
        for reply in [sandbox.cgi(&push), resident.call(&push)] {
            assert_eq!(reply.expect(200).matches("ng refs/heads/gone").count(), 1501, "{body}");
        }
    }
    sandbox.write_script("policy", "exit 0");
    assert_contains(sandbox.cgi(&repo.push_request("new", 10)).expect(200), "ok refs/heads/new");
}

#[test]
fn a_daemon_that_the_policy_starts_does_not_hold_the_push() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, "push.policy = ['policy']\npush.policy_time = '1h'");
        sandbox.repo("app.git");
        sandbox.write_script(
            "policy",
            "setsid timeout 60 sh -c \"until [ -e $SANDBOX/pushed ]; do sleep 0.1; done\" &",
        );
        let site = sandbox.site(front).start();

        run_as(&site, "alice", "git -C work push $URL/app.git +main; touch $SANDBOX/pushed").success();
    });
}
