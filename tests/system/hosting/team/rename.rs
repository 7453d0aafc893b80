use super::*;

#[test]
fn clones_tokens_and_lfs_keep_working_after_a_rename() {
    let sandbox = host(TEAM, &format!("{SETTINGS}\nlfs.enabled = true"));
    let token = sandbox.sh("$GATE repo create team/app; $GATE token create bob --repo team/app");
    let (site, sshd) = (sandbox.site(Front::Nginx).start(), sandbox.sshd(&["bob"]));
    run_as(&site, "bob", "git lfs install; git clone -q $URL/team/app.git; cd app; git lfs track '*.bin'")
        .success();

    assert_contains(sandbox.sh("$GATE repo rename team/app team/shop --yes"), "nobody gains or loses");

    let push = "cd app; echo big >a.bin; git add .; git commit -qm one; git push origin main 2>&1";
    assert_contains(run_as(&site, "bob", push).success(), "team/app has moved to team/shop");
    assert_eq!(
        run_as(&site, "carol", "git clone -q $URL/team/app.git copy; cat copy/a.bin").success(),
        "big"
    );
    assert_contains(sshd.sh("bob", "git -C work push $URL/team/app.git main:side 2>&1"), "has moved");
    sandbox.cgi(&Request::get("/team/app.git/HEAD").login("x", &token)).expect(200);

    sandbox.sh("$GATE repo rename team/shop team/app --yes");
    assert_eq!(sandbox.read("acl"), format!("{TEAM}\nrepo team/shop\n    moved team/app\n"));
    sandbox.sh("echo y | $GATE repo rename team/app team/store");
    assert_contains(sshd.sh("bob", "git ls-remote $URL/team/shop.git"), "refs/heads/side");
    assert_eq!(sandbox.sh("$GATE repo list"), "team/store");
}

#[test]
fn objects_and_locks_of_lfs_follow_a_rename_over_ssh() {
    let sandbox = host(TEAM, &format!("{SETTINGS}\nlfs.enabled = true"));
    let sshd = sandbox.sshd(&["bob", "carol"]);
    let push = |file: &str| {
        format!("cd app; echo {file} >{file}; git add .; git commit -qm big; git push origin main")
    };
    sandbox.sh("$GATE repo create team/app");
    sshd.sh("bob", "git lfs install; git clone -q $HOST:team/app; git -C app lfs track '*.bin'");
    sshd.sh("bob", &format!("{}; git lfs lock early.bin", push("early.bin")));

    sandbox.sh("$GATE repo rename team/app team/shop --yes");

    sshd.sh("bob", &push("late.bin"));
    assert_contains(sshd.sh("bob", "git -C app lfs locks"), "early.bin");
    assert_eq!(sandbox.sh("find $ROOT/team/shop.git/lfs/objects -type f | wc -l"), "2");
    assert_eq!(sshd.sh("carol", "git clone -q $HOST:team/app copy; cat copy/*.bin"), "early.bin\nlate.bin");
}
