//! HTTP and SSH as two accounts of one group.

use super::*;

const MANUAL: &str = include_str!("../../../../man/git-http-gate-hosting.7");

/// Runs `script` as root, on a site that was shared as the manual says. `on ACCOUNT COMMAND` runs a command
/// as one of the two, and `push ACCOUNT REPOSITORY REF [FLAG]` pushes as alice through a gate of that account.
fn on_a_shared_site(script: &str) -> String {
    let sandbox = host("repo **\n create alice\n force alice\n", "");
    sandbox.configure(
        "root = 'git'\nacl = 'acl'\ntrust_root = true\naudit = 'log/audit.jsonl'\nssh.keys = 'lib/keys'\n\
         [auth]\nhtpasswd = 'htpasswd'\ntokens = 'lib/tokens'\nself_service = true",
    );
    sandbox.sh("for key in one two; do ssh-keygen -q -t ed25519 -N '' -f $key; done");
    let here = sandbox.path("").display().to_string();
    sandbox.write(
        "rotation",
        recipe("debian/logrotate").replace("/var/log/git-http-gate", &format!("{here}/log")),
    );
    let (_, section) = MANUAL.split_once(".Sh TWO ACCOUNTS").unwrap();
    let steps = section.split_once("indent\n").unwrap().1.split_once(".Ed").unwrap().0;
    let steps = steps
        .replace("/srv/git", "git")
        .replace("/var/lib/git-http-gate", "lib")
        .replace("/var/log/git-http-gate", "log")
        .replace("chgrp -R git", "chgrp -R 60100");
    as_root_with_own_mounts(
        &sandbox,
        &format!(
            r#"trap 'chown -R --reference . .' EXIT
            export GIT_CONFIG_SYSTEM=$PWD/.gitconfig
            umask 022; chmod -R a+rX .; chown root rotation; mkdir lib log; install -m 640 /dev/null lib/tokens
            {steps}
            # That variable is not taken over SSH, so both accounts find the file in their home.
            unset GIT_CONFIG_SYSTEM; export HOME=$PWD
            cp -r client/work work; chown -R root work
            WEB=60101 SSH=60102
            on() {{ id=$1; shift; setpriv --reuid $id --regid $id --groups 60100 "$@"; }}
            push() {{
                gate="setpriv --reuid $1 --regid $1 --groups 60100 $GATE ssh alice"
                GIT_SSH_VARIANT=simple GIT_SSH_COMMAND="f() {{ SSH_ORIGINAL_COMMAND=\$2 $gate; }}; f" \
                    git -C work push -q host:$2 main:refs/heads/$3 ${{4-}}
            }}
            {script}"#
        ),
    )
}

#[test]
fn both_write_to_the_audit_log_after_a_rotation() {
    let lines = on_a_shared_site(
        "push $WEB one main
        logrotate --force --state state rotation
        push $SSH two main; push $WEB three main
        grep -c '\"event\":\"push\"' log/audit.jsonl.1 log/audit.jsonl",
    );
    assert_eq!(lines, "log/audit.jsonl.1:1\nlog/audit.jsonl:2");
}

#[test]
fn each_creates_repositories_in_a_folder_that_the_other_made_and_pushes_to_the_others() {
    let names = on_a_shared_site(
        "push $WEB team/deep/one main; push $SSH team/deep/two main; push $SSH team/deep/one topic
        on $SSH $GATE repo create ops/one; push $WEB ops/two main
        on $WEB $GATE repo list",
    );
    assert_eq!(names, "ops/one\nops/two\nteam/deep/one\nteam/deep/two");
}

#[test]
fn self_service_works_through_both() {
    let said = on_a_shared_site(
        "own() { on $1 env SSH_ORIGINAL_COMMAND=\"$2\" $GATE ssh alice; }
        own $WEB 'token create' >/dev/null; own $SSH 'token create' >/dev/null
        own $WEB 'key add' <client/one.pub; own $SSH 'key add' <client/two.pub
        own $WEB 'token list' | wc -l; own $WEB 'key list' | wc -l
        on $WEB $GATE check",
    );
    assert!(said.starts_with("2\n2\n"), "{said}");
    assert_lacks(said, "self-service cannot");
}

#[test]
fn a_rewind_works_once_gits_own_guard_of_a_shared_repository_is_unset() {
    let said = on_a_shared_site(
        "push $WEB app main; git -C work -c user.name=A -c user.email=a@example.test commit -q --amend --allow-empty -m other
        push $SSH app main --force || echo refused
        on $SSH git config --file git/app.git/config --unset receive.denyNonFastForwards
        push $SSH app main --force",
    );
    assert_eq!(said, "refused");
}
