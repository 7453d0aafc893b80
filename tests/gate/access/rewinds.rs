//! The check for rewinds in a push of many refs, and in the usual one of a few new commits.

use fastrand::Rng;

use crate::harness::*;

const COMMITS: usize = 40;
const UPDATES: usize = 80;

#[test]
fn many_updates_are_judged_as_git_judges_each_with_no_more_processes_than_three_take() {
    at_once(Git::all(), |version| {
        let (sandbox, mut random) = (Sandbox::with_git(version), Rng::with_seed(1));
        sandbox.write_script("counted-git", r#"echo >>$SANDBOX/runs; exec git "$@""#);
        sandbox.write("acl", "repo app\nwrite alice\n");
        sandbox.write("htpasswd", "alice:{PLAIN}secret\n");
        sandbox.configure("git = 'counted-git'\nacl = 'acl'\nauth.htpasswd = 'htpasswd'");
        let repo = sandbox.empty_repo("app.git", "--bare");

        // Merges and several roots, with dates in no order; then two tags and a tree.
        let mut script = String::from("tree=$(git mktree </dev/null)\n");
        for number in 0..COMMITS {
            let count = if number % 25 == 0 { 0 } else { random.usize(1..=2) };
            let parents: String = (0..count)
                .map(|_| format!(" -p $c{}", random.usize(number.saturating_sub(5)..number)))
                .collect();
            let date = format!("GIT_COMMITTER_DATE='{} +0000'", 1_700_000_000 + random.u32(..1000));
            script +=
                &format!("c{number}=$({date} git commit-tree{parents} -m {number} $tree); echo $c{number}\n");
        }
        script += "git tag -a -m a a $c0; git tag -a -m b b $c9; git rev-parse a b $tree\n";
        let objects = repo.sh(&script);
        let objects: Vec<&str> = objects.lines().collect();
        let mut pairs = vec![(objects[COMMITS], objects[COMMITS + 1]), (objects[0], objects[COMMITS + 2])];
        while pairs.len() < UPDATES {
            let pair = (*random.choice(&objects).unwrap(), *random.choice(&objects).unwrap());
            pairs.extend(Some(pair).filter(|(old, new)| old != new));
        }
        let judge = |(number, (old, new))| {
            format!(
                "git update-ref refs/x/{number} {old}; git merge-base --is-ancestor {old} {new} && echo yes || echo no\n"
            )
        };
        let verdicts = repo.sh(&pairs.iter().copied().enumerate().map(judge).collect::<String>());
        let (forward, rewound): (Vec<_>, Vec<_>) =
            (0..UPDATES).partition(|number| verdicts.lines().nth(*number) == Some("yes"));
        assert!(forward.len() > 8 && rewound.len() > 8);

        let site = sandbox.serve(&[]);
        sandbox.sh("cp -r $ROOT/app.git mine");
        // A writer can push a replacement by which a rewind looks like a fast-forward.
        let is_commit = |id: &&str| objects[..COMMITS].contains(id);
        let mut rewinds = rewound.iter().map(|number| pairs[*number]);
        let (old, new) = rewinds.find(|(old, new)| [*old, *new].iter().all(is_commit)).unwrap();
        repo.sh(&format!("git replace --graft {new} {old}; git merge-base --is-ancestor {old} {new}"));
        let push = |numbers: &[usize]| {
            let specs: String = numbers.iter().map(|n| format!(" +{}:refs/x/{n}", pairs[*n].1)).collect();
            sandbox.write("runs", "");
            let output =
                site.try_sh(&format!("git -C mine push http://alice:secret@$HOST_PATH/app.git{specs}"));
            (output, sandbox.read("runs").len())
        };

        let refused = push(&(0..UPDATES).collect::<Vec<_>>()).0.failure();
        let reason = |number: usize| {
            let line = refused.lines().find(|line| line.contains(&format!("-> refs/x/{number} ("))).unwrap();
            line.split_once(" (").unwrap().1.to_owned()
        };
        let bystanders = reason(forward[0]);
        assert_eq!((0..UPDATES).filter(|number| reason(*number) != bystanders).collect::<Vec<_>>(), rewound);

        let [(three, for_three), (rest, for_the_rest)] = [&forward[..3], &forward[3..]].map(push);
        three.success();
        rest.success();
        assert!(for_the_rest <= for_three, "{for_the_rest} processes, and {for_three} for three refs");
    });
}

#[test]
fn no_commit_passes_by_naming_a_parent_that_it_lacks() {
    for format in ["sha1", "sha256"] {
        let sandbox = Sandbox::new();
        sandbox.write("acl", "repo app\nwrite alice\n");
        sandbox.write("htpasswd", "alice:{PLAIN}secret\n");
        sandbox.configure("acl = 'acl'\nauth.htpasswd = 'htpasswd'");
        let repo = sandbox.empty_repo("app.git", &format!("--bare --object-format={format}"));
        repo.sh("git config receive.shallowUpdate true");
        let site = sandbox.serve(&[]);
        sandbox.sh(&format!("git init -q -b main --object-format={format} mine"));
        let push_after = |script: &str| {
            site.try_sh(&format!(
                "cd mine; more() {{ git commit -q --allow-empty -m \"$*\"; }}; {script}
                git push -qf http://alice:secret@$HOST_PATH/app.git HEAD:refs/heads/main"
            ))
        };
        push_after("more 1; git tag first; more 2").success();

        push_after("more 3; more 4; more 5").success();
        push_after("git tag old; git reset -q first; more beside; git merge -q -m merge old").success();

        let tip = repo.id("main");
        for script in [
            format!("git reset -q first; more parent {tip}"),
            format!(
                "git reset -q $(git cat-file commit first | sed '/^committer/a parent {tip}' |
                git hash-object -w --literally -t commit --stdin)"
            ),
            format!("git reset -q {tip}; more cut off; git rev-parse HEAD >.git/shallow"),
        ] {
            assert_contains(push_after(&script).failure(), "may not rewind");
            assert_eq!(repo.id("main"), tip, "{script}");
        }
    }
}

