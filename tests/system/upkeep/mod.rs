//! Upkeep: when it runs, what it leaves alone, and that it loses nothing.

mod after_pushes;
mod beside_others;
mod cut_short;
mod on_demand;
mod setup;

use crate::harness::{Git, Repo, Site};
use setup::GROW;

fn every_git() -> impl Iterator<Item = &'static Git> {
    Git::all().iter().chain([Git::oldest()])
}

/// Pushes `commits` new ones to `branch`. Fewer than 34 arrive as loose objects.
fn push(site: &Site, commits: u32, branch: &str) {
    site.sh(&format!("{GROW} cd work; grow {commits} {branch}; git push -q $URL/app.git {branch}"));
}

/// Gives `repo` a pack with a commit that no ref has led to for a year, and returns its id.
fn forgotten_commit(repo: &Repo) -> String {
    repo.sh(&format!(
        "{GROW} grow 40 forgotten; git rev-parse forgotten; git update-ref -d refs/heads/forgotten
        touch -d '1 year ago' objects/pack/*.pack"
    ))
}

fn has_object(repo: &Repo, id: &str) -> bool {
    repo.sh(&format!("git cat-file -e {id} && echo yes || echo no")) == "yes"
}

#[track_caller]
fn assert_sound(repo: &Repo) {
    repo.sh("git fsck --full --no-dangling && git commit-graph verify --no-progress");
    assert_eq!(repo.sh("find . -name '*.lock' -o -name 'tmp_*' -o -name '.tmp-*' -o -name gc.pid"), "");
}
