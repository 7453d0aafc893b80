//! The power fails just after an acknowledgement, when no other work can have synced the disk by chance.

use std::path::Path;

use super::{CONFIG, Door, sandbox_that_syncs, site_on_drives};
use crate::harness::{Drives, Front, Git, Process, Sandbox, assert_contains, assert_lacks, with_own_mounts};

/// Prints all that a site stores, and whatever git finds wrong with it. It leaves out locks, scratch
/// folders and the spare copies of early uploads, whose removal need not be saved.
const SURVEY: &str = r#"
exec 2>&1; set +e
stored() {
    find git state log \( -name '.git-http-gate-*' -o -name '*.lock' -o -name gc.pid \
        -o -name '.git-http-gate.uploads-*' \) -prune -o "$@" | sort
}
for repo in $(stored -name HEAD -type f ! -path '*/logs/*' -printf '%h\n'); do
    echo "== $repo"
    git --git-dir=$repo for-each-ref
    git --git-dir=$repo fsck --full --strict --no-dangling || echo "$repo is damaged"
done
stored -type l -printf '%p -> %l\n'
stored \( -name objects ! -path '*/lfs/*' -o -name refs -o -name 'packed-refs*' -o -name reftable \) -prune \
    -o -type f -exec sha256sum {} +
"#;

struct Story<'a> {
    sandbox: &'a Sandbox,
    door: Door<'a>,
    drives: Drives<'a>,
    /// The survey of the site after the last step.
    stored: String,
}

impl<'a> Story<'a> {
    fn new(sandbox: &'a Sandbox, open: impl FnOnce(&'a Sandbox) -> Door<'a>) -> Self {
        let drives = site_on_drives(sandbox);
        sandbox.sh("git init -q work");
        let mut story = Self { sandbox, door: open(sandbox), drives, stored: String::new() };
        story.stored = story.survey(&sandbox.path(""));
        story
    }

    /// Runs a script in a client's repository. It must succeed, and change what the site stores.
    #[track_caller]
    fn act(&mut self, script: &str) {
        Process::spawn(&mut self.door.script(&format!("cd work; {script}"))).finish().success();
        let stored = self.survey(&self.sandbox.path(""));
        assert_ne!(stored, self.stored, "`{script}` changed nothing");
        assert_lacks(&stored, "is damaged");
        self.stored = stored;
    }

    #[track_caller]
    fn survives(&mut self, script: &str) {
        self.act(script);
        self.assert_a_cut_loses_nothing(script);
    }

    /// Git's unsynced files do most harm some seconds later, once their names are saved without their content.
    #[track_caller]
    fn survives_a_later_cut_too(&self) {
        self.drives.commit_journals();
        self.assert_a_cut_loses_nothing("a commit of the journal");
    }

    #[track_caller]
    fn assert_a_cut_loses_nothing(&self, after: &str) {
        let (stored, left) = (&self.stored, self.survey_after_a_cut());
        let only_in = |one: &str, other: &str| {
            one.lines().filter(|line| !other.contains(line)).collect::<Vec<_>>().join("\n")
        };
        let (lost, gained) = (only_in(stored, &left), only_in(&left, stored));
        assert!(left == *stored, "a cut after `{after}` took away:\n{lost}\nand brought:\n{gained}");
    }

    fn survey_after_a_cut(&self) -> String {
        self.survey(&self.drives.cut().folder)
    }

    fn survey(&self, site: &Path) -> String {
        self.sandbox.sh(&format!("cd {}\n{SURVEY}", site.display()))
    }

    #[track_caller]
    fn pushes_survive(&mut self) {
        self.survives("commit 1; git push -q $URL/team/new/app.git main");
        self.survives("commit 1; git push -q $URL/team/new/app.git main main:refs/heads/in/new/folders");
        self.survives("commit 110; git push -q $URL/team/new/app.git main");
        self.survives("git push -q $URL/team/new/app.git :in/new/folders");
        self.survives_a_later_cut_too();
    }
}

fn tell(git: &'static Git, open: fn(&Sandbox) -> Door, story: impl FnOnce(&mut Story)) {
    let sandbox = sandbox_that_syncs(git);
    story(&mut Story::new(&sandbox, open));
}

fn serve(sandbox: &Sandbox) -> Door<'_> {
    Door::http(sandbox, Front::Serve)
}

#[test]
fn pushes_survive_through_cgi_fastcgi_and_ssh() {
    with_own_mounts(|| {
        tell(Git::newest(), |sandbox| Door::http(sandbox, Front::ApacheCgid), |story| story.pushes_survive());
        tell(Git::newest(), |sandbox| Door::http(sandbox, Front::Nginx), |story| story.pushes_survive());
        tell(Git::newest(), |sandbox| Door::ssh(sandbox), |story| story.pushes_survive());
    });
}

