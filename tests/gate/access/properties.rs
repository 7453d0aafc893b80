//! Seeded tests of two promises: neither the order of lines nor the spelling of a path matters.

use fastrand::Rng;

use super::*;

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

#[test]
fn the_name_is_the_same_however_the_web_server_describes_the_root() {
    let sandbox = guarded("repo **\n read @authenticated\nrepo app\n deny bob\n");
    sandbox.configure(&CONFIG.replace("root = 'git'", ""));
    sandbox.sh("ln -s git $SANDBOX/link");
    let place = sandbox.path("").display().to_string();
    let request = Request::get("/app.git/HEAD");
    let mut requests = ["git/", "link", "home/../git", "/git"]
        .map(|root| request.clone().var("GIT_PROJECT_ROOT", format!("{place}/{root}")))
        .to_vec();
    requests.push(
        request.without_var("GIT_PROJECT_ROOT").var("PATH_TRANSLATED", format!("{place}/link/app.git/HEAD")),
    );
    for request in requests {
        assert_eq!(
            ["alice", "bob"].map(|user| sandbox.cgi(&by(user, request.clone())).status),
            [200, 404],
            "{request:?}"
        );
    }
}
