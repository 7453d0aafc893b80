//! Shallow packs that are copied from that of a neighbouring commit.

use super::*;

/// Returns whether the pack was a copy.
#[track_caller]
fn check(sandbox: &Sandbox, git: &WatchedGit, repo: &Repo, want: &str, arguments: &[&str]) -> bool {
    let request = fetch(repo, &repo.id(want), &[arguments, &["include-tag", "thin-pack"]].concat());
    let (copies, runs) = (git.copies(), git.runs());
    let (ours, gits) = (sandbox.cgi(&request).pack(), sandbox.original_cgi(&request).pack());
    assert_eq!(objects_in(sandbox, repo, &ours), objects_in(sandbox, repo, &gits));
    assert!(ours.len() * 10 <= gits.len() * 11, "{} bytes for git's {}", ours.len(), gits.len());
    git.copies() == copies + 1 && git.runs() == runs + 1
}

#[test]
fn a_neighbouring_commit_is_copied_with_exactly_gits_objects() {
    at_once(Git::all(), |version| {
        let sandbox = Sandbox::with_git(version);
        let git = WatchedGit::install(&sandbox, "cache.dir = 'packs'");
        let repo = project(&sandbox, "");
        let is_copied = |want, depth| check(&sandbox, &git, &repo, want, &[depth]);
        assert!(!is_copied("main", "deepen 1"));

        repo.sh(&format!("echo more >>file-aa; git rm -q file-ab; {SAVE}; git tag -a -m one one"));
        assert!(is_copied("main", "deepen 1"));
        assert!(is_copied("one", "deepen 1"));
        repo.sh(&format!("echo new >new; {SAVE}; git repack -adq; git multi-pack-index write"));
        assert!(is_copied("main", "deepen 2"));
        repo.sh("git replace main main~2");
        assert!(is_copied("main", "deepen 1"), "a fetch takes no notice of replacements");
        assert_eq!(sandbox.sh("ls -A ../tmp"), "");
    });
}

#[test]
fn git_makes_the_pack_by_itself_where_copying_does_not_pay() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "cache.dir = 'packs'");
    let repo = project(&sandbox, "");
    let is_copied = |want, arguments: &[&str]| check(&sandbox, &git, &repo, want, arguments);
    is_copied("main", &["deepen 1"]);

    assert!(!is_copied("main", &["deepen 1", "filter blob:limit=1m"]));
    assert!(!is_copied("main", &[]));
    repo.sh(&format!("git checkout -q -b far; sed -i 1d file-*; {SAVE}; git checkout -q main"));
    assert!(!is_copied("far", &["deepen 1"]));
    assert_eq!(git.copies(), 0, "none was even tried");

    // Git stores one of these as a delta, where a copy would hold both in full.
    repo.sh(&format!("cat file-a* >big; (cat big; echo) >bigger; {SAVE}"));
    assert!(!is_copied("main", &["deepen 1"]));

    for branch in ["far", "main"] {
        repo.sh(&format!("git checkout -q {branch}; echo {branch} >new; {SAVE}"));
        assert!(is_copied(branch, &["deepen 1"]), "each branch has a base now");
    }
    let tiny = sandbox.repo("tiny.git");
    assert!(!["main~", "main"].iter().any(|want| check(&sandbox, &git, &tiny, want, &["deepen 1"])));
}

#[test]
fn a_damaged_base_costs_a_miss_and_a_purged_object_is_not_copied() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "cache.dir = 'packs'");
    let repo = project(&sandbox, "");
    let next_is_copied = || {
        repo.sh(&format!("date +%N >new; {SAVE}"));
        check(&sandbox, &git, &repo, "main", &["deepen 1"])
    };
    let damage = |files: &str| {
        sandbox.sh(&format!(
            "for file in ../packs/*/{files}; do printf damage | dd of=$file bs=1 seek=2000 conv=notrunc; done"
        ))
    };
    assert_eq!([next_is_copied(), next_is_copied()], [false, true]);
    damage("*.index");
    assert!(next_is_copied());
    damage("*.pack");
    assert_eq!([next_is_copied(), next_is_copied()], [false, true]);

    repo.sh(&format!(
        "echo other >other; {SAVE}; rm -f .git/objects/$(git rev-parse main~2:new | sed 's|..|&/|')"
    ));
    let purged = sandbox.cgi(&fetch(&repo, &repo.id("main~2"), &["deepen 1"]));
    assert!(!purged.body.ends_with(pkt::FLUSH), "{purged:?}");
}

#[test]
fn a_base_that_is_made_again_after_a_repack_serves_again() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "cache.dir = 'packs'");
    let repo = project(&sandbox, "");
    let is_copied = |want| check(&sandbox, &git, &repo, want, &["deepen 1"]);
    repo.sh(&format!("git tag base; for n in 1 2; do echo $n >new; {SAVE}; done"));
    assert_eq!([is_copied("base"), is_copied("main~")], [false, true]);

    repo.sh("git -c pack.compression=1 repack -adqF");

    assert_eq!([is_copied("base"), is_copied("main")], [false, true]);
}
