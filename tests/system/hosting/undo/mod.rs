//! `push.keep`, `repo history`, `repo restore` and `repo delete`.

mod kept_tips;
mod power_cuts;
mod restore;
mod trash;

use serde_json::Value;

use super::*;

const RULES: &str = "repo **\n create alice bob\n force alice\n write bob\n";
/// Takes away every object that nothing holds on to, however young it is.
const GC: &str = "git -c gc.reflogExpire=1.second -c gc.reflogExpireUnreachable=1.second gc -q --prune=now";

fn settings(keep: &str) -> String {
    format!("export_all = true\naudit = 'audit.jsonl'\nlfs.enabled = true\npush.keep = '{keep}'")
}

fn site() -> Sandbox {
    host(RULES, &settings("90d"))
}

/// Each git, with each way to store refs and objects that it has.
fn formats() -> Vec<(&'static Git, &'static str)> {
    let plain = Git::all().iter().map(|git| (git, "--bare"));
    let with_reftable = Git::all().iter().filter(|git| git.has_reftable());
    plain
        .chain(with_reftable.map(|git| (git, "--bare --ref-format=reftable --object-format=sha256")))
        .collect()
}

/// What `repo history` lists, as `REF ID ACTION by USER`.
#[track_caller]
fn history(sandbox: &Sandbox, name: &str) -> Vec<String> {
    let listing = sandbox.gate(&["repo", "history", name]).success();
    listing.lines().map(|line| line.split_once(' ').unwrap().1.into()).collect()
}

/// Runs alice's `git push` in a mirror of `app.git`, which the first call makes.
#[track_caller]
fn push(site: &Site, arguments: &str) -> Output {
    let clone = "test -d mirror || git clone -q --bare $URL/app.git mirror";
    run_as(site, "alice", &format!("{clone}; git -C mirror push $URL/app.git {arguments}"))
}

fn has_object(repo: &Repo, id: &str) -> bool {
    repo.sh(&format!("git cat-file -e {id} && echo yes || echo no")) == "yes"
}
