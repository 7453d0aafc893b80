//! Seeded tests of two promises: neither the order of lines nor the spelling of a path matters.

use fastrand::Rng;

use super::*;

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
