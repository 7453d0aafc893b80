//! The power fails at seeded moments, while pushes are under way on every front.

use std::path::Path;
use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use fastrand::Rng;

use super::{Door, sandbox_that_syncs, site_on_drives};
use crate::harness::{Front, Git, Process, Sandbox, assert_contains, with_own_mounts};

const PUSHES_PER_FRONT: usize = 8;

#[derive(Clone)]
struct Push {
    repo: String,
    branch: String,
    id: String,
}

/// Pushes loose objects or a pack, to either kind of repository or to a new one.
fn push(door: &Door, client: &str, number: usize, rng: &mut Rng) -> Push {
    let branch = format!("{client}/{number}");
    let repo = rng.choice(["files", "files", "reftable", "reftable", &branch]).unwrap().to_owned();
    let files = rng.choice([1, 1, 20, 110]).unwrap();
    // Git's own maintenance can remove an empty folder under a push, which git then refuses.
    let push = format!("git push -q $URL/{repo}.git main:refs/heads/{branch}");
    let script = format!("cd {client}; commit {files}; {push} || {push}; git rev-parse main");
    Push { id: Process::spawn(&mut door.script(&script)).finish().success(), repo, branch }
}

#[track_caller]
fn assert_sound_and_holds(sandbox: &Sandbox, site: &Path, pushes: &[Push]) {
    // A repository that is still being made lies in a scratch folder, which nothing serves.
    let refs = sandbox.sh(&format!(
        r#"cd {}/git
        for repo in $(find * -name '.git-http-gate-*' -prune -o -name '*.git' -prune -print); do
            git --git-dir=$repo fsck --full --strict --no-dangling >&2
            git --git-dir=$repo for-each-ref --format="$repo %(refname) %(objectname)"
        done"#,
        site.display()
    ));
    let log = sandbox.read(site.join("log/audit.jsonl"));
    for Push { repo, branch, id } in pushes {
        assert_contains(&refs, &format!("{repo}.git refs/heads/{branch} {id}"));
        assert_contains(&log, id);
    }
}

#[test]
fn a_cut_among_pushes_leaves_sound_repositories_with_all_that_was_acknowledged() {
    with_own_mounts(|| {
        let sandbox = &sandbox_that_syncs(Git::newest());
        let drives = site_on_drives(sandbox);
        sandbox.sh("$GATE repo create files; git init -q --bare --ref-format=reftable $ROOT/reftable.git");
        drives.sync();
        let [cgi, fastcgi, serve] = Front::ONE_OF_EACH.map(|front| Door::http(sandbox, front));
        let doors = [("cgi", cgi), ("fastcgi", fastcgi), ("serve", serve), ("ssh", Door::ssh(sandbox))];
        let (acknowledged, mut rng) = (&Mutex::new(Vec::new()), Rng::with_seed(1));

        // The cuts are examined afterwards, so that many fall among the pushes.
        let mut cuts = Vec::new();
        thread::scope(|scope| {
            let clients = doors.each_ref().map(|(client, door)| {
                let mut rng = rng.fork();
                sandbox.sh(&format!("git init -q {client}"));
                scope.spawn(move || {
                    for number in 0..PUSHES_PER_FRONT {
                        let push = push(door, client, number, &mut rng);
                        acknowledged.lock().unwrap().push(push);
                    }
                })
            });
            for count in (2..doors.len() * PUSHES_PER_FRONT).step_by(3) {
                while acknowledged.lock().unwrap().len() < count
                    && !clients.iter().all(|one| one.is_finished())
                {
                    thread::sleep(Duration::from_millis(1));
                }
                thread::sleep(Duration::from_millis(rng.u64(..100)));
                let before = acknowledged.lock().unwrap().clone();
                cuts.push((drives.cut(), before));
            }
        });

        for (remains, before) in &cuts {
            assert_sound_and_holds(sandbox, &remains.folder, before);
        }
    });
}
