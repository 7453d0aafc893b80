//! `ssh USER` as the forced command of a real sshd.

use super::*;

const ACL: &str = "\
repo team/*
    read    carol
    write   bob
    force   alice
    protect release by alice
repo attic
    write alice
    archived
repo users/{owner}/*
    create @owner
    force  @owner
";

const SETTINGS: &str = "export_all = true";

#[test]
fn the_three_services_work_in_every_protocol_version_and_spelling() {
    at_once(Git::all(), |git| {
        let sandbox = host_with_git(git, ACL, SETTINGS);
        let repo = sandbox.repo("team/app.git");
        sandbox.repo("team/it's a café!.git");
        let sshd = sandbox.sshd(&["bob"]);

        for version in [0, 1, 2] {
            let clone = format!(
                "GIT_TRACE_PACKET=1 git -c protocol.version={version} clone $URL/team/app.git v{version} 2>&1"
            );
            assert_eq!(sshd.sh("bob", &clone).contains("< version 2"), version == 2);
            assert_eq!(sandbox.read(format!("client/v{version}/file")), "version 3\n");
        }
        for url in
            ["$HOST:team/app", "$URL/~/team/app", "$HOST:/team/app.git/", "$HOST:\"team/it's a café!\""]
        {
            assert_contains(sshd.sh("bob", &format!("git ls-remote {url}")), "refs/tags/v1");
        }
        assert_eq!(sshd.sh("bob", "git archive --remote=$URL/team/app.git v1 | tar -xO file"), "version 3");

        let push = "cd v2; head -c 3000000 /dev/urandom >big; git add big; git commit -qm big; git push -q";
        assert_eq!(sshd.sh("bob", &format!("{push}; git push -q; git rev-parse HEAD")), repo.id("main"));
        sshd.sh(
            "bob",
            "git -C v0 pull -q; cmp v0/big v2/big; git clone -q --depth 1 $URL/team/app.git shallow",
        );
    });
}

#[test]
fn the_acl_the_export_check_and_ref_rules_hold() {
    let sandbox = host(ACL, SETTINGS);
    let repo = sandbox.repo("team/app.git");
    sandbox.repo("attic.git");
    let sshd = sandbox.sshd(&["alice", "bob", "carol", "stranger"]);
    let refusal = |user, script: &str| sshd.try_sh(user, script).failure();
    let before = repo.refs();

    let hidden = refusal("stranger", "git ls-remote $URL/team/app.git");
    assert_contains(&hidden, "repository not found");
    assert_eq!(hidden, refusal("stranger", "git ls-remote $URL/team/missing.git"));
    assert_contains(
        refusal("stranger", "git archive --remote=$URL/team/app.git main"),
        "repository not found",
    );
    assert_contains(refusal("carol", "git -C work push $URL/team/app.git main:new"), "not push to it");
    assert_contains(refusal("alice", "git -C work push $URL/attic.git main:new"), "repository is archived");

    sandbox.sh("cd work; head -c 3000000 /dev/urandom >big; git add big; git commit -qm big");
    for (refs, line) in [("main:release", "main -> release"), ("+main", "main -> main"), (":v1", "v1")] {
        let text = refusal("bob", &format!("git -C work push $URL/team/app.git {refs}"));
        assert_contains(text, &format!("! [remote rejected] {line} ("));
    }
    assert_eq!((repo.refs(), repo.debris()), (before, String::new()));
    sshd.sh("alice", "git -C work push $URL/team/app.git +main main:release :v1");

    configure(&sandbox, "");
    assert_contains(refusal("carol", "git ls-remote $URL/team/app.git"), "repository not found");
    repo.sh("touch git-daemon-export-ok");
    sshd.sh("carol", "git ls-remote $URL/team/app.git");
}

#[test]
fn the_policy_hooks_and_the_reflog_know_who_pushed() {
    let sandbox = host(ACL, &format!("{SETTINGS}\npush.policy = ['policy']"));
    let repo = sandbox.repo("team/app.git");
    repo.sh("git config core.logAllRefUpdates true; git config receive.advertisePushOptions true");
    repo.hook("post-receive", "env >$SANDBOX/hook-variables; echo \"option $GIT_PUSH_OPTION_0\"");
    sandbox.write_script(
        "policy",
        "env >$SANDBOX/policy-variables; if grep -q frozen; then echo too cold; exit 1; fi",
    );
    let sshd = sandbox.sshd(&["bob"]);

    let refused = sshd.try_sh("bob", "git -C work push $URL/team/app.git main:frozen").failure();
    assert_contains(&refused, "too cold");
    assert_contains(&refused, "! [remote rejected] main -> frozen");
    assert_contains(
        sshd.sh("bob", "git -C work push -o ci.skip $URL/team/app.git main:new 2>&1"),
        "remote: option ci.skip",
    );

    for variables in ["hook-variables", "policy-variables"].map(|file| sandbox.read(file)) {
        for wanted in
            ["USER=bob\n", "REPO=team/app\n", "PROTOCOL=ssh\n", "REMOTE_ADDR=127.0.0.1\n", "REQUEST_ID="]
        {
            assert_contains(&variables, &format!("GIT_HTTP_GATE_{wanted}"));
        }
        assert_contains(&variables, "REMOTE_USER=bob\n");
    }
    assert_eq!(repo.sh("git log -g --format=%gn new"), "bob");
    assert_lacks(repo.refs(), "frozen");
}

#[test]
fn a_push_creates_in_either_format_and_a_refused_one_leaves_nothing() {
    at_once(Git::all(), |git| {
        let sandbox = host_with_git(git, ACL, "limits.push_size = '1MiB'");
        let sshd = sandbox.sshd(&["alice"]);

        sshd.sh("alice", "git -C work push --dry-run $HOST:users/alice/app main");
        assert_contains(
            sshd.try_sh("alice", "git -C work push $HOST:users/bob/app main").failure(),
            "not found",
        );
        sandbox.sh("cd work; head -c 3000000 /dev/urandom >big; git add big; git commit -qm big");
        assert_contains(
            sshd.try_sh("alice", "git -C work push $HOST:users/alice/app main").failure(),
            "limits.push_size",
        );
        assert_eq!(root_listing(&sandbox), "");

        for format in ["sha1", "sha256"] {
            let script = format!(
                "git init -q --object-format={format} -b trunk {format}
                git -C {format} commit -q --allow-empty -m first
                git -C {format} push $HOST:users/alice/{format} trunk
                git clone $HOST:users/alice/{format}.git copy-{format}
                git -C copy-{format} rev-parse --show-object-format --abbrev-ref HEAD"
            );
            assert_eq!(sshd.sh("alice", &script), format!("{format}\ntrunk"));
        }
    });
}

#[test]
fn pushes_with_deltas_with_no_pack_and_with_a_signature_land() {
    let sandbox = host(ACL, SETTINGS);
    let repo = sandbox.repo("team/app.git");
    repo.sh("git config receive.certNonceSeed seed");
    repo.hook("post-receive", "echo \"nonce: ${GIT_PUSH_CERT_NONCE_STATUS-none}\"");
    let sshd = sandbox.sshd(&["alice"]);

    let pushed = sshd.sh(
        "alice",
        "git clone -q $URL/team/app.git; cd app
        for round in 1 2; do
            for end in 1 2 3; do seq ${round}00$end >lines; git add lines; git commit -qm lines; done
            git push -q
        done
        git push -q origin :v1; git rev-parse HEAD",
    );
    assert_eq!(repo.sh("git fsck --no-dangling; git show-ref"), format!("{pushed} refs/heads/main"));

    let signed = "ssh-keygen -q -t ed25519 -N '' -f key
        git -C app -c gpg.format=ssh -c user.signingKey=$PWD/key push --signed origin main:signed 2>&1";
    assert_contains(sshd.sh("alice", signed), "nonce: OK");
}

#[test]
fn a_cut_push_leaves_nothing() {
    let sandbox = host(ACL, SETTINGS);
    let repo = sandbox.repo("team/app.git");
    let sshd = sandbox.sshd(&["alice"]);
    let listing = "find $ROOT ! -name git-http-gate.pushes | sort";
    let (push, before) = (repo.push_request("new", 1 << 20).body, sandbox.sh(listing));

    for name in ["team/app.git", "users/alice/new.git"] {
        let mut ssh =
            Process::spawn(&mut sshd.script("alice", &format!("exec $SSH \"git-receive-pack '{name}'\"")));
        ssh.feed(&push[..push.len() / 2]);
        wait_until("git receives objects", || {
            !sandbox.try_sh("find $ROOT -name '*incoming*'").stdout.is_empty()
        });
        drop(ssh);
        wait_until("all is as before", || sandbox.try_sh(listing).success() == before);
    }
}

#[test]
fn anything_else_is_refused_politely_and_reaches_no_shell() {
    let sandbox = host(ACL, SETTINGS);
    sandbox.repo("team/app.git");
    let sshd = sandbox.sshd(&["alice"]);
    let send = |command: &str| {
        let output =
            Process::spawn(sshd.script("alice", "$SSH -T \"$COMMAND\" </dev/null").env("COMMAND", command))
                .finish();
        assert_lacks(output.failure(), sandbox.path("").to_str().unwrap());
        assert_lacks(&output.stdout, "refs/heads/main");
        output.text()
    };

    for command in [
        "",
        "touch ran",
        "git-upload-pack",
        "git-config 'team/app.git'",
        "git-upload-pack 'team/app.git'; touch ran",
        "git-upload-pack 'team/app.git'\ntouch ran",
        "git-upload-pack --strict 'team/app.git'",
        "git-upload-pack 'team/app.git",
        "git-upload-pack '--help'",
    ] {
        assert_contains(send(command), "gives no shell");
    }
    for name in ["$(touch ran)", "`touch ran`", "~alice/team/app.git", "team/*.git", "/"] {
        assert_contains(send(&format!("git-upload-pack '{name}'")), "not found");
    }
    send("git-upload-pack '../git/team/app.git'");
    assert_eq!(sandbox.sh("find $SANDBOX -name ran"), "");
}

#[test]
fn a_mistake_in_the_configuration_refuses_and_only_syslog_learns_the_cause() {
    let sandbox = host(ACL, SETTINGS);
    sandbox.repo("team/app.git");
    let sshd = sandbox.sshd(&["alice"]);

    for (config, cause) in
        [("", "set `root`"), ("root = 'git'\nacl = 'missing'", "/missing"), ("nonsense", "config.toml:1")]
    {
        sandbox.configure(config);
        let text = sshd.try_sh("alice", "git ls-remote $URL/team/app.git").failure();
        assert_contains(&text, "configuration");
        assert_contains(sshd.take_log(), cause);
        assert_lacks(&text, sandbox.path("").to_str().unwrap());
    }
}

#[test]
fn groups_come_from_ldap_too_and_a_stopped_directory_refuses() {
    let sandbox = host(
        "repo app\n read @all @local\n write @devs\nrepo other\n read @authenticated\n deny @unix\n",
        "",
    );
    let mut slapd = sandbox.slapd().start();
    sandbox.write("groups", "local: carol\n");
    sandbox.configure(&format!(
        "root = 'git'\nacl = 'acl'\n{SETTINGS}\n[auth]\ngroups = 'groups'\n{}",
        slapd.config()
    ));
    sandbox.repo("app.git");
    sandbox.repo("other.git");
    let sshd = sandbox.sshd(&["alice", "bob", "carol"]);

    sshd.sh("alice", "git -C work push $URL/app.git main:new");
    assert_contains(sshd.try_sh("alice", "git ls-remote $URL/other.git").failure(), "repository not found");
    sshd.sh("bob", "git ls-remote $URL/app.git; git ls-remote $URL/other.git");
    assert_contains(sshd.try_sh("bob", "git -C work push $URL/app.git main:bob").failure(), "not push to it");
    sshd.sh("carol", "git ls-remote $URL/app.git");

    slapd.stop();
    assert_contains(sshd.try_sh("alice", "git ls-remote $URL/other.git").failure(), "try again shortly");
}
