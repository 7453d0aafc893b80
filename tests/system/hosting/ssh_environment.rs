//! A client steers nothing by its variables, even where sshd has `AcceptEnv GIT_*`.

use super::*;

const WILDCARD: &str = "AcceptEnv GIT_*";

/// bob may use `app`, and not `private/app`, which alone has the branch `topic-0`.
fn site(settings: &str) -> Sandbox {
    let sandbox = host("repo app\n write bob\n", settings);
    sandbox.repo("app.git");
    sandbox.repo("private/app.git").with_branches(1);
    sandbox
}

/// Runs `script` as bob, whose ssh sends `variables`.
fn sending(sshd: &Sshd, variables: &str, script: &str) -> Output {
    sshd.try_sh("bob", &format!(r#"GIT_SSH_COMMAND="$GIT_SSH_COMMAND -o 'SetEnv {variables}'"; {script}"#))
}

/// Runs `script` on a machine whose sshd has `line` in a file of the usual place.
fn with_sshd_line(sandbox: &Sandbox, line: &str, script: &str) -> Output {
    sandbox.write("etc-ssh/sshd_config", "Include sshd_config.d/*.conf\n");
    sandbox.write("etc-ssh/sshd_config.d/git.conf", format!("Match User git\n  {line}\n"));
    sandbox.write("client/steps", format!("mount --bind $SANDBOX/etc-ssh /etc/ssh\n{script}\n"));
    sandbox.try_sh("unshare --map-root-user --mount sh -e steps")
}

#[test]
fn the_configured_root_holds() {
    let sandbox = site("export_all = true");
    let sshd = sandbox.sshd_with(&["bob"], WILDCARD);

    let refs = sending(&sshd, "GIT_PROJECT_ROOT=$ROOT/private", "git ls-remote $URL/app.git").success();

    assert_contains(&refs, "refs/heads/main");
    assert_lacks(&refs, "topic-0");
}

#[test]
fn the_configured_export_check_holds() {
    let sandbox = site("export_all = false");
    let sshd = sandbox.sshd_with(&["bob"], WILDCARD);
    assert_contains(
        sending(&sshd, "GIT_HTTP_EXPORT_ALL=1", "git ls-remote $URL/app.git").failure(),
        "not found",
    );
}

#[test]
fn a_client_supplies_neither_a_root_nor_an_export_that_the_configuration_lacks() {
    let sandbox = site("");
    let sshd = sandbox.sshd_with(&["bob"], WILDCARD);
    let refusal = |variables| sending(&sshd, variables, "git ls-remote $URL/app.git").failure();

    assert_contains(refusal("GIT_HTTP_EXPORT_ALL=1"), "GIT_HTTP_EXPORT_ALL is not taken here");
    sandbox.configure("acl = 'acl'\nexport_all = true");
    assert_contains(refusal("GIT_PROJECT_ROOT=$ROOT/private"), "GIT_PROJECT_ROOT is not taken here");
}

#[test]
fn settings_for_git_are_refused_where_no_configuration_of_sshd_is_found() {
    let sandbox = site("export_all = true");
    let script =
        "rm $SANDBOX/etc-ssh/sshd_config; GIT_HTTP_GATE_SYSLOG=none GIT_CONFIG_COUNT=0 $GATE ssh bob";
    assert_contains(with_sshd_line(&sandbox, WILDCARD, script).failure(), "is not taken over SSH");
}

#[test]
fn gits_own_variables_reach_neither_git_nor_hooks() {
    let sandbox = site("export_all = true");
    sandbox.write_script("git/app.git/hooks/post-receive", "env >$SANDBOX/seen");
    let sshd = sandbox.sshd_with(&["bob"], WILDCARD);
    let variables = "GIT_TRACE=$SANDBOX/written GIT_COMMON_DIR=$ROOT/private/app.git GIT_COMMITTER_NAME=alice \
                     GIT_ALTERNATE_OBJECT_DIRECTORIES=$ROOT/private/app.git/objects GIT_FUTURE=private";

    sending(&sshd, variables, "git -C work push $URL/app.git main:new").success();

    assert!(!sandbox.has("written"));
    assert_lacks(sandbox.read("seen"), "private");
    assert_contains(sandbox.read("seen"), "GIT_COMMITTER_NAME=bob");
}

#[test]
fn settings_for_git_are_refused() {
    let sandbox = site("export_all = true");
    sandbox.write_script("program", "touch $SANDBOX/ran");
    let sshd = sandbox.sshd_with(&["bob"], WILDCARD);
    let variables =
        "GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0=uploadpack.packObjectsHook GIT_CONFIG_VALUE_0=$SANDBOX/program";

    let refusal = sending(&sshd, variables, "git clone $URL/app.git").failure();

    assert_contains(refusal, "GIT_CONFIG_COUNT is not taken over SSH");
    assert!(!sandbox.has("ran"));
}

#[test]
fn gits_variables_from_the_forced_command_hold_only_where_sshd_is_seen_not_to_take_them() {
    let sandbox = site("export_all = true");
    sandbox.write("settings", "[uploadpack]\nhideRefs = refs/tags\n");
    let command = "printf 0000 | GIT_HTTP_GATE_SYSLOG=none SSH_ORIGINAL_COMMAND='git-upload-pack app.git' \
                   GIT_CONFIG_GLOBAL=$SANDBOX/settings $GATE --config $SANDBOX/config.toml ssh bob";

    let refs = with_sshd_line(&sandbox, "AcceptEnv LC_* GIT_PROTOCOL", command).success();

    assert_contains(&refs, "refs/heads/main");
    assert_lacks(&refs, "refs/tags");
    for line in [WILDCARD, "Include /etc/*/more.conf"] {
        assert_contains(with_sshd_line(&sandbox, line, command).failure(), "is not taken over SSH");
    }
}

#[test]
fn a_configuration_or_a_namespace_is_taken_only_if_no_client_can_have_named_it() {
    let sandbox = site("export_all = true");
    let session = |line, command: &str| {
        let start = "export GIT_HTTP_GATE_SYSLOG=none SSH_ORIGINAL_COMMAND='git-upload-pack app.git'";
        with_sshd_line(&sandbox, line, &format!("{start}; printf 0000 | {command} ssh bob"))
    };
    let by_option = "$GATE --config $SANDBOX/config.toml";
    let in_namespace = format!("GIT_NAMESPACE=other {by_option}");

    assert_contains(session(WILDCARD, "$GATE").failure(), "GIT_HTTP_GATE_CONFIG is not taken here");
    assert_contains(session(WILDCARD, &in_namespace).failure(), "GIT_NAMESPACE is not taken here");
    assert_contains(session(WILDCARD, by_option).success(), "refs/heads/main");
    assert_contains(session("AcceptEnv GIT_PROTOCOL", "$GATE").success(), "refs/heads/main");
    assert_lacks(session("AcceptEnv GIT_PROTOCOL", &in_namespace).success(), "refs/heads/main");
}

#[test]
fn a_root_from_the_forced_command_serves_where_none_is_configured() {
    let sandbox = site("");
    sandbox.configure("acl = 'acl'");
    let variables =
        "GIT_PROJECT_ROOT=$ROOT GIT_HTTP_EXPORT_ALL=1 SSH_ORIGINAL_COMMAND='git-upload-pack app.git'";
    assert_contains(sandbox.sh(&format!("printf 0000 | {variables} $GATE ssh bob")), "refs/heads/main");
}

#[test]
fn a_root_from_the_forced_command_wins_where_sshd_is_seen_not_to_take_it() {
    let sandbox = site("export_all = true");
    let command = "printf 0000 | GIT_PROJECT_ROOT=$ROOT/private SSH_ORIGINAL_COMMAND='git-upload-pack app.git' \
                   $GATE --config $SANDBOX/config.toml ssh bob";
    assert_contains(with_sshd_line(&sandbox, "AcceptEnv GIT_PROTOCOL", command).success(), "topic-0");
    assert_lacks(with_sshd_line(&sandbox, WILDCARD, command).success(), "topic-0");
}

#[test]
fn check_warns_of_the_wildcard() {
    let sandbox = site("export_all = true");
    let report = |line| with_sshd_line(&sandbox, line, "$GATE check").text();

    assert_contains(report(WILDCARD), "git.conf:2: `AcceptEnv GIT_*` lets SSH clients set variables");
    assert_lacks(report("AcceptEnv LC_* GIT_PROTOCOL GIT_AUTHOR_*"), "AcceptEnv");
}
