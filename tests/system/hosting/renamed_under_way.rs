//! A request whose repository is renamed under it fails, whatever takes the old name.

use super::*;
use crate::common::lfs::*;

const RENAMED: &str = "renamed while this request was under way";
/// What may follow the rename.
const SEQUELS: [&str; 2] = ["true", "$GATE repo create app"];

fn site(rules: &str) -> Sandbox {
    host(&format!("repo *\n {rules}\n"), "export_all = true\nlfs.enabled = true")
}

/// bob's session, once it has said its first words.
fn session(sshd: &Sshd, command: &str) -> Process {
    let mut ssh = Process::spawn(&mut sshd.script("bob", &format!("exec $SSH {command}")));
    ssh.wait_for("greet", |ssh| ssh.stdout().ends_with("0000"));
    ssh
}

fn rename(sandbox: &Sandbox, sequel: &str) {
    sandbox.sh(&format!("$GATE repo rename app shop --yes; {sequel}"));
}

fn finish(mut ssh: Process, input: &[u8]) -> String {
    ssh.feed(input);
    ssh.close_stdin();
    ssh.finish().text()
}

/// The commands and the pack of a push that adds the file `data` on a new branch.
fn push_in_two(repo: &Repo) -> (Vec<u8>, Vec<u8>) {
    let mut commands = repo.push_request("topic", 10).body;
    let pack = commands.split_off(commands.windows(4).position(|word| word == b"PACK").unwrap());
    (commands, pack)
}

#[test]
fn an_upload_fails_and_is_stored_nowhere() {
    at_once(SEQUELS, |sequel| {
        let sandbox = site("write bob");
        sandbox.repo("app.git");
        let sshd = sandbox.sshd(&["bob"]);
        let ssh = session(&sshd, "git-lfs-transfer app.git upload");
        let oid = oid(b"right");

        rename(&sandbox, sequel);

        let put = ["version 1", "", &format!("put-object {oid}"), "size=5", "|", "right", ""];
        assert_contains(finish(ssh, &packets(&put)), RENAMED);
        assert_eq!(sandbox.sh("find $ROOT -name lfs"), "");
    });
}

#[test]
fn a_session_neither_reads_nor_locks_in_the_next_holder_of_the_name() {
    let sandbox = site("write bob");
    sandbox.repo("app.git");
    let sshd = sandbox.sshd(&["bob"]);
    let [reader, lister, locker] = ["download", "download", "upload"]
        .map(|way| session(&sshd, &format!("git-lfs-transfer app.git {way}")));
    let oid = oid(b"theirs");

    rename(&sandbox, SEQUELS[1]);
    sandbox.write(format!("git/app.git/lfs/objects/{}/{}/{oid}", &oid[..2], &oid[2..4]), "theirs");

    assert_contains(finish(reader, &packets(&["version 1", "", &format!("get-object {oid}"), ""])), RENAMED);
    assert_contains(finish(lister, &packets(&["version 1", "", "list-lock", ""])), RENAMED);
    assert_contains(finish(locker, &packets(&["version 1", "", "lock", "path=a", ""])), RENAMED);
}

#[test]
fn a_push_whose_pack_comes_after_the_rename_passes_no_lock() {
    at_once(SEQUELS, |sequel| {
        let sandbox = site("write alice bob");
        let repo = sandbox.repo("app.git");
        lock_over_ssh(&sandbox, "data");
        let (commands, pack) = push_in_two(&repo);
        let sshd = sandbox.sshd(&["bob"]);
        let mut ssh = session(&sshd, "git-receive-pack app.git");
        ssh.feed(&commands);
        wait_until("the push is judged", || !sandbox.sh("find ../tmp -name content").is_empty());
        wait_until("git waits for the pack", || !process_table::inside(&repo.path).is_empty());

        rename(&sandbox, sequel);

        assert_contains(finish(ssh, &pack), RENAMED);
        assert_eq!(sandbox.sh("find $ROOT -name topic"), "");
    });
}

#[test]
fn a_push_whose_commands_come_after_the_rename_reaches_no_repository() {
    let sandbox = site("write bob");
    let body = sandbox.repo("app.git").push_request("topic", 10).body;
    let sshd = sandbox.sshd(&["bob"]);
    let ssh = session(&sshd, "git-receive-pack app.git");

    rename(&sandbox, "cp -r $ROOT/shop.git $ROOT/app.git");

    assert_contains(finish(ssh, &body), RENAMED);
    assert_eq!(sandbox.sh("find $ROOT -name topic"), "");
}

#[test]
fn a_push_that_git_has_whole_skips_no_hook() {
    let sandbox = site("write alice bob");
    let repo = sandbox.repo("app.git");
    lock_over_ssh(&sandbox, "other");
    repo.hook("update", "touch $SANDBOX/waiting; until [ -e $SANDBOX/go ]; do sleep 0.05; done");
    repo.hook("reference-transaction", "exit 1");
    let body = repo.push_request("topic", 10).body;
    let sshd = sandbox.sshd(&["bob"]);
    let mut ssh = session(&sshd, "git-receive-pack app.git");
    ssh.feed(&body);
    wait_until("the first hook runs", || sandbox.has("waiting"));

    rename(&sandbox, "touch ../go");

    assert_contains(finish(ssh, b""), "ng refs/heads/topic");
    assert_contains(sshd.take_log(), RENAMED);
    assert_eq!(sandbox.sh("find $ROOT -name topic"), "");
}
