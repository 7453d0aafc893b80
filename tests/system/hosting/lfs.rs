//! Git LFS with the real client.

use super::*;
use crate::common::lfs::*;

/// Commits two files to `work` through LFS: one that spans many buffers, and one of a single byte.
pub fn commit_large_files(sandbox: &Sandbox) {
    sandbox
        .sh("cd work; git lfs install; git lfs track '*.bin'; git config --global lfs.transfer.maxRetries 1
        head -c 2000000 /dev/urandom >big.bin; printf x >small.bin; git add .; git commit -qm files");
}

/// git-lfs follows a link wherever it leads, so this comes first: it must never reach another server.
#[track_caller]
pub fn assert_links_lead_to(sandbox: &Sandbox, repository_url: &str) {
    let objects = format!("{repository_url}/info/lfs/objects");
    let request = batch("", "upload", &[(&oid(b"probe"), 5)]);
    let reply = sandbox.sh(&format!(
        "curl -sS --cacert $SANDBOX/tls.pem -u alice:{PASSWORD} --json '{}' {objects}/batch",
        String::from_utf8(request.body).unwrap()
    ));
    assert_contains(reply, &format!("\"href\":\"{objects}/"));
}

#[track_caller]
fn start<'a>(sandbox: &'a Sandbox, front: Front, repository: &str) -> Site<'a> {
    let site = sandbox.site(front).start();
    assert_links_lead_to(sandbox, &format!("{}/{repository}", site.url()));
    site
}

/// Every file in an `lfs/objects` folder with its hash, one a line.
pub fn stored(sandbox: &Sandbox, git_folder: &str) -> String {
    sandbox.sh(&format!("cd {git_folder}; find lfs/objects -type f -exec sha256sum {{}} + | sort"))
}

#[test]
fn files_go_up_and_come_down_through_every_front_and_lie_in_git_lfs_layout() {
    at_once(Front::ALL, |front| {
        let sandbox = host(ACL, ENABLED);
        sandbox.empty_repo("my café+100%/app.git", "--bare");
        commit_large_files(&sandbox);
        let site = start(&sandbox, front, "my%20caf%C3%A9+100%25/app.git");
        let url = "$URL/my%20caf%C3%A9+100%25/app";

        run_as(&site, "alice", &format!("cd work; git remote add origin {url}.git; git push origin main"))
            .success();
        run_as(
            &site,
            "bob",
            &format!("git clone {url} copy; cmp work/big.bin copy/big.bin; git -C copy lfs fsck"),
        )
        .success();

        assert_eq!(stored(&sandbox, "$ROOT/my*/app.git"), stored(&sandbox, "work/.git"));
        assert_eq!(sandbox.sh("find $ROOT -name '.*'"), "");
    });
}

#[test]
fn git_lfs_itself_reads_the_stored_objects_from_disk() {
    let sandbox = host(ACL, ENABLED);
    sandbox.empty_repo("app.git", "--bare");
    commit_large_files(&sandbox);
    let site = start(&sandbox, Front::Serve, "app.git");

    run_as(&site, "alice", "git -C work push $URL/app.git main").success();

    sandbox.sh("git clone file://$ROOT/app.git copy; cmp work/big.bin copy/big.bin");
}

