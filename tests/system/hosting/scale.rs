//! What the gate does for a push or an upload does not multiply with its refs, commits or objects.

use std::collections::BTreeSet;
use std::time::Instant;

use super::*;
use crate::common::lfs::{ENABLED, held_by, oid};

const ACL: &str = "repo *\n create alice\n force alice\n write bob\n protect release/* by alice\n";
/// Notes each start of git, and what `cat-file --batch` is asked for.
const COUNTING_GIT: &str = r#"echo "$*" >>"$SANDBOX/runs"
case "$*" in *'cat-file --batch') tee -a "$SANDBOX/asked" | git "$@" ;; *) exec git "$@" ;; esac"#;

fn counting_host(git: &'static Git, settings: &str) -> Sandbox {
    let sandbox = host_with_git(git, ACL, &format!("git = 'counting-git'\n{settings}"));
    sandbox.write_script("counting-git", COUNTING_GIT);
    for file in ["runs", "asked"] {
        sandbox.write(file, "");
    }
    sandbox
}

/// Returns how many gits the gate and its guard start for a script that must succeed.
fn runs_in(sandbox: &Sandbox, site: &Site, user: &str, script: &str) -> usize {
    sandbox.write("runs", "");
    run_as(site, user, script).success();
    sandbox.read("runs").lines().count()
}

fn create_tags(prefix: &str, count: usize) -> String {
    format!("seq -f 'create refs/tags/{prefix}%g main' {count} | git update-ref --stdin")
}

#[test]
fn many_new_tags_take_no_more_gits_than_one() {
    at_once(["files", "reftable"], |format| {
        let sandbox = counting_host(Git::newest(), "audit = 'audit'\npush.keep = '7d'");
        let repo = sandbox.empty_repo("app.git", &format!("--bare --ref-format={format}")).with_history();
        repo.sh("git symbolic-ref refs/heads/unborn refs/heads/release/1; git clone -q . $HOME/app");
        let site = sandbox.serve(&[]);
        let push = |prefix, count| {
            let script = format!("cd app; {}; git push -q --tags $URL/app.git", create_tags(prefix, count));
            runs_in(&sandbox, &site, "bob", &script)
        };

        assert_eq!(push("one", 1), push("many", 200));
        assert_eq!(repo.refs().matches("refs/tags/many").count(), 200);
    });
}

#[test]
fn a_symbolic_ref_without_a_target_is_found_anywhere_in_a_reftable() {
    let gits = Git::all().iter().filter(|git| git.has_reftable());
    let cases = gits.flat_map(|git| [(git, "sha1", 256), (git, "sha256", 4096)]);
    at_once(cases, |(git, hash, block_size)| {
        let sandbox = counting_host(git, "");
        let flags = format!("--bare --ref-format=reftable --object-format={hash}");
        let repo = sandbox.empty_repo("app.git", &flags).with_history();
        repo.sh(&format!(
            "git clone -q . $HOME/app; git config reftable.blockSize {block_size}; git config core.logAllRefUpdates always
            {}
            for name in heads/a tags/t1500x zebra/a; do git symbolic-ref refs/$name refs/heads/release/1; done
            git pack-refs --all; git symbolic-ref refs/heads/later refs/heads/release/1",
            create_tags("t", 2000)
        ));
        let site = sandbox.serve(&[]);
        let push = |name: &str| format!("git -C app push $URL/app.git main:refs/{name}");

        for name in ["heads/a", "tags/t1500x", "zebra/a", "heads/later"] {
            assert_contains(run_as(&site, "bob", &push(name)).failure(), "protected");
        }
        assert_lacks(repo.refs(), "release/1");
        runs_in(&sandbox, &site, "bob", &push("heads/new"));
        assert_lacks(sandbox.read("runs"), "symbolic-ref");
    });
}

#[test]
fn keeping_tips_adds_no_git_to_a_fast_forward_that_is_checked_anyway() {
    let runs = ["", "push.keep = '7d'"].map(|settings| {
        let sandbox = counting_host(Git::newest(), settings);
        sandbox.repo("app.git").sh("git clone -q . $HOME/app");
        let script = "cd app; git commit -q --allow-empty -m more; git push -q $URL/app.git main";
        runs_in(&sandbox, &sandbox.serve(&[]), "bob", script)
    });
    assert_eq!(runs[0], runs[1]);
}

