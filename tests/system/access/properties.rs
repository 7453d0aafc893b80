//! Seeded tests of two promises: neither the order of lines nor the spelling of a path matters.

use fastrand::Rng;

use super::*;

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

const CALLERS: [&str; 4] = [ANONYMOUS, "alice", "bob", "carol"];
const REPOS: [&str; 3] = ["team/app", "team/lib", "users/bob/notes"];

/// A `repo` or `group` line, and the statements under it.
type Block = (String, Vec<String>);

fn random_blocks(rng: &mut Rng) -> Vec<Block> {
    let mut blocks: Vec<Block> = ["group devs bob @leads", "group leads alice", "group devs carol"]
        .map(|line| (line.to_owned(), Vec::new()))
        .into();
    for _ in 0..5 {
        let pattern = pick(rng, &["**", "team/*", "team/app", "*/lib.git users/**", "users/{owner}/*"]);
        let owner = if pattern.contains("{owner}") { "@owner" } else { "bob" };
        let statement = |rng: &mut Rng| {
            let who = pick(rng, &["alice", "carol", "@devs", "@leads", "@anyone", "@authenticated", owner]);
            let refs = pick(rng, &["main", "topic/**", "*", "refs/tags/v*"]);
            match rng.u8(..25) {
                0..3 => format!("read {who}"),
                3..7 => format!("write {who}"),
                7..10 => format!("write {who} on {refs}"),
                10..13 => format!("force {who}"),
                13..16 => format!("force {who} on {refs}"),
                16..18 => format!("protect {refs}"),
                18..21 => format!("protect {refs} by {who}"),
                21..23 => format!("deny {}", pick(rng, &["alice", "@leads", owner])),
                23 => "archived".to_owned(),
                _ => "gone".to_owned(),
            }
        };
        blocks.push((format!("repo {pattern}"), (0..rng.usize(1..5)).map(|_| statement(rng)).collect()));
    }
    blocks
}

fn shuffled(rng: &mut Rng, blocks: &mut [Block]) -> String {
    rng.shuffle(blocks);
    let mut text = String::new();
    for (head, statements) in blocks {
        rng.shuffle(statements);
        text += &format!("{head}\n{}\n", statements.join("\n"));
    }
    text
}

#[test]
fn the_order_of_lines_never_changes_a_verdict() {
    let sandbox = guarded("");
    for name in REPOS {
        sandbox.empty_repo(&format!("{name}.git"), "--bare");
    }
    let gate = sandbox.fastcgi(&[]);
    let mut seen = std::collections::BTreeSet::new();

    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed);
        let mut blocks = random_blocks(&mut rng);
        let questions: Vec<_> = CALLERS
            .iter()
            .flat_map(|user| {
                REPOS.map(|repo| (*user, repo, pick(&mut rng, &["main", "topic/a", "refs/tags/v1"])))
            })
            .collect();
        let verdicts = |acl: &str| {
            sandbox.write("acl", acl);
            let mut verdicts = Vec::new();
            for &(user, repo, name) in &questions {
                let status = gate.call(&by(user, Request::get(&format!("/{repo}/HEAD")))).status;
                let text = sandbox.gate(&["explain", user, repo, name]).success();
                let answers =
                    text.lines().map(|line| line.split_whitespace().take(2).collect::<Vec<_>>().join(" "));
                let answers: Vec<String> =
                    answers.map(|answer| answer.trim_end_matches([',', ':']).into()).collect();
                assert_eq!(
                    answers.contains(&"read: yes".into()),
                    status == 200,
                    "{user} {repo}: {text}\n{acl}"
                );
                verdicts.extend(answers.into_iter().chain([status.to_string()]));
            }
            verdicts
        };

        let first = shuffled(&mut rng, &mut blocks);
        let expected = verdicts(&first);
        for _ in 0..2 {
            let other = shuffled(&mut rng, &mut blocks);
            assert_eq!(verdicts(&other), expected, "seed {seed}:\n{first}\nand\n{other}");
        }
        seen.extend(expected);
    }

    for verdict in
        ["200", "401", "404", "410", "push: yes", "push: no", "update: yes", "force: yes", "force: no"]
    {
        assert!(seen.contains(verdict), "no ACL led to {verdict}: {seen:?}");
    }
}