#[test]
fn the_acl_and_tokens_decide_who_uploads_and_downloads() {
    at_once([Front::ApacheCgid, Front::Nginx], |front| {
        let sandbox = host(ACL, ENABLED);
        sandbox.empty_repo("app.git", "--bare");
        sandbox.empty_repo("public.git", "--bare");
        commit_large_files(&sandbox);
        let site = start(&sandbox, front, "app.git");
        let token = |flags: &str| format!("x:{}", sandbox.sh(&format!("$GATE token create alice {flags}")));
        let lfs = |login: &str, command: &str| {
            site.try_sh(&format!(
                "cd work; git config remote.origin.url http://{login}@$HOST_PATH/app.git; git lfs {command}"
            ))
        };
        let read_only = token("--read-only");

        assert_contains(lfs("bob:secret", "push origin main").failure(), "not push to it");
        assert_contains(lfs("carol:secret", "push origin main").failure(), "repository not found");
        assert_contains(lfs(&read_only, "push origin main").failure(), "read-only");
        lfs(&token("--repo public"), "push origin main").failure();
        assert!(!sandbox.has("git/app.git/lfs"));
        lfs(&token("--repo app"), "push origin main").success();

        sandbox.sh("rm -r work/.git/lfs/objects");
        assert_contains(lfs("carol:secret", "fetch origin main").failure(), "repository not found");
        lfs(&read_only, "fetch origin main").success();
        assert_eq!(stored(&sandbox, "work/.git"), stored(&sandbox, "$ROOT/app.git"));

        // Here the password comes from a helper, which git-lfs asks only after a challenge.
        let helper = "!f() { echo username=alice; echo password=secret; }; f";
        let push =
            format!("GIT_TRACE=1 git -C work -c credential.helper='{helper}' push $URL/public.git main 2>&1");
        // With the manual's setting, it does not first send the files without one.
        site.sh("git config --global lfs.$URL.access basic");
        assert_eq!(site.sh(&push).matches("HTTP: PUT ").count(), 2);
        site.sh("git config --global --unset lfs.$URL.access");
        site.sh("git clone $URL/public.git; cmp work/big.bin public/big.bin");
    });
}

#[test]
fn credentials_in_an_extra_header_carry_files_both_ways_with_every_git_lfs() {
    for git in Git::all() {
        at_once(Front::ONE_OF_EACH, |front| {
            let sandbox = host_with_git(git, ACL, ENABLED);
            sandbox.empty_repo("app.git", "--bare");
            commit_large_files(&sandbox);
            let site = start(&sandbox, front, "app.git");

            site.sh(&format!(
                r#"bearer="Authorization: Bearer $($GATE token create alice)"
                basic="Authorization: Basic $(printf bob:{PASSWORD} | base64)"
                git -C work -c http.extraHeader="$bearer" push $URL/app.git main
                git -c http.extraHeader="$bearer" clone $URL/app.git one; cmp work/big.bin one/big.bin
                git -c http.extraHeader="$basic" clone $URL/app.git two; cmp work/big.bin two/big.bin"#
            ));
            assert_lacks(site.log(), "login failed");
        });
    }
}

#[test]
fn git_lfs_prints_that_lfs_is_not_enabled() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, "");
        let repo = sandbox.empty_repo("app.git", "--bare");
        commit_large_files(&sandbox);
        let site = sandbox.site(front).start();

        run_as(&site, "alice", "git -C work remote add origin $URL/app.git").success();

        for command in ["lfs push", "push"] {
            assert_contains(
                sandbox.try_sh(&format!("git -C work {command} origin main")).failure(),
                "LFS is not enabled",
            );
        }
        assert!(repo.refs().is_empty() && !sandbox.has("git/app.git/lfs"));
    });
}

#[test]
fn a_client_too_old_for_transfers_over_ssh_is_told_to_send_large_files_over_http() {
    let sandbox = host(ACL, &format!("export_all = true\n{ENABLED}"));
    sandbox.empty_repo("app.git", "--bare");
    commit_large_files(&sandbox);
    let (site, sshd) = (start(&sandbox, Front::Serve, "app.git"), sandbox.sshd(&["alice"]));
    // Without lfs.url, git-lfs guesses an HTTPS port, so only its question to sshd is played here.
    let question = sshd.try_sh("alice", "$SSH git-lfs-authenticate app.git upload");
    assert_contains(question.failure(), "set lfs.url");

    run_as(&site, "alice", "git -C work config lfs.url $URL/app.git/info/lfs").success();
    sshd.sh("alice", "cd work; git remote add origin $HOST:app.git; git push origin main");

    assert_eq!(stored(&sandbox, "$ROOT/app.git"), stored(&sandbox, "work/.git"));
}
