//! Kept tips and the trash, after a power cut.

use super::*;

#[test]
fn a_tip_is_on_the_disk_before_git_may_move_its_ref_and_so_is_each_command() {
    with_own_mounts(|| {
        for (git, flags) in formats() {
            let sandbox = host_with_git(git, RULES, &settings("90d"));
            sandbox.sh("git config --global --unset core.fsync");
            let drives = sandbox.drives(&["git"]);
            let repo = sandbox.empty_repo("app.git", flags).with_history().with_branches(30);
            repo.hook("pre-receive", "touch $SANDBOX/begun; until test -e $SANDBOX/go; do sleep 0.05; done");
            let (site, id) = (sandbox.serve(&[]), repo.id("topic-0"));
            drives.sync();
            let after_a_cut = |script: &str| {
                let remains = drives.cut();
                sandbox.sh(&format!(
                    "cd {}; echo \"root = 'git'\" >config; export GIT_HTTP_GATE_CONFIG=$PWD/config; {script}",
                    remains.folder.display()
                ))
            };

            let delete =
                "git clone -q --bare $URL/app.git m; git -C m push -d $URL/app.git $(seq -f topic-%g 0 29)";
            let mut pusher = Process::spawn(&mut script_as(&site, "alice", delete));
            wait_until("the hook runs", || sandbox.has("begun"));
            let count = after_a_cut(&format!(
                "(cd git/app.git; git branch -qD $(seq -f topic-%g 0 29); {GC}); $GATE repo history app | wc -l"
            ));
            sandbox.write("go", "");
            pusher.finish().success();
            assert_eq!(count, "30");

            sandbox.sh("$GATE repo restore app topic-0 --yes");
            assert_eq!(after_a_cut("git -C git/app.git rev-parse topic-0"), id);
            sandbox.sh("$GATE repo delete app --yes");
            after_a_cut("$GATE repo restore app --yes; git -C git/app.git fsck --no-dangling");
            sandbox.sh("$GATE repo restore app --yes");
            assert_eq!(after_a_cut("$GATE repo list"), "app");
        }
    });
}
