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
fn a_rename_shows_its_effects_and_does_nothing_unasked_or_unsafe() {
    let sandbox = host(&format!("{TEAM} protect main\nrepo attic/*\n read alice\n"), SETTINGS);
    sandbox.repo("team/app.git");
    let (shown, rules) =
        (sandbox.try_sh("$GATE repo rename team/app attic/app").failure(), sandbox.read("acl"));
    for part in ["bob loses access", "alice gets other rights", "acl:5 stops applying", "nothing is renamed"]
    {
        assert_contains(&shown, part);
    }
    sandbox.sh("git clone -q --bare --shared $ROOT/team/app.git $ROOT/team/fork.git");
    for (command, cause) in [
        ("rename team/app team/new --yes", "borrows its objects"),
        ("rename team/fork team/app --yes", "already"),
        ("create team/app", "exists already"),
        ("create ../outside", "aliased"),
    ] {
        assert_contains(sandbox.try_sh(&format!("$GATE repo {command}")).failure(), cause);
    }
    assert_eq!(
        (root_listing(&sandbox), sandbox.read("acl")),
        ("team\nteam/app.git\nteam/fork.git".into(), rules)
    );
}

#[test]
fn without_rules_a_link_keeps_the_old_name() {
    let sandbox = Sandbox::new();
    sandbox.configure("root = 'git'");
    let said = sandbox.sh("$GATE repo create app --branch trunk; $GATE repo rename app team/app --yes");
    assert_contains(said, "if the web server guards app by its URL");
    assert_contains(
        sandbox.try_sh("$GATE repo rename team/app app --yes").failure(),
        "if it is a link, remove it",
    );
    sandbox.cgi(&Request::discovery("app.git", "git-upload-pack")).expect(200);
    assert_eq!(sandbox.sh("git -C $ROOT/team/app.git symbolic-ref HEAD"), "refs/heads/trunk");
    assert_eq!(sandbox.sh("$GATE repo list"), "team/app");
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

#[test]
fn links_to_a_repository_follow_it_and_survive_a_move_of_the_root() {
    let sandbox = host(TEAM, SETTINGS);
    sandbox.repo("team/app.git");
    sandbox.sh("cd $ROOT; mkdir old; ln -s ../team/app.git old/legacy.git; ln -s $PWD/old/legacy.git older");
    sandbox.sh("$GATE repo rename team/app team/shop --yes; mv $ROOT $ROOT.new; ln -s $ROOT.new $ROOT");
    for name in ["old/legacy.git", "older", "team/app"] {
        sandbox.cgi(&Request::discovery(name, "git-upload-pack").login("bob", PASSWORD)).expect(200);
    }
    assert_eq!(sandbox.sh("readlink $ROOT/old/legacy.git"), "../team/shop.git");
}

#[test]
fn a_repository_is_not_moved_away_from_its_hooks_or_its_rules() {
    let sandbox = host("repo **\n write bob\n", SETTINGS);
    for (number, (script, culprit)) in [
        ("rm -rf hooks; ln -s ../common hooks", "hooks"),
        ("mkdir -p hooks; ln -s ../../common/update hooks/update", "hooks/update"),
        ("touch ../rules; ln -s ../rules git-http-gate.acl", "git-http-gate.acl"),
        ("git config core.hooksPath ../common", "core.hookspath"),
        ("git config include.path ../settings", "include.path"),
    ]
    .into_iter()
    .enumerate()
    {
        sandbox.empty_repo(&format!("team/a{number}.git"), "--bare").sh(script);
        let away = sandbox.try_sh(&format!("$GATE repo rename team/a{number} other/app --yes"));
        assert_contains(away.failure(), &format!("its {culprit} leads out of it"));
        sandbox.sh(&format!("$GATE repo rename team/a{number} team/b{number} --yes"));
    }
}

#[test]
fn a_rename_shows_changed_limits_and_the_lines_that_keep_the_old_name() {
    let sandbox = host("repo **\n write bob\nrepo team/app\n read carol\n limit file 1MiB\n", SETTINGS);
    sandbox.repo("team/app.git");
    let shown = sandbox.try_sh("$GATE repo rename team/app team/shop").failure();
    for part in
        ["carol loses access", "limit file changes: 1 MiB -> none", "acl:3 names team/app; add team/shop"]
    {
        assert_contains(&shown, part);
    }
    sandbox.sh("sed -i 's,team/app,& team/shop,' ../acl");
    assert_eq!(sandbox.sh("$GATE repo rename team/app team/shop --yes"), "nobody gains or loses access");
}

#[test]
fn a_move_that_fails_leaves_the_rules_as_they_were() {
    let sandbox = host(TEAM, SETTINGS);
    sandbox.repo("team/app.git");
    let rename = "mkdir -m 555 $ROOT/attic; $GATE repo rename team/app attic/app --yes";
    assert_contains(sandbox.try_sh(rename).failure(), "Permission denied");
    assert_eq!((sandbox.read("acl"), sandbox.sh("$GATE repo list")), (TEAM.into(), "team/app".into()));
}
