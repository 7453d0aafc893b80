//! `repo set`, and the advice that leads to it.

use super::*;

const HEAD: &str = "git symbolic-ref --short HEAD";

#[test]
fn both_settings_reach_clients_and_the_audit_log_with_every_git_and_format() {
    let reftable = Git::all().iter().filter(|git| git.has_reftable());
    let reftable = reftable.map(|git| (git, "--bare --ref-format=reftable --object-format=sha256"));
    at_once(Git::all().iter().map(|git| (git, "--bare")).chain(reftable), |(git, flags)| {
        let sandbox = host_with_git(git, TEAM, &format!("{SETTINGS}\nweb.enabled = true"));
        let repo = sandbox.empty_repo("team/app.git", flags);
        sandbox.sh("$GATE repo set team/app --default-branch trunk");
        let (repo, site) = (repo.with_history(), sandbox.serve(&[]));
        let pushed =
            run_as(&site, "bob", "git clone -qb main $URL/team/app; git -C app push origin main:dev");
        assert_contains(&pushed.stderr, "the default branch `trunk` does not exist");
        assert_contains(&pushed.stderr, "git-http-gate repo set team/app --default-branch dev");

        sandbox.sh("$GATE repo set team/app.git --default-branch refs/heads/dev --description 'The shop'");
        let listing = run_as(&site, "bob", "git ls-remote --symref $URL/team/app HEAD").success();
        assert_contains(listing, "ref: refs/heads/dev");
        assert_contains(site.call(&Request::get("/").login("bob", PASSWORD)).expect(200), "The shop");
        let recorded = events(&sandbox, "repository");
        assert_eq!([&recorded[1]["default_branch"], &recorded[2]["description"]], ["dev", "The shop"]);

        repo.sh("git pack-refs --all");
        assert_lacks(run_as(&site, "bob", "git -C app push origin main:more").text(), "default branch");
        repo.sh("git config receive.denyDeleteCurrent ignore");
        assert_contains(
            run_as(&site, "alice", "git -C app push $URL/team/app :dev").text(),
            "--default-branch BRANCH",
        );
    });
}

#[test]
fn a_wrong_value_changes_nothing() {
    let sandbox = host(TEAM, SETTINGS);
    let repo = sandbox.repo("team/app.git");
    sandbox.empty_repo("checkout", "");
    for (arguments, cause) in [
        ("team/app", "--description"),
        ("team/ap --description x", "there is no repository"),
        ("team/app --description x --default-branch v1", "there is no branch"),
        ("team/app --default-branch ../tags/v1", "not the name of a branch"),
        ("team/app --default-branch HEAD", "not the name of a branch"),
        ("team/app --default-branch ''", "not the name of a branch"),
        ("team/app --description 'a\nb'", "one line"),
        ("team/app --description $(printf %01001d 1)", "1000 bytes"),
        ("checkout --default-branch dev", "has a work tree"),
    ] {
        assert_contains(sandbox.try_sh(&format!("$GATE repo set {arguments}")).failure(), cause);
    }
    assert!(
        repo.sh(HEAD) == "main"
            && !sandbox.has("git/team/app.git/description")
            && !sandbox.has("audit.jsonl")
    );
}

