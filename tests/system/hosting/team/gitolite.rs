//! The guide's table from gitolite's rules to ours, with gitolite as the oracle.

use super::*;

const USERS: [&str; 4] = ["alice", "bob", "ci", "mallory"];
const REFS: [&str; 4] = ["refs/heads/main", "refs/heads/topic/a/b", "refs/tags/v1", "refs/tags/x"];

/// The whole files, gitolite's and ours, in which a row's lines take the place of `ROW`.
fn surroundings(first_line: &str) -> [&'static str; 2] {
    match first_line.split(' ').next().unwrap() {
        "@devs" => ["ROW\nrepo app\nRW = @devs", "ROW\nrepo app\nwrite @devs"],
        "repo" if first_line.contains("CREATOR") => {
            ["ROW\nC = @all\nRW = CREATOR", "ROW\ncreate @owner\nwrite @owner"]
        }
        "repo" => ["repo app\nR = ci\nROW\nRW = bob", "repo app\nread ci\nROW\nwrite bob"],
        "C" => ["repo users/CREATOR/..*\nROW", "repo users/{owner}/**\nROW"],
        _ if first_line.contains("@leads") || first_line.starts_with('-') => [
            "@leads = alice\nrepo app\nROW\nRW+ = @all",
            "group leads alice\nrepo app\nROW\nforce @authenticated",
        ],
        _ => ["repo app\nROW"; 2],
    }
}

#[test]
fn each_row_gives_the_access_that_gitolite_gives() {
    let rows: Vec<_> =
        code_in_table("## From gitolite").into_iter().filter(|row| !row[1].is_empty()).collect();
    assert!(rows.len() > 10);
    for row in rows {
        let [theirs, ours] = surroundings(row[0][0]);
        let sandbox = host(&ours.replace("ROW", &row[1].join("\n")), "export_all = true");
        sandbox.write("client/rules", theirs.replace("ROW", &row[0].join("\n")) + "\n");
        sandbox.sh(
            "export USER=git; gitolite setup -a admin; cp rules .gitolite/conf/gitolite.conf; gitolite setup",
        );
        // gitolite's answer for each user.
        let ask = |repo: &str, wish: &str| -> Vec<bool> {
            let answers = sandbox
                .sh(&format!("printf '{repo} %s\\n' {} | gitolite access % % {wish}", USERS.join(" ")));
            answers.lines().map(|line| !line.contains("DENIED")).collect()
        };
        let explain = |repo, name| USERS.map(|user| sandbox.gate(&["explain", user, repo, name]).success());
        let says = |answers: &[String; 4], action| {
            answers.each_ref().map(|text| text.contains(&format!("{action}: yes")))
        };

        let mut repo = "app";
        if ours.contains("owner") {
            repo = "users/bob/my/notes";
            let may_create = |user| {
                sandbox.try_sh(&format!("GL_USER={user} gitolite access {repo} {user} ^C")).status.success()
            };
            assert_eq!(USERS.map(may_create), says(&explain(repo, "main"), "create"), "{row:?}");
            sandbox.sh(&format!(
                "git init -q --bare repositories/{repo}.git; printf bob >repositories/{repo}.git/gl-creator
USER=git gitolite setup"
            ));
        }
        sandbox.empty_repo(&format!("{repo}.git"), "--bare");
        let readers = ask(repo, "R any");
        assert!(readers.contains(&true), "{row:?}");
        let is_about_refs = row[0][0].starts_with("RW");
        for name in if is_about_refs { &REFS[..] } else { &REFS[..1] } {
            let answers = explain(repo, name);
            assert_eq!(readers, says(&answers, "read"), "{row:?}");
            assert_eq!(ask(repo, &format!("W {name}")), says(&answers, "update"), "{name}: {row:?}");
            assert_eq!(ask(repo, &format!("+ {name}")), says(&answers, "force"), "{name}: {row:?}");
        }
    }
}
