//! An audit log on a small disk of its own.

use super::*;

/// Runs `script` as the owner of a 1 MiB disk at `disk`, which only the script and its gates see. Its
/// `push BRANCH` goes through the gate's SSH command.
fn with_small_disk(sandbox: &Sandbox, script: &str) -> String {
    sandbox.make_folder("disk");
    let push = r#"push() { git -C client/work push --receive-pack="SSH_ORIGINAL_COMMAND='git-receive-pack team/app' $SANDBOX/git-http-gate ssh alice #" . main:$1 2>&1 || echo failed; }"#;
    let as_user = sandbox.write_script("as-user", &format!("{push}\n{script}"));
    let start = "mount -t tmpfs -o size=1m,mode=777 disk disk; exec setpriv --reuid $(stat -c %u .) --regid $(stat -c %g .) --clear-groups $0";
    let mut command = Command::new(if is_root() { "env" } else { "sudo" });
    command.args(["unshare", "--mount", "env", "-i"]);
    command.args(sandbox.server_environment().iter().map(|(name, value)| format!("{name}={value}")));
    command.args(["sh", "-euc", start]).arg(as_user).current_dir(sandbox.path(""));
    Process::spawn(&mut command).finish().success()
}

#[test]
fn a_push_is_refused_before_any_ref_moves_if_the_log_has_no_room() {
    let sandbox = host(TEAM, &SETTINGS.replace("audit.jsonl", "disk/audit.jsonl"));
    let repo = sandbox.empty_repo("team/app.git", "--bare");
    let output = with_small_disk(
        &sandbox,
        "cat /dev/zero >disk/ballast || true; push refused; rm disk/ballast; push taken",
    );
    assert_contains(&output, "the audit log cannot be written");
    assert_lacks(&output, "may have moved");
    assert_eq!(repo.sh("git for-each-ref --format='%(refname:short)'"), "taken");
}

#[test]
fn a_push_is_recorded_though_the_disk_fills_up_during_it() {
    let sandbox = host(TEAM, &SETTINGS.replace("audit.jsonl", "disk/audit.jsonl"));
    let repo = sandbox.empty_repo("team/app.git", "--bare");
    repo.hook("pre-receive", "cat /dev/zero >$SANDBOX/disk/ballast || true");
    let output = with_small_disk(&sandbox, "push taken; cp disk/audit.jsonl .");
    assert_contains(&output, "No space left");
    assert_lacks(&output, "failed");
    assert_eq!(events(&sandbox, "push")[0]["refs"][0]["new"], repo.id("taken"));
}
