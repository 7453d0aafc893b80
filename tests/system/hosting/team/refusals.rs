//! sshd throws away what `authorized-keys` says on stderr, and SSH has no line for each request.

use super::*;

#[test]
fn the_cause_of_a_refused_key_reaches_syslog_and_the_audit_log() {
    for (slip, user, cause) in [
        ("cp bob.pub ../keys/carol.pub", None, "as bob and carol have it"),
        ("sed -i 's/^bob:/&!/' ../htpasswd", Some("bob"), "user is locked"),
        ("rm ../htpasswd", Some("bob"), "htpasswd"),
    ] {
        let sandbox = host(TEAM, SETTINGS);
        let sshd = sandbox.sshd_asking_the_gate(&["bob"]);
        let fingerprint = sandbox.sh("$GATE key add bob bob.pub; $GATE key list | cut -d' ' -f1");
        sandbox.sh(slip);

        assert_contains(sshd.try_sh("bob", "$SSH info").failure(), "Permission denied");

        assert_contains(sshd.take_log(), cause);
        let entry = &events(&sandbox, "login")[0];
        assert_eq!(entry["user"].as_str(), user);
        assert_eq!([&entry["via"], &entry["protocol"], &entry["result"]], [&fingerprint, "ssh", "failed"]);
        assert_contains(entry["reason"].as_str().unwrap(), cause);
    }
}

#[test]
fn a_key_that_nobody_has_is_not_logged_but_a_broken_configuration_is() {
    let sandbox = host(TEAM, SETTINGS);
    let sshd = sandbox.sshd_asking_the_gate(&["bob"]);
    sshd.try_sh("bob", "$SSH info").failure();
    assert_eq!((sshd.take_log().as_str(), sandbox.has("audit.jsonl")), ("", false));

    sandbox.configure("nonsense");
    sshd.try_sh("bob", "$SSH info").failure();
    assert_contains(sshd.take_log(), "config.toml:1");
}

#[test]
fn a_refused_lock_reaches_syslog_and_the_audit_log() {
    let sandbox = host(TEAM, &format!("{SETTINGS}\nlfs.enabled = true"));
    sandbox.repo("team/app.git");
    let sshd = sandbox.sshd(&["alice", "bob", "carol"]);
    sshd.sh("alice", "git clone -q $URL/team/app.git; git -C app lfs lock file");

    for (user, command, cause) in [
        ("carol", "lock other", "but not push to it"),
        ("bob", "lock file", "file is locked by alice"),
        ("bob", "unlock --force file", "may unlock it"),
    ] {
        sshd.try_sh(user, &format!("git -C app lfs {command}")).failure();

        assert_contains(sshd.take_log(), cause);
        let entry = events(&sandbox, "refusal").pop().unwrap();
        assert_eq!([&entry["user"], &entry["repository"]], [user, "team/app"]);
        assert_contains(entry["reason"].as_str().unwrap(), cause);
    }
}

#[test]
fn a_refused_command_reaches_syslog_without_a_token_that_was_typed() {
    let sandbox = host(TEAM, SETTINGS);
    let sshd = sandbox.sshd(&["bob"]);
    let token = sandbox.sh("$GATE token create bob");
    for (line, cause) in [("ls", "gives no shell"), (&format!("token {token}"), "unrecognized subcommand")] {
        sshd.try_sh("bob", &format!("$SSH {line}")).failure();
        let log = sshd.take_log();
        assert_contains(&log, cause);
        assert_lacks(&log, &token[token.len() - 32..]);
    }
}
