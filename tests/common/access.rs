//! Users, rules and tokens for the tests of logins and access.

use crate::harness::*;

/// More keys of `[auth]` can follow it.
pub const CONFIG: &str = "root = 'git'\nexport_all = true\nacl = 'acl'\n[auth]\nhtpasswd = 'htpasswd'\n";
pub const USERS: [&str; 6] = ["alice", "bob", "carol", "dave", "mallory", "release-bot"];
pub const ANONYMOUS: &str = "-";
pub const MEMBERS_ONLY: &str = "repo **\n    write @authenticated\n";

/// Turns on logins for [`USERS`], whose passwords are their names followed by `pw`, and these rules.
pub fn guard(sandbox: &Sandbox, acl: &str) {
    sandbox.write("htpasswd", USERS.map(|user| format!("{user}:{{PLAIN}}{user}pw\n")).concat());
    sandbox.write("acl", acl);
    sandbox.write("tokens", "");
    sandbox.configure(CONFIG);
}

/// A sandbox with `app.git` and [`guard`]'s logins.
pub fn guarded(acl: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    guard(&sandbox, acl);
    sandbox
}

pub fn reading(repo: &str) -> Request {
    Request::discovery(repo, "git-upload-pack")
}

pub fn pushing(repo: &str) -> Request {
    Request::discovery(repo, "git-receive-pack")
}

/// `request` with the right password for `user`.
pub fn by(user: &str, request: Request) -> Request {
    if user == ANONYMOUS { request } else { request.login(user, &format!("{user}pw")) }
}

/// The URL of `repo` in a site's script, with the right password for `user`.
pub fn url(user: &str, repo: &str) -> String {
    if user == ANONYMOUS {
        format!("$URL/{repo}")
    } else {
        format!("http://{user}:{user}pw@$HOST_PATH/{repo}")
    }
}

/// Pushes from the clone `app` to `app.git`.
pub fn push(site: &Site, user: &str, arguments: &str) -> Output {
    site.try_sh(&format!("git -C app push {} {arguments}", url(user, "app.git")))
}