#[test]
fn under_a_lock_each_tree_is_read_once_and_a_change_is_found_in_a_large_folder() {
    let sandbox = counting_host(Git::newest(), ENABLED);
    sandbox.empty_repo("app.git", "--bare");
    let site = sandbox.serve(&[]);
    let push = "git add -A; git commit -qm more; git push $URL/app.git main";
    let fill = "mkdir art; seq 4000 | split -l 1 -a 4 -d - art/file-";
    run_as(&site, "bob", &format!("cd work; git config gc.auto 0; {fill}; {push}")).success();
    let locked = ["art/file-0000", "art/file-1771", "art/file-3999"];
    sandbox
        .write("git/app.git/lfs/git-http-gate.locks", held_by("alice", locked.map(Into::into).into_iter()));

    let commits = "for n in $(seq 20); do echo >>art/file-0001; git commit -qam $n; done; echo >art/new";
    run_as(&site, "bob", &format!("cd work; {commits}; {push}")).success();
    assert_eq!(sandbox.read("asked").lines().count(), 2 * 22, "two folders of 21 commits and their parent");

    let output = run_as(&site, "bob", &format!("cd work; echo | tee {}; {push}", locked.join(" ")));
    locked.iter().for_each(|path| assert_contains(output.failure(), &format!("{path} is locked by alice")));
}

fn upload(repo: &str, content: &[u8]) -> Request {
    let target = format!("/{repo}/info/lfs/objects/{}/{}", oid(content), content.len());
    Request::new("PUT", &target).body(content).login("alice", PASSWORD)
}

#[test]
fn a_stream_of_uploads_is_counted_once_a_second_and_stops_at_the_very_limit() {
    let cases = [
        ("app.git", " limit repo 1000\n", "", "app.git"),
        ("new.git", " limit repo 1000\n", "", ".git-http-gate.uploads-1/*"),
        ("new.git", "", "limits.push_size = '1000B'", ".git-http-gate.uploads-1/*"),
    ];
    at_once(cases, |(name, limit, settings, folder)| {
        let sandbox = host(&format!("{ACL}{limit}"), &format!("{ENABLED}\n{settings}"));
        sandbox.empty_repo("app.git", "--bare");
        let gates = [sandbox.fastcgi(&[]), sandbox.fastcgi(&[])];
        let status = |number: u8| gates[usize::from(number % 2)].call(&upload(name, &[number; 25])).status;
        assert_eq!(status(0), 200);

        let (start, mut times_of_counts) = (Instant::now(), BTreeSet::new());
        for number in 1..40 {
            assert_eq!(status(number), 200);
            let total = format!("sed -n '2s/ .*//p' $ROOT/{folder}/git-http-gate.total");
            times_of_counts.insert(sandbox.sh(&total));
        }
        assert!(times_of_counts.len() as u64 <= start.elapsed().as_secs() + 2, "{times_of_counts:?}");
        assert_eq!(status(40), 413);
    });
}

#[test]
fn an_upload_counts_the_push_just_before_it_and_soon_what_came_around_the_gate() {
    let sandbox = host(&format!("{ACL} limit repo 100KiB\n"), ENABLED);
    let repo = sandbox.repo("app.git");
    let push = repo.push_request("topic", 60_000).login("alice", PASSWORD);
    let gate = sandbox.fastcgi(&[]);

    gate.call(&upload("app.git", b"first")).expect(200);
    assert_contains(gate.call(&push).text(), "ok refs/heads/topic");
    gate.call(&upload("app.git", &[1; 60_000])).expect(413);

    repo.sh("head -c 60000 /dev/urandom | git hash-object -w --stdin");
    let mut number = 0_u32;
    wait_until("the object is counted", || {
        number += 1;
        gate.call(&upload("app.git", &number.to_le_bytes())).status == 413
    });
}