/// Spellings that reach a repository, and whether strangers may read it.
const SPELLINGS: [(&str, bool); 20] = [
    ("team/app", false),
    ("team/app.git", false),
    ("public/link", false),
    ("public/link.git", false),
    ("public/folder/app.git", false),
    ("public/absolute.git", false),
    ("public/pointer", false),
    ("public/pointer/.git", false),
    ("team/tree", false),
    ("team/tree/.git", false),
    ("public/worktree", false),
    ("team/tree/.git/worktrees/worktree", false),
    ("team/both", false),
    ("team/both.git", false),
    ("team/both.git/.git", false),
    ("public/site", true),
    ("public/site.git", true),
    ("team/site-link", true),
    ("public/folder/site-link.git", true),
    ("public/root/public/site", true),
];

/// Changes that a web server, or the file system, may or may not see through.
fn with_detour(rng: &mut Rng, path: &str) -> String {
    match rng.u8(..9) {
        0 => format!("public/../{path}"),
        1 => format!("public/site.git/%2e%2e/%2E./{path}"),
        2 => path.replacen('/', "//", 1),
        3 => path.replacen('/', "/./", 1),
        4 => path.replacen('/', "%2F", 1),
        5 => path.to_uppercase(),
        6 => format!(
            "{path}{}",
            pick(rng, &["/", "/.", ".git", "/.git", "%20", "%0A", ".", ";x", "/objects/.."])
        ),
        7 => format!("public%5C..%5C{path}"),
        _ => format!("/{path}"),
    }
}

fn with_escapes(rng: &mut Rng, path: &str) -> String {
    let spell = |letter: char| {
        if letter != '/' && rng.u8(..6) == 0 { format!("%{:02x}", letter as u8) } else { letter.into() }
    };
    path.chars().map(spell).collect()
}

#[test]
fn no_spelling_of_a_path_changes_a_verdict() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = Sandbox::new();
        sandbox.repo("public/site.git");
        sandbox.repo("team/app.git");
        sandbox.empty_repo("team/both.git", "");
        sandbox
            .empty_repo("team/tree", "")
            .with_history()
            .sh("git worktree add -q -b side ../../public/worktree main");
        sandbox.sh("cd $ROOT/public; ln -s ../team/app.git link.git; ln -s ../team folder; ln -s .. root
            ln -s $ROOT/team/app.git absolute.git; ln -s ../public/site.git ../team/site-link.git
            mkdir pointer; echo 'gitdir: ../../team/app.git' >pointer/.git
            git -C site.git branch -m main public");
        // A grant with exceptions: a spelling that escaped the `deny` would be let in.
        guard(
            &sandbox,
            "repo **\n read @authenticated\nrepo public/**\n read @anyone\nrepo team/app team/tree team/both\n deny bob\n",
        );
        let site = sandbox.site(front).start();
        let mut rng = Rng::with_seed(7);

        for (spelling, is_public) in SPELLINGS.repeat(3) {
            let plain = with_escapes(&mut rng, spelling);
            let head = |user, path: &str| site.call(&by(user, Request::get(&format!("/{path}/HEAD"))));
            let statuses = [ANONYMOUS, "bob", "alice"].map(|user| head(user, &plain).status);
            assert_eq!(statuses, if is_public { [200; 3] } else { [401, 404, 200] }, "{plain}");

            for _ in 0..3 {
                let odd = with_detour(&mut rng, &plain);
                for user in [ANONYMOUS, "bob"] {
                    let reply = head(user, &odd);
                    let is_allowed = reply.status == 200 && reply.text() == "ref: refs/heads/public\n";
                    assert!(is_allowed || (400..500).contains(&reply.status), "{user} at {odd}: {reply:?}");
                }
            }
        }
    });
}
