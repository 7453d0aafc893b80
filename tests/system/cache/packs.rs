//! What a kept pack depends on, and what it does not.

use crate::common::cache::*;
use crate::harness::*;

const COMMIT: &str = "git commit-tree -p main -m $(date +%N) 'main^{tree}'";

#[test]
fn every_front_protocol_and_version_of_git_shares_one_pack_while_other_branches_move() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "root = 'git'\ncache.dir = 'packs'");
    let repo = heavy_repo(&sandbox, "app.git", 300_000).with_branches(1);
    repo.sh("git pack-refs --all; touch git-daemon-export-ok");
    let sites = [Front::Nginx, Front::ApacheCgi, Front::Serve].map(|front| sandbox.site(front).start());
    let sshd = sandbox.sshd(&["alice"]);
    let mut made = None;

    for (client, version) in Git::all().iter().flat_map(|client| [(client, 0), (client, 2)]) {
        let clone = format!(
            "rm -rf app; GIT_EXEC_PATH={0} {0}/git -c protocol.version={version} clone --depth 1 $URL/app.git
            git -C app fsck; git -C app rev-parse HEAD",
            client.exec_path.display()
        );
        for door in 0..=sites.len() {
            let tip = sites.get(door).map_or_else(|| sshd.sh("alice", &clone), |site| site.sh(&clone));
            assert_eq!(tip, repo.id("main"));
            let [pack] = &cached_files(&sandbox, "packs", ".pack")[..] else {
                panic!("{client:?}: not one pack")
            };
            let modified = pack.metadata().unwrap().modified().unwrap();
            assert_eq!(*made.get_or_insert(modified), modified, "{client:?} had it made again");
            repo.sh(&format!(
                "git update-ref -d refs/heads/topic-0; git push -qf . $({COMMIT}):refs/heads/other"
            ));
        }
    }
    assert_eq!(git.copies(), 0);
}

#[test]
fn cgi_and_ssh_keep_nothing_unless_the_folder_is_named() {
    let sandbox = Sandbox::new();
    sandbox.configure("root = 'git'");
    let repo = sandbox.repo("app.git");
    repo.sh("touch git-daemon-export-ok");

    sandbox.cgi(&fetch_main(&repo)).pack();
    sandbox.sshd(&["alice"]).sh("alice", "git clone -q $URL/app.git");

    assert_eq!(sandbox.sh("ls -A ../tmp"), "");
}

#[test]
fn an_ssh_session_negotiates_and_fetches_more_than_once() {
    let sandbox = Sandbox::new();
    sandbox.configure("root = 'git'\ncache.dir = 'packs'");
    let repo = sandbox.repo("app.git");
    repo.sh("touch git-daemon-export-ok");
    let sshd = sandbox.sshd(&["alice"]);

    for version in [0, 2] {
        let git = format!("git -c protocol.version={version}");
        sshd.sh("alice", &format!("rm -rf app; {git} clone -q $URL/app.git"));
        // Git comes back for a tag of a commit that it has.
        repo.sh(&format!(
            "git tag -a -m old old-{version} main~; git update-ref refs/heads/main $({COMMIT})"
        ));
        let fetched =
            sshd.sh("alice", &format!("cd app; {git} pull -q; git fsck; git rev-parse HEAD; git tag"));
        assert_contains(&fetched, &repo.id("main"));
        assert_contains(&fetched, &format!("old-{version}"));
    }
    assert_ne!(cached_files(&sandbox, "packs", ".pack").len(), 0);
}

#[test]
fn a_kept_pack_that_goes_out_over_ssh_is_in_the_audit_log() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "root = 'git'\ncache.dir = 'packs'\naudit = 'audit.jsonl'");
    sandbox.repo("app.git").sh("touch git-daemon-export-ok");

    sandbox.sshd(&["alice"]).sh("alice", "git clone -q $URL/app.git one; git clone -q $URL/app.git two");

    assert_eq!(git.runs(), 1);
    wait_until("both are on record", || sandbox.read("audit.jsonl").matches(r#""fetch""#).count() == 2);
    assert_lacks(sandbox.read("audit.jsonl"), r#""cut""#);
}