#[test]
fn over_ssh_it_takes_force_on_all_refs_and_the_right_to_push_to_the_default_branch() {
    let sandbox = host("", SETTINGS);
    let (repo, sshd) = (sandbox.repo("app.git").with_branches(1), sandbox.sshd(&["bob"]));
    let set = |rules: &str, arguments: &str| {
        sandbox.write("acl", format!("repo **\n{rules}\n"));
        sshd.try_sh("bob", &format!("$SSH repo set {arguments}"))
    };
    let both = "app --default-branch topic-0 --description Mine";
    for (rules, cause) in [
        ("force alice", "repository not found"),
        ("force bob\ndeny bob", "repository not found"),
        ("read bob", "not push to it"),
        ("write bob", "needs `force` on all"),
        ("write bob\nforce bob on topic-* main {user}/**", "needs `force` on all"),
        ("force bob\narchived", "archived"),
        ("force bob\nprotect main by alice", "the default branch is protected"),
    ] {
        assert_contains(set(rules, both).failure(), cause);
        assert_eq!(events(&sandbox, "refusal").pop().unwrap()["repository"], "app");
    }
    assert_contains(set("force bob\ncreate bob", "new --description x").failure(), "repository not found");
    assert!(repo.sh(HEAD) == "main" && !sandbox.has("git/app.git/description"));

    set("force bob\nprotect main by alice", "app --description \"'The shop'\"").success();
    assert_eq!(sandbox.read("git/app.git/description"), "The shop\n");
    set("force bob\nprotect main", both).success();
    assert_eq!(repo.sh(HEAD), "topic-0");
    assert_eq!(events(&sandbox, "repository")[1]["user"], "bob");

    configure(&sandbox, "export_all = true");
    assert_contains(set("force bob", both).failure(), "managed by the administrator");
}

#[test]
fn a_hidden_branch_cannot_be_given_away_through_head() {
    at_once(Git::all(), |git| {
        let sandbox = host_with_git(git, "repo app\n force bob\n", SETTINGS);
        let repo = sandbox.repo("app.git").with_branches(2);
        repo.sh("git config uploadpack.hideRefs refs/heads/topic-0");
        let set = |branch: &str| {
            let command = format!("SSH_ORIGINAL_COMMAND='repo set app --default-branch {branch}'");
            sandbox.try_sh(&format!("GIT_PROTOCOL=version=2 {command} $GATE ssh bob"))
        };
        assert_contains(set("topic-0").failure(), "there is no branch");
        set("topic-1").success();
        assert_eq!(repo.sh(HEAD), "topic-1");
    });
}

#[test]
fn the_command_that_a_pusher_is_told_works_as_printed_on_any_front() {
    let sandbox = host(TEAM, "");
    let (repo, sshd) = (sandbox.empty_repo("team/app.git", "--bare"), sandbox.sshd(&["alice"]));
    configure(&sandbox, "export_all = true\nauth.self_service = true\nssh.url = 'git@127.0.0.1'");
    let sites = Front::ONE_OF_EACH.map(|front| sandbox.site(front).start());
    for (number, site) in sites.iter().map(Some).chain([None]).enumerate() {
        let branch = format!("it's-$HOME-{number}");
        let push = format!("git -C work push $URL/team/app.git main:{}", shlex::try_quote(&branch).unwrap());
        let said = site.map_or_else(|| sshd.try_sh("alice", &push), |site| run_as(site, "alice", &push));
        said.success();
        let command = said.stderr.lines().find_map(|line| line.strip_prefix("remote:     ssh ")).unwrap();
        sshd.sh("alice", &format!("$GIT_SSH_COMMAND {command}"));
        assert_eq!(repo.sh(HEAD), branch);
        repo.sh("git symbolic-ref HEAD refs/heads/main");
    }
}

#[test]
fn a_plain_swap_says_nothing_of_a_missing_branch() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    repo.sh("git symbolic-ref HEAD refs/heads/unborn");
    let reply = sandbox.cgi(&repo.push_request("topic", 10)).expect(200);
    assert_contains(&reply, "ok refs/heads/topic");
    assert_lacks(&reply, "unborn");
}

#[test]
fn what_check_advises_works_for_root_and_leaves_nothing_of_roots() {
    let sandbox = host(TEAM, SETTINGS);
    let repo = sandbox.repo("team/my app.git");
    repo.sh("git symbolic-ref HEAD refs/heads/master");
    let report = sandbox.gate(&["check"]).success();
    let advice = crate::common::manual::between(&report, ["HEAD names", "run `", "`"]);
    let script = format!(
        "unset GIT_HTTP_GATE_CONFIG; PATH=$PWD:$PATH; umask 077; {advice} --description Ours
        find git -user root -o -name description ! -perm -044 -o -name HEAD ! -perm -044"
    );
    assert_eq!(as_root_with_own_mounts(&sandbox, &script), "");
    assert_eq!(repo.sh(HEAD), "main");
}
