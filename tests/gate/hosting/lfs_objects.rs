//! What a pusher may rely on: that its pointers have objects, and that those are on the disk.

use super::*;
use crate::common::lfs::*;

const ACL: &str = "repo *\n create alice\n force alice\n";
const REQUIRED: &str = "lfs.enabled = true\nlfs.require_objects = true";

fn upload(content: &[u8]) -> Request {
    let target = format!("/app.git/info/lfs/objects/{}/{}", oid(content), content.len());
    Request::new("PUT", &target).body(content).login("alice", PASSWORD)
}

fn offer(content: &[u8]) -> Request {
    let request = batch("app.git", "upload", &[(&oid(content), content.len() as i64)]);
    request.var("HTTP_HOST", "host").login("alice", PASSWORD)
}

/// A command that prints a pointer.
fn pointer(content: &[u8], size: usize) -> String {
    let oid = oid(content);
    format!(r"printf 'version https://git-lfs.github.com/spec/v1\noid sha256:{oid}\nsize {size}\n'")
}

fn push(sandbox: &Sandbox, repo: &Repo, branch: &str, pointer: &str) -> String {
    sandbox.cgi(&repo.push_request_with(branch, pointer).login("alice", PASSWORD)).text()
}

#[test]
fn a_pointer_is_refused_until_its_object_is_here_with_every_git_and_format() {
    at_once(Git::all(), |git| {
        let sandbox = host_with_git(git, ACL, REQUIRED);
        let flags = if git.has_reftable() { "--object-format=sha256 --ref-format=reftable" } else { "" };
        let repo = sandbox.empty_repo("app.git", &format!("--bare {flags}")).with_history();
        let refusal = "ng refs/heads/new the LFS object of data has not been uploaded";

        assert_contains(push(&sandbox, &repo, "new", &pointer(b"large", 5)), refusal);
        sandbox.cgi(&upload(b"large")).expect(200);
        assert_contains(push(&sandbox, &repo, "new", &pointer(b"large", 6)), refusal);

        assert_contains(push(&sandbox, &repo, "new", &pointer(b"large", 5)), "ok refs/heads/new");
        assert_contains(push(&sandbox, &repo, "empty", &pointer(b"", 0)), "ok refs/heads/empty");
    });
}

#[test]
fn a_pointer_that_was_taken_before_the_key_was_set_stops_no_later_push() {
    let sandbox = host(ACL, ENABLED);
    sandbox.empty_repo("app.git", "--bare");
    let site = sandbox.serve(&[]);
    let commit_and_push = |command: &str, file: &str| {
        let script =
            format!("cd work; {command} >{file}; git add .; git commit -qm more; git push $URL/app.git main");
        run_as(&site, "alice", &script)
    };
    commit_and_push(&pointer(b"lost", 4), "old.bin").success();

    configure(&sandbox, REQUIRED);

    commit_and_push("echo text", "notes").success();
    let refusal = commit_and_push(&pointer(b"other", 5), "new.bin").failure();
    assert_contains(&refusal, "new.bin");
    assert_lacks(&refusal, "old.bin");
}

/// A folder that cannot be read cannot be synced, though the files in it can be reached.
#[test]
fn nobody_hears_that_an_object_is_here_unless_its_folders_could_be_synced() {
    let sandbox = host(ACL, &format!("export_all = true\n{REQUIRED}"));
    let repo = sandbox.repo("app.git");
    sandbox.cgi(&upload(b"large")).expect(200);
    let id = oid(b"large");
    let over_ssh = |parts: &[&str]| converse(&sandbox, "alice", "upload", &packets(parts)).text();
    let ask = || over_ssh(&["batch\n", "|", &format!("{id} 5\n"), ""]);
    assert_lacks(sandbox.cgi(&offer(b"large")).expect(200), "href");
    assert_contains(ask(), "noop");

    repo.sh("chmod u-r lfs");

    assert_refused(&sandbox.cgi(&upload(b"large")), 500, "cannot be stored");
    assert_refused(&sandbox.cgi(&offer(b"large")), 500, "cannot be stored");
    assert_contains(ask(), "status 500");
    assert_contains(over_ssh(&[&format!("verify-object {id}\n"), "size=5\n", ""]), "status 500");
    assert_contains(push(&sandbox, &repo, "new", &pointer(b"large", 5)), "ng refs/heads/new");
    repo.sh("chmod u+r lfs");
}

#[test]
fn no_lock_is_granted_unless_the_name_of_its_folder_could_be_synced() {
    let sandbox = host(ACL, ENABLED);
    let repo = sandbox.repo("app.git");

    repo.sh("chmod u-r .");
    let reply = sandbox.cgi(&lock_request("alice", "a"));
    repo.sh("chmod u+r .");

    assert_refused(&reply, 500, "cannot be changed");
}
