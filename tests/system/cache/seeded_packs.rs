//! A repository changes at random, and each pack holds the objects that uncached git would send.

use fastrand::Rng;

use crate::common::cache::*;
use crate::harness::*;

/// `$N` is a number that was not used before, `$A` a commit that there has been, and `$T` one of three tags.
const CHANGES: [&str; 16] = [
    "echo $N >>file-aa; git add -A; git commit -qm $N",
    "git mv $(ls file-* | tail -n 1) moved-$N; git rm -q $(ls file-* | tail -n 1); git commit -qm $N",
    "git update-ref refs/heads/side $(git commit-tree -p $A -m $N 'main^{tree}')",
    "git update-ref -d refs/heads/side",
    "git tag -f -a -m $N $T $A",
    "git tag -f -a -m $N $T main",
    "git tag -f -a -m $N nested $T",
    "git tag -f -a -m $N deep/blob main:file-ab",
    "git tag -d $(git tag | head -n 1)",
    "git update-ref refs/held $(git rev-parse $T); git symbolic-ref refs/tags/alias refs/held",
    "git pack-refs --all",
    "git reflog expire --expire=now --all; git -c gc.cruftPacks=false gc -q --prune=now",
    "git commit-graph write --reachable; git update-ref -d refs/heads/side; git reflog expire --expire=now --all; git prune",
    "mkdir -p .git/info; if [ -s .git/info/grafts ]; then : >.git/info/grafts; else git rev-parse main >.git/info/grafts; fi",
    "if [ -e .git/shallow ]; then rm .git/shallow; else git rev-parse main >.git/shallow; fi",
    "git replace -f --graft $A",
];

#[test]
fn packs_hold_gits_objects_while_a_repository_of_files_changes() {
    interleave(Git::all().last().unwrap(), "", 1);
}

#[test]
fn packs_hold_gits_objects_while_a_repository_of_the_newest_format_changes() {
    let refs = if Git::newest().has_reftable() { "--ref-format=reftable" } else { "" };
    interleave(Git::newest(), &format!("--object-format=sha256 {refs}"), 2);
}

/// `GATE_TEST_SEED` tries other changes.
fn interleave(version: &'static Git, init_flags: &str, seed: u64) {
    let seed = std::env::var("GATE_TEST_SEED").map_or(seed, |seed| seed.parse().unwrap());
    let mut random = Rng::with_seed(seed);
    let sandbox = Sandbox::with_git(version);
    let git = WatchedGit::install(&sandbox, "cache.dir = 'packs'");
    let repo = project(&sandbox, init_flags);
    // Every commit that there has been, with the latest last.
    let mut commits = vec![repo.id("main~"), repo.id("main")];
    let format = pkt::line(format!("object-format={}\n", repo.sh("git rev-parse --show-object-format")));
    let gate = sandbox.fastcgi(&[]);
    let (mut asked, mut hits) = (Vec::<Request>::new(), 0);

    let mut changes = [&CHANGES[..], &CHANGES[..8], &CHANGES[11..15]].concat();
    random.shuffle(&mut changes);
    for (step, change) in changes.into_iter().enumerate() {
        let (commit, tag) = (random.choice(&commits).unwrap(), random.usize(..3));
        // A change fails if what it needs is gone, which is as good as any other.
        let tips = repo.sh(&format!(
            "N={step} A={commit} T=tag-{tag}; ({change}) >/dev/null 2>&1 || true
            git for-each-ref --format='%(objectname)' refs/heads"
        ));
        for tip in tips.lines() {
            commits.retain(|other| other != tip);
            commits.push(tip.into());
        }

        let want = format!("want {}", commits[commits.len() - 1 - random.usize(..2)]);
        let have = format!("have {}", random.choice(&commits).unwrap());
        let kinds = [&["deepen 1"][..], &["deepen 1"], &["deepen 2"], &[], &[&have], &["filter blob:none"]];
        let arguments = ["no-progress", "ofs-delta", "thin-pack", "include-tag", &want];
        let arguments = [&arguments, kinds[step % kinds.len()], &["done"]].concat();
        let body = [format.clone(), pkt::command("fetch", &arguments)].concat();
        asked.push(Request::rpc(&repo.name, "git-upload-pack", body).v2());

        // The latest are the likeliest to have a pack that this change has made wrong.
        for request in asked.iter().rev().take(3).chain(random.choice(&asked)) {
            let runs = git.runs();
            let reply = if random.bool() { gate.call(request) } else { sandbox.cgi(request) };
            let objects = |reply: &Reply| {
                let pack = pkt::band(&reply.body, 1);
                reply.body.ends_with(pkt::FLUSH).then(|| objects_in(&sandbox, &repo, &pack))
            };
            let (ours, gits) = (objects(&reply), objects(&sandbox.original_cgi(request)));
            assert!(ours == gits, "seed {seed}, step {step}: {request:?} got {reply:?} after {change}");
            hits += usize::from(ours.is_some() && git.runs() == runs);
        }
    }
    assert!(hits > 10 && git.copies() > 3, "only {hits} hits and {} copies", git.copies());
}
