use fastrand::Rng;

use super::*;

#[test]
fn list_and_who_agree_with_requests_under_any_rules() {
    const REPOS: [&str; 3] = ["team/app", "team/lib", "users/bob/notes"];
    let sandbox = host("", "export_all = true");
    for name in REPOS {
        sandbox.empty_repo(&format!("{name}.git"), "--bare");
    }
    let (gate, mut seen) = (sandbox.fastcgi(&[]), std::collections::BTreeSet::new());
    for seed in 0..10 {
        let mut rng = Rng::with_seed(seed);
        let mut acl = "group devs alice carol\nrepo users/{owner}/*\n write @owner\n".to_owned();
        for _ in 0..5 {
            let repo = rng.choice(["**", "team/*", "team/app", "users/**"]).unwrap();
            let verb = rng.choice(["read", "read", "write", "force", "deny"]).unwrap();
            let who = rng.choice(["alice", "bob", "@devs", "@authenticated", "@anyone"]).unwrap();
            acl += &format!(
                "repo {repo}\n {verb} {who}\n{}",
                if rng.u8(..10) == 0 { " archived\n" } else { "" }
            );
        }
        sandbox.write("acl", &acl);
        let rights = |listing: &str, name: &str| {
            let line = listing.lines().find(|line| line.split(' ').next() == Some(name));
            [line.is_some(), line.is_some_and(|line| line.contains(" write"))]
        };
        let who = REPOS.map(|repo| sandbox.gate(&["repo", "who", repo]).success());
        for user in ["alice", "bob", "carol"] {
            let list = sandbox.gate(&["repo", "list", "--user", user]).success();
            for (repo, who) in REPOS.iter().zip(&who) {
                let real = ["git-upload-pack", "git-receive-pack"].map(|service| {
                    gate.call(&Request::discovery(repo, service).login(user, PASSWORD)).status == 200
                });
                assert_eq!([rights(&list, repo), rights(who, user)], [real; 2], "{user} in {repo}:\n{acl}");
                seen.insert(real);
            }
        }
    }
    assert_eq!(seen.len(), 3);
}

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
    assert_eq!(sandbox.read("acl"), format!("{TEAM}\n\nrepo team/shop\n    moved team/app\n"));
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
    sandbox.sh("$GATE repo create app --branch trunk; $GATE repo rename app team/app --yes");
    sandbox.cgi(&Request::discovery("app.git", "git-upload-pack")).expect(200);
    assert_eq!(sandbox.sh("git -C $ROOT/team/app.git symbolic-ref HEAD"), "refs/heads/trunk");
    assert_eq!(sandbox.sh("$GATE repo list"), "team/app");
}
