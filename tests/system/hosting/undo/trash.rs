//! `repo delete` and `repo restore REPO`.

use std::time::Duration;

use super::*;
use crate::common::lfs::{lock_request, oid};

fn status(sandbox: &Sandbox, name: &str) -> u16 {
    sandbox.cgi(&Request::discovery(name, "git-upload-pack").login("alice", PASSWORD)).status
}

fn upload(content: &[u8]) -> Request {
    let target = format!("/app.git/info/lfs/objects/{}/{}", oid(content), content.len());
    Request::new("PUT", &target).body(content).login("alice", PASSWORD)
}

fn download(content: &[u8]) -> Request {
    Request::get(&format!("/app.git/info/lfs/objects/{}", oid(content))).login("alice", PASSWORD)
}

/// The paths from the root of the git directories in the trash.
fn trashed(sandbox: &Sandbox) -> String {
    sandbox.sh("cd $ROOT; find . -path '*trash*' -name repository -printf '%P\\n'")
}

#[test]
fn a_deletion_asks_and_a_restore_brings_back_all_of_it() {
    let sandbox = host(&format!("{RULES}repo team/app\n read carol\n"), &settings("90d"));
    let repo = sandbox.repo("team/old.git");
    repo.hook("update", "true");
    sandbox.sh("$GATE repo rename team/old team/app --yes; ln -s team/app.git $ROOT/alias.git
        $GATE token create bob --repo team/app");
    let files =
        || sandbox.sh("cd $ROOT; find team alias.git ! -name '*.pushes' -printf '%p %y %l\\n' | sort");
    let (before, rules) = (files(), sandbox.read("acl"));

    let shown = sandbox.try_sh("$GATE repo delete team/app").failure();
    for part in ["the link alias.git", "its old name team/old", "acl:5", "of bob", "nothing is deleted"] {
        assert_contains(&shown, part);
    }
    assert_eq!(files(), before);

    sandbox.sh("echo y | LOGNAME=ada $GATE repo delete team/app");
    assert_eq!(["team/app", "team/old", "alias"].map(|name| status(&sandbox, name)), [404; 3]);
    assert_eq!(history(&sandbox, "team/app"), ["(repository) - deleted by ada"]);
    assert_eq!(sandbox.sh("$GATE repo list"), "");
    assert_contains(sandbox.try_sh("$GATE repo restore team/app").failure(), "nothing is restored");

    sandbox.sh("$GATE repo restore team/app --yes");
    assert_eq!((files(), sandbox.read("acl"), trashed(&sandbox)), (before, rules, String::new()));
    let actions: Vec<_> =
        events(&sandbox, "repository").iter().map(|event| event["action"].clone()).collect();
    assert_eq!(actions, ["rename", "delete", "restore"]);
}

#[test]
fn nothing_serves_the_trash_and_no_sweep_takes_it() {
    let sandbox = site();
    sandbox.repo("app.git");
    sandbox.sh("$GATE repo delete app --yes; $GATE repo create other");
    let path = trashed(&sandbox);

    for ending in ["info/refs?service=git-upload-pack", "info/refs", "HEAD", "objects/info/packs"] {
        let request = Request::get(&format!("/{path}/{ending}")).var("GIT_HTTP_EXPORT_ALL", "1");
        assert_eq!(sandbox.original_cgi(&request).status, 404);
        assert_eq!(sandbox.cgi(&request.login("alice", PASSWORD)).status, 404);
    }
    // A kill can leave it so.
    sandbox.sh(&format!("cd $ROOT/{path}; mv HEAD.deleted HEAD"));
    assert_eq!(status(&sandbox, &path), 404);
    sandbox.sshd(&["alice"]).try_sh("alice", &format!("git ls-remote $URL/{path}")).failure();
    sandbox.sh("$GATE repo restore app --yes");
    assert_eq!(status(&sandbox, "app"), 200);
}

#[test]
fn the_next_repository_of_the_name_inherits_nothing() {
    let sandbox = host(RULES, &format!("{}\ncache.dir = 'cache'", settings("90d")));
    sandbox.make_folder("cache");
    sandbox.cgi(&upload(b"waiting")).expect(200);
    sandbox.repo("first.git");
    sandbox.sh("$GATE repo rename first app --yes; ln -s app.git $ROOT/alias.git");
    sandbox.write("git/app.git/git-http-gate.acl", "read carol\n");
    sandbox.write_script("git/app.git/hooks/pre-receive", "exit 1");
    let stored = oid(b"stored");
    sandbox.write(format!("git/app.git/lfs/objects/{}/{}/{stored}", &stored[..2], &stored[2..4]), "stored");
    sandbox.cgi(&lock_request("bob", "file")).expect(201);
    let (site, id) = (sandbox.serve(&[]), sandbox.sh("git -C $ROOT/app.git rev-parse main"));
    run_as(&site, "carol", "git clone -q $URL/app.git").success();

    sandbox.sh("$GATE repo delete app --yes");
    run_as(&site, "alice", "git -C work push $URL/app.git main").success();

    run_as(&site, "alice", &format!("git -C work fetch $URL/app.git {id}")).failure();
    run_as(&site, "carol", "git ls-remote $URL/app.git").failure();
    assert_eq!([&b"waiting"[..], b"stored"].map(|content| sandbox.cgi(&download(content)).status), [404; 2]);
    assert_eq!(["first", "alias"].map(|name| status(&sandbox, name)), [404; 2]);
    sandbox.cgi(&lock_request("alice", "file")).expect(201);

    assert_contains(sandbox.try_sh("$GATE repo restore app --yes").failure(), "rename it first");
    sandbox.sh("$GATE repo rename app second --yes; $GATE repo create alias; $GATE repo restore app --yes");
    assert_contains(run_as(&site, "carol", "git ls-remote $URL/first.git").success(), &id);
    assert_eq!(run_as(&site, "alice", "git ls-remote $URL/alias").success(), "");
    assert_eq!(sandbox.cgi(&download(b"stored")).expect(200), "stored");
}

#[test]
fn a_deleted_name_does_not_lead_to_the_repository_that_had_it_before() {
    let sandbox = site();
    sandbox.repo("app.git");
    sandbox.sh("$GATE repo rename app shop --yes; $GATE repo create app; $GATE repo delete app --yes");
    assert_eq!(["app", "shop"].map(|name| status(&sandbox, name)), [404, 200]);
}

#[test]
fn a_repository_that_another_borrows_from_stays_even_if_that_is_in_the_trash() {
    let sandbox = site();
    sandbox.repo("app.git");
    sandbox.sh("git clone -q --bare --shared $ROOT/app.git $ROOT/forks/one.git");
    let refusal = |command: &str| sandbox.try_sh(&format!("$GATE repo {command} --yes")).failure();

    assert_contains(refusal("delete app"), "forks/one.git borrows its objects");
    // The trash is then in `forks`.
    sandbox.sh("chmod a-w $ROOT; $GATE repo delete forks/one --yes; chmod u+w $ROOT");
    for command in ["delete app", "rename app shop"] {
        assert_contains(refusal(command), "the deleted repository forks/one borrows its objects");
    }
    sandbox.sh("$GATE repo restore forks/one --yes; git -C $ROOT/forks/one.git fsck");
}

#[test]
fn a_deletion_that_fails_leaves_every_name() {
    let sandbox = site();
    sandbox.repo("first.git");
    sandbox
        .sh("$GATE repo rename first app --yes; cd $ROOT; ln -s app.git alias; touch .git-http-gate.trash-1");

    assert_contains(sandbox.try_sh("$GATE repo delete app --yes").failure(), "nothing is deleted");

    assert_eq!(["app", "first", "alias"].map(|name| status(&sandbox, name)), [200; 3]);
    assert_contains(sandbox.try_sh("$GATE repo delete other --yes").failure(), "there is no repository");
}

#[test]
fn a_push_under_way_ends_before_the_repository_goes() {
    let sandbox = site();
    let repo = sandbox.repo("app.git");
    repo.hook("pre-receive", "touch $SANDBOX/begun; until test -e $SANDBOX/go; do sleep 0.05; done");
    let site = sandbox.serve(&[]);
    let mut pusher = Process::spawn(&mut script_as(&site, "bob", "git -C work push $URL/app.git main:late"));
    wait_until("the hook runs", || sandbox.has("begun"));

    let mut delete = Process::spawn(&mut sandbox.gate_command(&["repo", "delete", "app", "--yes"]));
    delete.wait_for("say what goes", |delete| delete.stdout().contains("goes to the trash"));
    assert!(!holds_within(Duration::from_millis(300), || !repo.path.exists()));
    sandbox.write("go", "");
    pusher.finish().success();
    delete.finish().success();

    sandbox.sh("$GATE repo restore app --yes; git -C $ROOT/app.git fsck");
    assert_eq!(repo.id("late"), sandbox.sh("git -C work rev-parse main"));
}

#[test]
fn a_push_that_began_earlier_and_arrives_later_reaches_neither_repository() {
    let sandbox = site();
    let request = sandbox.repo("app.git").push_request("late", 10);
    let sshd = sandbox.sshd(&["bob"]);
    let mut ssh = Process::spawn(&mut sshd.script("bob", "exec $SSH git-receive-pack app.git"));
    ssh.wait_for("greet", |ssh| ssh.stdout().ends_with("0000"));

    sandbox.sh("$GATE repo delete app --yes; $GATE repo create app");
    ssh.feed(&request.body);
    ssh.close_stdin();

    assert_contains(ssh.finish().text(), "while this request was under way");
    assert_eq!(sandbox.sh("find $ROOT -name late"), "");
}

#[test]
fn the_trash_is_emptied_by_any_push_once_the_time_has_passed_and_never_without_the_key() {
    let sandbox = host(RULES, "export_all = true");
    sandbox.repo("team/old.git");
    sandbox.repo("app.git");
    let site = sandbox.serve(&[]);
    assert_contains(sandbox.sh("$GATE repo delete team/old --yes"), "until `repo purge`");
    sandbox.sh("cd $ROOT/.git-http-gate.trash-1; name=$(ls); mv $name 1-${name#*-}");
    push(&site, "main:refs/heads/one").success();
    assert_eq!(history(&sandbox, "team/old").len(), 1);

    configure(&sandbox, &settings("90d"));
    sandbox.sh("$GATE repo create young; $GATE repo delete young --yes");
    assert_contains(sandbox.try_sh("$GATE repo restore team/old --yes").failure(), "holds no repository");
    push(&site, "main:refs/heads/two").success();
    assert_eq!(trashed(&sandbox).lines().count(), 1);

    sandbox.sh("cd $ROOT/.git-http-gate.trash-1; name=$(ls); mv $name 1-${name#*-}");
    push(&site, "main:refs/heads/three").success();
    assert_eq!(sandbox.sh("ls -A $ROOT/.git-http-gate.trash-1"), "");
    let expired = events(&sandbox, "repository").into_iter().filter(|event| event["action"] == "expire");
    assert_eq!(Vec::from_iter(expired.map(|event| event["repository"].clone())), ["team/old", "young"]);
}
