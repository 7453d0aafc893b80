use super::*;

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

#[test]
fn a_repository_that_another_one_reaches_into_is_not_renamed() {
    at_once(
        [
            ("ln -s ../a.git/hooks hooks", "hooks"),
            (
                "mkdir -p hooks/update.d; ln -s $ROOT/a.git/hooks/update hooks/update.d/one",
                "hooks/update.d/one",
            ),
            ("ln -s $ROOT/a.git/hooks $SANDBOX/detour; ln -s $SANDBOX/detour hooks", "hooks"),
            ("ln -s ../a.git/lfs lfs", "lfs"),
            ("git config core.hooksPath ../a.git/hooks", "core.hookspath"),
            ("git config include.path ../a.git/settings", "include.path"),
            ("git config hook.lint.command \"sh '$ROOT/a.git/lint'\"", "hook.lint.command"),
        ],
        |(script, culprit)| {
            let sandbox = host("repo **\n write bob\n", SETTINGS);
            sandbox.empty_repo("a.git", "--bare").hook("update", "exit 1");
            sandbox.empty_repo("b.git", "--bare").sh(script);

            let refusal = sandbox.try_sh("$GATE repo rename a a2 --yes").failure();

            assert_contains(refusal, &format!("{culprit} of b.git leads into it"));
            sandbox.sh("$GATE repo rename b b2 --yes");
        },
    );
}

#[test]
fn a_repository_that_finds_its_own_hooks_by_its_name_is_not_renamed() {
    let sandbox = host("repo **\n write bob\n", SETTINGS);
    for (number, (script, culprit)) in [
        ("git config core.hooksPath $PWD/guards", "core.hookspath"),
        ("git config core.hooksPath ../${PWD##*/}/guards", "core.hookspath"),
        ("git config include.path $PWD/settings", "include.path"),
        ("mkdir hooks; ln -s $PWD/guards/update hooks/update", "hooks/update"),
    ]
    .into_iter()
    .enumerate()
    {
        sandbox.empty_repo(&format!("a{number}.git"), "--bare").sh(script);
        let refusal = sandbox.try_sh(&format!("$GATE repo rename a{number} new --yes")).failure();
        assert_contains(refusal, &format!("its {culprit} leads into it by its present name"));
    }
    sandbox.empty_repo("inside.git", "--bare").sh("git config core.hooksPath guards; ln -s guards hooks");
    sandbox.sh("$GATE repo rename inside other/new --yes");
}

#[test]
fn a_rename_lists_the_settings_that_go_by_the_path() {
    let sandbox = host(TEAM, SETTINGS);
    sandbox.repo("team/app.git").sh("git config includeIf.gitdir:app.git.path /etc/guards");
    let shown = sandbox.try_sh("$GATE repo rename team/app team/shop").failure();
    assert_contains(shown, "includeif.gitdir:app.git.path goes by the path");
}

#[test]
fn a_lender_is_not_renamed_however_its_borrower_names_it() {
    at_once(
        [
            (r#"printf '"%s/\\141.git/objects"\n' $ROOT >$file; git fsck"#, "borrows its objects"),
            ("printf '# Ours\\n../../a.git/objects' >$file", "borrows its objects"),
            (
                "pool=$SANDBOX/pool; mkdir -p $pool/info; mv $file $pool/info; echo $pool >$file",
                "borrows its objects",
            ),
            ("chmod 0 $file", "Permission denied"),
            ("echo '\"unclosed' >>$file", "line 2 is not one path"),
        ],
        |(script, cause)| {
            let sandbox = host("repo **\n write bob\n", SETTINGS);
            sandbox.repo("a.git");
            sandbox.sh(&format!(
                "cd $ROOT; git clone -q --bare --shared a.git fork.git; cd fork.git
                file=objects/info/alternates; {script}"
            ));

            let refusal = sandbox.try_sh("$GATE repo rename a b --yes").failure();

            assert_contains(&refusal, cause);
            assert_contains(&refusal, "fork.git");
        },
    );
}

/// The repository that gets a push to `a`, after `steps`.
fn reached_by_the_first_name(rules: &str, repo: &str, steps: &str) -> String {
    let sandbox = host(&format!("repo **\n write bob\n{rules}"), SETTINGS);
    sandbox.sh(&format!("$GATE repo create {repo}; {steps}"));
    run_as(&sandbox.serve(&[]), "bob", "git -C work push $URL/a.git main").success();
    sandbox.sh("cd $ROOT; find . -name main -printf %P | cut -d. -f1")
}

#[test]
fn the_oldest_name_follows_its_repository_when_a_later_one_is_given_away() {
    let twice = "$GATE repo rename a b --yes; $GATE repo rename b c --yes";
    for (sequel, holder) in [
        ("$GATE repo create b", "c"),
        ("git init -q --bare $ROOT/b.git", "c"),
        ("$GATE repo create x; $GATE repo rename x b --yes", "c"),
        ("$GATE repo rename c b --yes; $GATE repo create c", "b"),
    ] {
        assert_eq!(reached_by_the_first_name("", "a", &format!("{twice}; {sequel}")), holder, "{sequel}");
    }
}

#[test]
fn a_chain_of_moves_that_is_in_the_rules_already_survives_the_loss_of_its_middle() {
    let chain = "\nrepo a\n    moved b\n\nrepo b\n    moved c\n";
    for steps in ["$GATE repo create b", "$GATE repo create x; $GATE repo rename x b --yes"] {
        assert_eq!(reached_by_the_first_name(chain, "c", steps), "c", "{steps}");
    }
}
