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