#[test]
fn a_malformed_commit_is_no_fast_forward_even_if_a_replacement_hides_it_from_git() {
    let sandbox = Sandbox::new();
    sandbox.write("acl", "repo app\nwrite alice\n");
    sandbox.write("htpasswd", "alice:{PLAIN}secret\n");
    sandbox.configure("acl = 'acl'\nauth.htpasswd = 'htpasswd'");
    let repo = sandbox.repo("app.git");
    repo.sh("git update-ref refs/keys/one $(echo key | git hash-object -w --stdin)");
    let (tip, tree, blob) = (repo.id("main"), repo.id("main^{tree}"), repo.id("refs/keys/one"));
    let rest = "author A <a@example.com> 1 +0000\ncommitter A <a@example.com> 1 +0000\n\ntext\n";
    sandbox.sh("git init -q mine");

    for (name, old, text) in [
        ("refs/heads/main", &tip, format!("tree {tree}\nparent {tip}\n")),
        ("refs/heads/main", &tip, format!("tree {tree}\nparent {tip}\nparent {}\n{rest}", "x".repeat(40))),
        ("refs/heads/main", &tip, format!("tree {}\nparent {tip}\n{rest}", "x".repeat(40))),
        ("refs/heads/main", &tip, format!("tree {tip}\nparent {tip}\n{rest}")),
        ("refs/keys/one", &blob, format!("tree {tree}\nparent {blob}\n{rest}")),
    ] {
        let file = sandbox.write("commit", &text);
        let new = sandbox.sh(&format!(
            "cd mine; id=$(git hash-object -w --literally -t commit '{}')
            echo $id | git pack-objects -q --stdout >../pack; echo $id",
            file.display()
        ));
        let new = new.trim();
        repo.sh(&format!("git update-ref refs/replace/{new} main"));
        let command = pkt::line(format!("{old} {new} {name}\0 report-status"));
        let pack = std::fs::read(sandbox.path("client/pack")).unwrap();
        let push = Request::rpc("app.git", "git-receive-pack", [command, pkt::FLUSH.into(), pack].concat());

        assert_contains(sandbox.cgi(&push.login("alice", "secret")).expect(200), "may not rewind");
        assert_eq!(&repo.id(name), old, "{text}");
    }
}

#[test]
fn a_replacement_does_not_get_a_commit_with_a_missing_tree_past_git() {
    at_once(Git::all(), |git| {
        for rules in ["write alice\nprotect main", "force alice"] {
            let sandbox = Sandbox::with_git(git);
            sandbox.write("acl", format!("repo app\n{rules}\n"));
            sandbox.write("htpasswd", "alice:{PLAIN}secret\n");
            sandbox.configure("acl = 'acl'\nauth.htpasswd = 'htpasswd'");
            let repo = sandbox.repo("app.git");
            repo.sh("git config core.useReplaceRefs true");
            let (site, tip) = (sandbox.serve(&[]), repo.id("main"));
            let broken = site.sh("git clone -q http://alice:secret@$HOST_PATH/app.git; cd app
                echo new >new; git add new; git commit -qm new; git rev-parse @
                git rev-parse @ | git pack-objects -q --stdout >../pack
                git push -q origin @~:refs/replace/$(git rev-parse @)");

            let command = pkt::line(format!("{tip} {broken} refs/heads/main\0 report-status"));
            let pack = std::fs::read(sandbox.path("client/pack")).unwrap();
            let push =
                Request::rpc("app.git", "git-receive-pack", [command, pkt::FLUSH.into(), pack].concat());

            assert_contains(site.call(&push.login("alice", "secret")).text(), "ng refs/heads/main");
            assert_eq!(repo.id("main"), tip);
            site.sh("git clone -q http://alice:secret@$HOST_PATH/app.git again");
        }
    });
}
