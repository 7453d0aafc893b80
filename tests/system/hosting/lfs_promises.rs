//! The real git-lfs and `lfs.require_objects`, and locks on other spellings of a path.

use super::lfs::{assert_links_lead_to, commit_large_files};
use super::*;
use crate::common::lfs::*;

const ACL: &str = "repo *\n create alice\n force alice bob\n";
const SETTINGS: &str = "export_all = true\nlfs.enabled = true\nlfs.require_objects = true";

fn serve(sandbox: &Sandbox) -> Site<'_> {
    let site = sandbox.site(Front::Serve).start();
    assert_links_lead_to(sandbox, &format!("{}/app.git", site.url()));
    site
}

#[test]
fn a_push_without_its_objects_is_refused_by_name_and_the_advice_mends_it() {
    at_once([(true, true), (true, false), (false, true), (false, false)], |(over_ssh, is_new)| {
        let sandbox = host(ACL, SETTINGS);
        if !is_new {
            sandbox.empty_repo("app.git", "--bare");
        }
        commit_large_files(&sandbox);
        // A file counts although the last commit no longer has it.
        sandbox.sh("cd work; git rm -q small.bin; git commit -qm less");
        let (site, sshd) = (serve(&sandbox), sandbox.sshd(&["alice"]));
        let run = |script: &str| match over_ssh {
            true => sshd.try_sh("alice", &format!("cd work; {script}")),
            false => run_as(&site, "alice", &format!("cd work; {script}")),
        };

        let refusal = run("git remote add origin $URL/app.git; git push --no-verify origin main").failure();
        for part in
            ["object of big.bin has not", "object of small.bin has not", "git lfs push --all REMOTE BRANCH"]
        {
            assert_contains(&refusal, part);
        }
        assert_eq!(sandbox.has("git/app.git"), !is_new);

        run("git lfs push --all origin main; git push --no-verify origin main").success();
        run("echo more >more.bin; git add .; git commit -qm more; git push origin main").success();
        run("git clone $URL/app.git ../copy; cmp big.bin ../copy/big.bin; cmp more.bin ../copy/more.bin")
            .success();
    });
}

#[test]
fn a_lock_is_refused_on_another_spelling_of_a_path_that_someone_else_holds() {
    let sandbox = host(ACL, SETTINGS);
    sandbox.repo("app.git");
    // An earlier version granted both of the first two.
    let held = ["a.bin", "A.bin", "Art/Hero.bin"].into_iter().map(String::from);
    sandbox.write(
        "git/app.git/lfs/git-http-gate.locks",
        held_by("alice", held).replace("alice A.bin", "bob A.bin"),
    );
    let (site, sshd) = (serve(&sandbox), sandbox.sshd(&["bob"]));
    let in_work =
        |command: &str| format!("cd work; git config remote.origin.url $URL/app.git; git lfs {command}");
    let lfs = |user: &str, command: &str| run_as(&site, user, &in_work(command));

    assert_contains(lfs("bob", "lock art/hero.bin").failure(), "Art/Hero.bin is locked by alice");
    assert_contains(sshd.try_sh("bob", &in_work("lock ART/HERO.BIN")).failure(), "locked by alice");
    assert_refused(&sandbox.cgi(&lock_request("bob", r"Art\Hero.bin")), 409, "locked by alice");

    lfs("alice", "lock art/hero.bin").success();
    lfs("bob", "lock art/hero2.bin").success();
    lfs("bob", "unlock A.bin").success();
    assert_contains(lfs("bob", "locks --path a.bin").success(), "alice");
}
