//! `repo purge` and the LFS objects, with the real git-lfs.

use super::lfs::{assert_links_lead_to, commit_large_files, stored};
use super::*;
use crate::common::lfs::*;

const ACL: &str = "repo *\n create alice bob\n force alice bob\n";
const SETTINGS: &str = "export_all = true\nlfs.enabled = true";
const SET_ASIDE: &str = "git/app.git/lfs/objects/.git-http-gate.purged-1";

fn serve(sandbox: &Sandbox) -> Site<'_> {
    let site = sandbox.site(Front::Serve).start();
    assert_links_lead_to(sandbox, &format!("{}/app.git", site.url()));
    site
}

fn upload(user: &str, repo: &str, content: &[u8]) -> Request {
    let target = format!("/{repo}/info/lfs/objects/{}/{}", oid(content), content.len());
    Request::new("PUT", &target).body(content).login(user, PASSWORD)
}

fn is_served(sandbox: &Sandbox, content: &[u8]) -> bool {
    let download = Request::get(&format!("/app.git/info/lfs/objects/{}", oid(content)));
    sandbox.cgi(&download.login("bob", PASSWORD)).status == 200
}

fn let_a_day_pass(sandbox: &Sandbox) {
    sandbox.sh("find $ROOT/app.git/lfs -type f -exec touch -d '25 hours ago' {} +");
}

fn purge(sandbox: &Sandbox) {
    sandbox.sh("$GATE repo purge app --yes");
}

#[test]
fn a_purge_between_the_uploads_and_their_push_loses_nothing() {
    at_once([true, false], |over_ssh| {
        let sandbox = host(ACL, SETTINGS);
        sandbox.empty_repo("app.git", "--bare");
        commit_large_files(&sandbox);
        // git-lfs will be told that the first is here already. Nobody asks about the second.
        for content in [&b"x"[..], b"forgotten"] {
            sandbox.cgi(&upload("alice", "app.git", content)).expect(200);
        }
        let_a_day_pass(&sandbox);
        let (site, sshd) = (serve(&sandbox), sandbox.sshd(&["alice"]));
        let run = |script: &str| match over_ssh {
            true => sshd.try_sh("alice", &format!("cd work; {script}")).success(),
            false => run_as(&site, "alice", &format!("cd work; {script}")).success(),
        };
        run("git remote add origin $URL/app.git; git lfs push origin main");

        purge(&sandbox);
        assert!(!is_served(&sandbox, b"x"));
        run("git push --no-verify origin main");

        assert_eq!(stored(&sandbox, "$ROOT/app.git"), stored(&sandbox, "work/.git"));
        assert!(!sandbox.has(SET_ASIDE));
        run("git clone $URL/app.git ../copy; cmp big.bin ../copy/big.bin");
    });
}

#[test]
fn a_secret_of_a_minute_ago_is_not_served_after_a_purge_and_goes_with_a_push_a_day_later() {
    at_once(Git::all(), |git| {
        let sandbox = host_with_git(git, ACL, SETTINGS);
        sandbox.empty_repo("app.git", "--bare");
        commit_large_files(&sandbox);
        let site = serve(&sandbox);
        let run = |script: &str| run_as(&site, "alice", &format!("cd work; {script}")).success();
        run("git remote add origin $URL/app.git; git rm -q small.bin; git commit -qm less
            printf secret >key.bin; git add .; git commit -qm oops; git push origin main
            git reset -q --hard @~; git push --force origin main");
        assert!(is_served(&sandbox, b"secret"));

        purge(&sandbox);
        run("git commit -q --allow-empty -m soon; git push origin main");
        assert!(!is_served(&sandbox, b"secret") && sandbox.has(SET_ASIDE));
        let_a_day_pass(&sandbox);
        run("git commit -q --allow-empty -m later; git push origin main");

        assert_lacks(stored(&sandbox, "$ROOT/app.git"), &oid(b"secret"));
        assert!(is_served(&sandbox, b"x") && !sandbox.has(SET_ASIDE));
    });
}

#[test]
fn a_purge_removes_the_idle_uploads_that_wait_for_that_name_and_no_others() {
    let sandbox = host(ACL, SETTINGS);
    sandbox.cgi(&upload("alice", "app.git", b"idle")).expect(200);
    sandbox.cgi(&upload("alice", "other.git", b"other")).expect(200);
    sandbox.sh("find $ROOT/.git-http-gate.uploads-1 -exec touch -d '2 hours ago' {} +");
    sandbox.cgi(&upload("bob", "app.git", b"busy")).expect(200);
    sandbox.repo("app.git");

    purge(&sandbox);

    let waiting =
        "find $ROOT/.git-http-gate.uploads-1 -path '*/objects/*' -type f -exec grep -h . {} + | sort";
    assert_eq!(sandbox.sh(waiting), "busy\nother");
}