#[test]
fn pushes_survive_through_serve_with_every_git() {
    with_own_mounts(|| Git::all().iter().for_each(|git| tell(git, serve, |story| story.pushes_survive())));
}

#[test]
fn pushes_survive_with_reftable_and_sha_256() {
    with_own_mounts(|| {
        tell(Git::newest(), serve, |story| {
            story.sandbox.sh("rm -rf work; git init -q --object-format=sha256 work");
            story.sandbox.write("home/.gitconfig", "[init]\ndefaultRefFormat = reftable\n");
            story.pushes_survive();
            assert!(story.sandbox.has("git/team/new/app.git/reftable"));
        });
    });
}

#[test]
fn with_core_fsync_none_a_cut_loses_the_push_and_a_later_one_damages_the_repository() {
    with_own_mounts(|| {
        tell(Git::newest(), serve, |story| {
            story.survives("commit 1; git push -q $URL/app.git main");
            story.sandbox.write("home/.gitconfig", "[core]\nfsync = none\n");
            // A `sync` by any other program on this machine saves one push, so there are several tries.
            let is_lost = (0..5).any(|_| {
                story.act("commit 1; git push -q $URL/app.git main");
                let pushed = story.sandbox.sh("git -C work rev-parse main");
                let at_once = story.survey_after_a_cut();
                story.drives.commit_journals();
                !at_once.contains(&pushed) && story.survey_after_a_cut().contains("app.git is damaged")
            });
            assert!(is_lost, "these cuts cannot show a loss");
        });
    });
}

#[test]
fn a_repository_survives_its_creation_packing_and_rename() {
    with_own_mounts(|| {
        tell(Git::newest(), serve, |story| {
            story.survives("$GATE repo create team/app");
            // Git is to repack before a push ends, once there are two packs. It packs refs only if there are many.
            let settings = "[gc]\nautoPackLimit = 1\nautoDetach = false\n\
                [maintenance]\nstrategy = gc\nautoDetach = false\n";
            story.sandbox.write("home/.gitconfig", settings);
            story.survives(
                "commit 110; seq -f v%g 20 | xargs -n1 git tag; git push -q --tags $URL/team/app.git main",
            );
            story.survives("commit 110; git push -q $URL/team/app.git main");
            assert_contains(story.sandbox.read("git/team/app.git/packed-refs"), "refs/tags/v1");
            story.survives_a_later_cut_too();

            story.survives("git push -q $URL/team/app.git :v1");
            story.survives("$GATE repo rename --yes team/app other/place/app");
            story.survives_a_later_cut_too();
        });
    });
}

#[test]
fn a_restore_a_deletion_and_a_purge_survive() {
    with_own_mounts(|| {
        tell(Git::newest(), serve, |story| {
            story.sandbox.configure(&format!("{CONFIG}push.keep = '1d'"));
            story.act("commit 1; commit 1; git push -q $URL/team/app.git main");
            story.survives("git push -q $URL/team/app.git +main~:main");
            assert_contains(&story.stored, "git-http-gate.kept/");
            story.survives("$GATE repo restore --yes team/app main");
            story.survives("$GATE repo delete --yes team/app");
            story.survives("$GATE repo restore --yes team/app");
            story.survives("git push -q $URL/team/app.git +main~:main; $GATE repo purge --yes team/app");
            story.survives_a_later_cut_too();
        });
    });
}

#[test]
fn lfs_objects_and_locks_survive_over_http_and_ssh() {
    with_own_mounts(|| {
        for open in [serve, |sandbox| Door::ssh(sandbox)] as [fn(&Sandbox) -> Door; 2] {
            tell(Git::newest(), open, |story| {
                story.sandbox.sh("cd work; git lfs install --local; git lfs track 'x*'");
                story.survives("git remote add origin $URL/app.git; commit 1; git push -q origin main");
                assert_contains(&story.stored, "app.git/lfs/objects/");
                story.survives("commit 2; git lfs push origin main");
                story.survives("git lfs lock xaaa");
                story.survives("git lfs unlock xaaa");
                story.survives_a_later_cut_too();
            });
        }
    });
}

#[test]
fn passwords_tokens_and_keys_survive_and_so_does_their_end() {
    with_own_mounts(|| {
        tell(Git::newest(), serve, |story| {
            story.survives("echo first-password | $GATE user add --password-stdin bob");
            assert_contains(&story.stored, "log/audit.jsonl");
            story.survives("echo other-password | $GATE user add --password-stdin bob");
            story.survives("$GATE token create bob");
            story.survives("$GATE token revoke $($GATE token list --json | jq -r '.. | .id? // empty')");
            story.survives("ssh-keygen -q -t ed25519 -N '' -f key; $GATE key add bob key.pub");
            story.survives("$GATE user remove bob");
            story.survives_a_later_cut_too();
        });
    });
}