/// Clones `app.git` to `app`, with the branches `ahead` and `behind` of `main`, and `aside` from it.
pub fn clone_with_branches(sandbox: &Sandbox) {
    sandbox.sh("git clone -q $ROOT/app.git; cd app
        git branch behind main~1
        git branch ahead $(git commit-tree -p main -m ahead main^{tree})
        git branch aside $(git commit-tree -p main~1 -m aside main^{tree})");
}

/// Asserts that git failed and showed `name` as rejected by the server, and returns the reason.
#[track_caller]
pub fn rejection(output: &Output, name: &str) -> String {
    let text = output.failure();
    let lines = text.lines().filter(|line| line.contains("! [remote rejected]"));
    let reason = lines.filter_map(|line| line.split_once(&format!(" {name} ("))).next();
    let (_, reason) = reason.unwrap_or_else(|| panic!("{name} was not rejected:\n{text}"));
    assert_lacks(&text, "Everything up-to-date");
    reason.trim_end_matches(')').to_owned()
}

/// All that a client can tell two replies apart by.
pub fn visible(reply: &Reply) -> (u16, Vec<(String, String)>, String) {
    let varies = |name: &str| ["date", "content-length", "transfer-encoding"].contains(&name);
    (reply.status, reply.headers.iter().filter(|(name, _)| !varies(name)).cloned().collect(), reply.text())
}

pub const REF_RULES: &str = "\
repo app
    force   alice
    write   bob
    force   bob on topic/**
    write   carol on docs
    write   release-bot on refs/tags/v*
    protect main
    protect release/* by alice
";

/// Makes `app.git` with several refs at `main`, and a clone from which to change them.
pub fn repo_with_ref_rules<'a>(sandbox: &'a Sandbox, init_flags: &str) -> Repo<'a> {
    let repo = sandbox.empty_repo("app.git", &format!("--bare {init_flags}")).with_history();
    repo.sh("for ref in heads/dev heads/topic/a/b heads/release/1 tags/light notes/ci; do echo create refs/$ref main; done |
        git update-ref --stdin");
    guard(sandbox, REF_RULES);
    clone_with_branches(sandbox);
    repo
}

/// Asserts that a push is refused for `name` and changes nothing, and returns the reason.
#[track_caller]
pub fn refused_push(site: &Site, repo: &Repo, user: &str, arguments: &str, name: &str) -> String {
    let before = repo.refs();
    let reason = rejection(&push(site, user, arguments), name);
    assert_eq!(repo.refs(), before, "{user}: {arguments}");
    reason
}

pub const HOOKS: [&str; 5] =
    ["pre-receive", "update", "reference-transaction", "post-receive", "post-update"];
pub const MAY_NOT_REWIND: &str = "repo **\n write bob\n";

pub const FOR_ALICE: &str = "repo app\n write alice\n";

/// A request that succeeds for each way to read `repo`, which gains a pack and alternates for them.
pub fn ways_to_read(repo: &Repo) -> Vec<Request> {
    let files = repo.sh(
        "git repack -qad; echo loose | git hash-object -w --stdin >/dev/null
        : >objects/info/alternates; : >objects/info/http-alternates
        ls -d HEAD info/refs objects/info/*alternates objects/info/packs objects/??/* objects/pack/*.pack objects/pack/*.idx",
    );
    let name = &repo.name;
    let mut requests: Vec<_> = files.lines().map(|file| Request::get(&format!("/{name}/{file}"))).collect();
    assert_eq!(requests.len(), 8, "{files}");
    let archive = [pkt::line("argument main\n"), pkt::FLUSH.into()].concat();
    requests.extend([
        Request::new("HEAD", &format!("/{name}/HEAD")),
        reading(name),
        reading(name).v2(),
        Request::ls_refs(name),
        repo.fetch_request(),
        Request::rpc(name, "git-upload-archive", archive),
    ]);
    requests
}

pub fn elsewhere(request: &Request, name: &str) -> Request {
    let mut moved = request.clone();
    moved.target = request.target.replace("app.git", name);
    moved
}

pub fn login_status(sandbox: &Sandbox, user: &str, password: &str) -> u16 {
    sandbox.cgi(&reading("app.git").login(user, password)).status
}

pub fn with_limits(limits: &str) -> Sandbox {
    let sandbox = guarded("repo app\n read @anyone\n");
    sandbox.configure(&format!("{CONFIG}tokens = 'tokens'\n[limits]\n{limits}"));
    sandbox
}

pub fn login_from(gate: &Resident, address: &str, user: &str, password: &str) -> u16 {
    gate.call(&reading("app.git").login(user, password).var("REMOTE_ADDR", address)).status
}

pub const TOKEN_RULES: &str = "repo app team/**\n write alice\n read bob\n";

pub fn with_tokens() -> Sandbox {
    let sandbox = guarded(TOKEN_RULES);
    sandbox.sh("rm $SANDBOX/tokens");
    sandbox.configure(&format!("{CONFIG}tokens = 'tokens'"));
    sandbox
}

pub fn create_token(sandbox: &Sandbox, arguments: &[&str]) -> String {
    sandbox.gate(&[&["token", "create"], arguments].concat()).success()
}

pub fn id_and_secret(token: &str) -> (&str, &str) {
    token.strip_prefix("gitgate_").unwrap().split_once('_').unwrap()
}

/// The warnings and problems, without those about the tests' plain passwords.
pub fn findings(output: &Output) -> String {
    let text = output.text();
    let is_finding = |line: &&str| line.starts_with("warning: ") || line.starts_with("problem: ");
    let is_expected =
        |line: &&str| ["weak hash", "open to all", "unencrypted"].iter().any(|it| line.contains(it));
    text.lines().filter(is_finding).filter(|line| !is_expected(line)).collect::<Vec<_>>().join("\n")
}

/// Runs `script` as the tests' own user, who is root where they can be.
pub fn as_own_user(sandbox: &Sandbox, script: &str) -> Output {
    let mut command = std::process::Command::new("sh");
    command.env_clear().envs(sandbox.server_environment()).current_dir(sandbox.path(""));
    Process::spawn(command.args(["-ec", script])).finish()
}

#[track_caller]
pub fn warnings(sandbox: &Sandbox) -> String {
    let output = sandbox.gate(&["check"]);
    output.success();
    findings(&output)
}
