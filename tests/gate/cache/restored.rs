//! A pack file of the repository that changes under its name.

use super::*;

const DAMAGE: &str = "pack=$(echo objects/pack/*.pack); chmod u+w $pack; cp -p $pack ../sound
    printf damage | dd of=$pack bs=1 seek=20000 conv=notrunc 2>/dev/null";

fn packed_repo(sandbox: &Sandbox) -> Repo<'_> {
    let repo = heavy_repo(sandbox, "app.git", 50_000);
    repo.sh("git repack -adq");
    repo
}

#[test]
fn a_pack_made_from_a_damaged_file_is_not_sent_once_that_is_restored() {
    let restorations = ["cp ../sound $pack", "cp -p ../sound $pack", "mv ../sound $pack"];
    at_once(Git::all().iter().flat_map(|git| restorations.map(|how| (git, how))), |(git, restoration)| {
        let sandbox = Sandbox::with_git(git);
        let repo = packed_repo(&sandbox);
        let site = sandbox.serve(&[]);
        repo.sh(DAMAGE);
        site.try_sh("git clone -q $URL/app.git").failure();
        assert_eq!(cached_files(&sandbox, "tmp", ".pack").len(), 1);

        repo.sh(&format!("pack=$(echo objects/pack/*.pack); {restoration}"));

        site.sh("git clone -q $URL/app.git; git -C app fsck");
    });
}

#[test]
fn a_push_that_freshens_a_pack_file_leaves_the_cached_pack() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let watched = WatchedGit::install(&sandbox, "cache.dir = 'packs'");
        let repo = packed_repo(&sandbox).pushable();
        // The push sends a file again that the pack file holds.
        let (request, push) = (fetch_main(&repo), repo.push_request_with("again", "git show main:data"));
        let modified = || repo.sh("stat -c %Y objects/pack/*.pack");
        repo.sh("touch -d @1000 objects/pack/*.pack");
        let first = sandbox.cgi(&request).pack();

        assert_contains(sandbox.cgi(&push).text(), "ok refs/heads/again");
        assert_ne!(modified(), "1000");

        for _ in 0..2 {
            assert_eq!(watched.runs_in(|| assert!(sandbox.cgi(&request).pack() == first)), 0);
        }
    });
}

#[test]
fn a_thin_pack_is_checked_once_however_often_its_source_is_touched() {
    let sandbox = Sandbox::new();
    sandbox.write_script("logging-git", r#"echo "$*" >>"$SANDBOX/calls"; exec git "$@""#);
    sandbox.configure("git = 'logging-git'\ncache.dir = 'packs'");
    let repo = sandbox.empty_repo("app", "");
    repo.sh(&format!("seq 9000 >file; {SAVE}; seq 8999 >file; {SAVE}; git repack -adq"));
    let request = fetch(&repo, &repo.id("main"), &["thin-pack", &format!("have {}", repo.id("main~"))]);
    let calls = |name: &str| sandbox.read("calls").lines().filter(|line| line.contains(name)).count();

    for time in 1000..1003 {
        repo.sh(&format!("touch -d @{time} .git/objects/pack/*.pack"));
        assert!(sandbox.cgi(&request).pack().len() < 1000);
    }

    assert_eq!((calls("pack-objects --revs"), calls("unpack-objects")), (1, 1));
}
