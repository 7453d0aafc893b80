//! Changes made by plain git, in a seeded order, between requests.

use fastrand::Rng;

use crate::common::cache::*;
use crate::harness::*;

/// Scripts that run inside the repository. `$N` is a number that was not used before.
const PRELUDE: &str = r#"
commit() { git commit-tree -p main -m "$1" 'main^{tree}'; }
stray() {
    GIT_AUTHOR_DATE='1700000000 +0000' GIT_COMMITTER_DATE='1700000000 +0000' git commit-tree -m stray 'v1^{tree}'
}
toggle() {
    if git config --file "$1" "$2" >/dev/null; then git config --file "$1" --unset "$2"; else git config --file "$@"; fi
}
hide() { toggle "$1" transfer.hideRefs "refs/marks/$2"; }
"#;

const SET_UP: &str = r#"
for level in local included conditional global xdg system; do git update-ref refs/marks/$level main; done
git update-ref refs/namespaces/ns/refs/heads/main main
git config include.path included
git config includeIf.gitdir:app.git.path conditional
git update-ref refs/deep/er/ref main
git branch side main~
git branch moving main~
mkdir -p info $SANDBOX/home/.config/git
git init -q --bare --template= --object-format=$(git rev-parse --show-object-format) $SANDBOX/lender
git -C $SANDBOX/lender fetch -q $PWD tag v1
echo $SANDBOX/lender/objects >objects/info/alternates
stray
"#;

/// Each of these alters the answer to some request.
const VISIBLE: [&str; 25] = [
    "git update-ref refs/heads/main $(commit $N)",
    "git update-ref refs/deep/er/ref $(commit $N)",
    "git branch topic/$N/new main",
    "git branch -q -D $(git branch --list 'topic-*' | grep -v '^[*]' | head -n 1)",
    "git branch -m $(git branch --list 'moving*') moving$N",
    "git tag -a -m $N release-$N v1^{}",
    "git tag -f -a -m $N moved v1~",
    "git symbolic-ref HEAD refs/heads/$([ $(git symbolic-ref HEAD) = refs/heads/side ] && echo main || echo side)",
    "git update-ref --no-deref HEAD $(commit $N)",
    "git symbolic-ref refs/remotes/$N/HEAD refs/heads/side",
    "git push -q . $(commit $N):refs/heads/pushed-$N",
    "git fetch -q $SANDBOX/lender v1:refs/tags/fetched-$N",
    "git notes add -f -m $N main",
    "git update-ref refs/namespaces/ns/refs/heads/main $(commit $N)",
    "git symbolic-ref refs/namespaces/ns/HEAD refs/namespaces/ns/refs/heads/b$N; git update-ref refs/namespaces/ns/HEAD main",
    "hide config local",
    "hide included included",
    "hide conditional conditional",
    "hide $SANDBOX/home/.gitconfig global",
    "hide $SANDBOX/home/.config/git/config xdg",
    "hide $SANDBOX/system system",
    "toggle config uploadpack.allowFilter true",
    "if [ -e shallow ]; then rm shallow; else git rev-parse v1~ >shallow; fi",
    "if git cat-file -e $STRAY; then git -c gc.cruftPacks=false gc -q --prune=now; else stray; fi",
    "if git cat-file -e $LENT; then git -C $SANDBOX/lender prune; else (cd $SANDBOX/lender; echo lent | git hash-object -w --stdin); fi",
];

/// These move things about, which may or may not show.
const HOUSEKEEPING: [&str; 5] = [
    "git pack-refs --all",
    "git gc -q",
    "git repack -q -d",
    "git -c pack.compression=$((N % 9)) repack -q -a -d -F --keep-unreachable",
    "git commit-graph write --reachable --no-progress",
];

#[test]
fn cached_and_uncached_answers_are_equal_while_git_changes_a_repository_of_files() {
    interleave(Git::all().last().unwrap(), "--bare", 1);
}

#[test]
fn cached_and_uncached_answers_are_equal_while_git_changes_a_repository_of_the_newest_format() {
    let git = Git::newest();
    let refs = if git.has_reftable() { "--ref-format=reftable" } else { "" };
    interleave(git, &format!("--bare --object-format=sha256 {refs}"), 2);
}

