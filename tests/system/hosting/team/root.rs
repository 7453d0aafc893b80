//! What root's commands leave behind.

use super::*;

/// Runs `script` as root in the sandbox's folder, with a strict umask. `$OWNER` and `$GROUP` are the gate's.
#[track_caller]
fn as_root(sandbox: &Sandbox, script: &str) -> String {
    let start =
        "cd $1; OWNER=$(stat -c %U .) GROUP=$(stat -c %G .) GATE=\"$2 --config config.toml\"; umask 077";
    let mut command = Command::new(if is_root() { "env" } else { "sudo" });
    command
        .args(["sh", "-euc", &format!("{start}\n{script}"), "sh"])
        .arg(sandbox.path(""))
        .arg(sandbox.gate_program());
    Process::spawn(&mut command).finish().success()
}

#[test]
fn the_log_and_the_keys_go_to_the_owner_of_the_repositories_where_their_folder_is_roots() {
    let sandbox =
        host(TEAM, &SETTINGS.replace("audit.jsonl", "var/audit.jsonl").replace("'keys'", "'var/keys'"));
    sandbox.repo("team/app.git");
    sandbox.sh("for key in one two; do ssh-keygen -q -t ed25519 -N '' -f $key; done");
    as_root(&sandbox, "chown root git; install -d -g $GROUP -m 775 var; $GATE key add bob client/one.pub");

    sandbox.sh("SSH_ORIGINAL_COMMAND='key add' $GATE ssh bob <two.pub");
    assert_eq!(sandbox.read("var/audit.jsonl").lines().count(), 2);
    as_root(&sandbox, "chown -R $OWNER .");
}

#[test]
fn with_no_owner_to_go_by_the_log_is_its_folders_groups_and_as_names_the_account() {
    let sandbox = host(TEAM, &SETTINGS.replace("audit.jsonl", "var/audit.jsonl"));
    as_root(
        &sandbox,
        "install -d -o root -g $GROUP -m 775 git var; $GATE user add ci --no-password
        $GATE repo create team/app --as $OWNER; $GATE repo rename team/app team/shop --yes",
    );
    let site = sandbox.site(Front::Serve).start();
    run_as(&site, "bob", "git -C work push $URL/team/app.git main").success();
    as_root(&sandbox, "chown -R $OWNER .");
}

#[test]
fn check_names_the_files_that_self_service_cannot_replace() {
    let sandbox = host(TEAM, SETTINGS);
    sandbox.sh("ssh-keygen -q -t ed25519 -N '' -f key; $GATE key add bob key.pub; chmod 644 ../tokens");
    as_root(&sandbox, "chown root tokens keys/bob.pub");
    let said = sandbox.gate(&["check"]).text();
    for file in ["tokens", "keys/bob.pub"] {
        assert_contains(&said, &format!("self-service cannot replace {}", sandbox.path(file).display()));
    }
}

#[test]
fn a_new_repository_is_owned_like_the_root_also_under_trust_root() {
    let sandbox = host(TEAM, &format!("trust_root = true\n{SETTINGS}"));
    let script =
        "$GATE repo create team/app; $GATE repo rename team/app attic/app --yes >&2; find git ! -user $OWNER";
    assert_eq!(as_root(&sandbox, script), "");
}