/// `GATE_TEST_SEED` tries another order.
fn interleave(version: &'static Git, init_flags: &str, seed: u64) {
    let seed = std::env::var("GATE_TEST_SEED").map_or(seed, |seed| seed.parse().unwrap());
    let mut random = Rng::with_seed(seed);
    let sandbox = Sandbox::with_git(version);
    let git = WatchedGit::install(&sandbox, "");
    let repo = sandbox.empty_repo("app.git", init_flags).with_history().with_branches(4);
    let stray = repo.sh(&format!("{PRELUDE}{SET_UP}"));
    let lent = repo.sh("echo lent | git hash-object --stdin");
    let requests = requests(&sandbox, &repo, &stray, &lent);
    let gate = sandbox.fastcgi(&[]);

    let mut changes = [&VISIBLE[..], &HOUSEKEEPING].concat();
    random.shuffle(&mut changes);
    // What is toggled is toggled back, after further housekeeping.
    let mut again = [&VISIBLE[VISIBLE.len() - 3..], &HOUSEKEEPING[..2], &VISIBLE[..2]].concat();
    random.shuffle(&mut again);

    let mut before = Vec::new();
    for (step, change) in ["true"].into_iter().chain(changes).chain(again).enumerate() {
        let context = format!("seed {seed}, step {step}: {change}");
        repo.sh(&format!("N={step} STRAY={stray} LENT={lent}{PRELUDE}{change}"));
        let mut replies = Vec::new();
        for _ in 0..random.usize(..4) {
            let index = random.usize(..requests.len());
            replies.push((index, gate.call(&requests[index])));
        }

        settle();
        let right: Vec<_> = requests.iter().map(|request| answer(&sandbox.original_cgi(request))).collect();
        assert!(right != before || !VISIBLE.contains(&change), "nothing shows of {context}");
        for (index, request) in requests.iter().enumerate() {
            replies.push((index, gate.call(request)));
            let runs = git.runs_in(|| replies.push((index, gate.call(request))));
            assert_eq!(runs, 0, "{request:?} after {context}");
        }
        for (index, reply) in replies {
            assert!(answer(&reply) == right[index], "{:?} got {reply:?} after {context}", requests[index]);
        }
        before = right;
    }
}

fn requests(sandbox: &Sandbox, repo: &Repo, stray: &str, lent: &str) -> Vec<Request> {
    let discovery = Request::discovery(&repo.name, "git-upload-pack");
    let format = pkt::line(format!("object-format={}\n", repo.sh("git rev-parse --show-object-format")));
    let command = |name: &str, arguments: &[&str]| {
        let body = [format.clone(), pkt::command(name, arguments)].concat();
        Request::rpc(&repo.name, "git-upload-pack", body).v2()
    };
    let want = format!("want {}", repo.id("v1^{}"));
    let requests = [
        discovery.clone().v2(),
        discovery,
        command("ls-refs", &["peel", "symrefs"]),
        command("ls-refs", &["peel", "symrefs", "ref-prefix HEAD", "ref-prefix refs/remotes/"]),
        command("ls-refs", &["symrefs"]).var("GIT_NAMESPACE", "ns"),
        command("fetch", &["no-progress", "include-tag", &want, "done"]),
        command("fetch", &["no-progress", &format!("want {lent}"), "done"]),
        command("fetch", &["no-progress", "wait-for-done", &want, &format!("have {stray}")]),
    ];
    let with_system_file = |request: Request| {
        request.var("GIT_CONFIG_NOSYSTEM", "0").var("GIT_CONFIG_SYSTEM", sandbox.path("system"))
    };
    requests.map(with_system_file).into()
}

/// `None` if git refused. The gate says more about a refusal than git-http-backend does.
fn answer(reply: &Reply) -> Option<Vec<u8>> {
    reply.expect(200);
    let is_refusal = pkt::payloads(&reply.body).iter().any(|line| line.starts_with(b"ERR "));
    (!is_refusal).then(|| unframed(&reply.body))
}
