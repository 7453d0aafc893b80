//! The move from gitolite in docs/migrating.md, with gitolite as the oracle.

use std::collections::BTreeSet;

use super::*;
use crate::common::manual::between;

const MIGRATING: &str = include_str!("../../../../docs/migrating.md");

/// A site's rules. A line stands for the row of the table that starts with it, unless it has a `|` between
/// gitolite's words and ours.
const RULES: &str = "\
@leads = alice | group leads alice
@interns = carol | group interns carol
@devs = alice bob
@staff = @devs @interns
repo lib/core shop | repo lib/core shop
    - = mallory
repo @all
    R = ci | read ci
repo app | repo app
    RW main refs/tags/v = @leads
    RW+ = @all | force @authenticated
repo tools | repo tools
    - main$ = @interns
repo lib/core lib/old/zip library | repo lib/core lib/old/zip library
    RW main$ = ci
repo lib/..*
    R = @all
    RW+ = alice
    RW+ topic/ = bob
    RW+ personal/USER/ = @staff
@web = shop blog
    RW refs/tags/v = ci
    RW = bob
repo blog | repo blog
    - = @interns
repo users/CREATOR/..*
    - = mallory
    C = @all
    R = READERS";

const USERS: [&str; 6] = ["alice", "bob", "carol", "ci", "mallory", "dave"];
const REPOSITORIES: [&str; 9] = [
    "app",
    "tools",
    "shop",
    "blog",
    "library",
    "lib/core",
    "lib/old/zip",
    "users/bob/my/notes",
    "users/carol/plan",
];
const REFS: [&str; 14] = [
    "refs/heads/main",
    "refs/heads/main2",
    "refs/heads/maintenance/1",
    "refs/heads/old/main",
    "refs/heads/topic/a/b",
    "refs/heads/topics",
    "refs/heads/personal/bob/a/b",
    "refs/heads/personal/bobby/a",
    "refs/heads/personal/carol/a",
    "refs/heads/v1",
    "refs/tags/v2",
    "refs/tags/v1/rc",
    "refs/tags/main",
    "refs/notes/commits",
];

/// What gitolite calls a change, with the commits before and after it.
const CHANGES: [(&str, Option<&str>, &str); 4] = [
    ("C", None, "first"),
    ("W", Some("first"), "second"),
    ("+", Some("second"), "first"),
    ("D", Some("first"), ""),
];

/// gitolite's file and ours.
fn rule_files() -> [String; 2] {
    let rows = code_in_table(MIGRATING, "### gitolite's rules in ours");
    let (mut files, mut unused) = (<[String; 2]>::default(), BTreeSet::from_iter(&rows));
    for line in RULES.lines().map(str::trim) {
        let sides = line.split_once(" | ").map(|(theirs, ours)| [theirs.into(), ours.into()]);
        let sides: [String; 2] = sides.unwrap_or_else(|| {
            let row = rows.iter().find(|row| row[0][0] == line).unwrap_or_else(|| panic!("no row: {line}"));
            unused.remove(row);
            [row[0].join("\n"), row[1].join("\n")]
        });
        for (file, side) in files.iter_mut().zip(sides) {
            *file += &format!("{side}\n");
        }
    }
    assert!(unused.is_empty(), "{unused:?}");
    files
}

/// A site that gitolite has made, with both its rules and ours.
fn gitolite_site() -> Sandbox {
    let [theirs, ours] = rule_files();
    let sandbox = host(&ours, "export_all = true");
    sandbox.write("htpasswd", USERS.map(|user| format!("{user}:{{PLAIN}}{PASSWORD}\n")).concat());
    sandbox.write("client/rules", theirs);
    sandbox.sh("export USER=git; ln -s $ROOT repositories
        gitolite setup -a admin; cp rules .gitolite/conf/gitolite.conf; gitolite setup
        GL_USER=bob gitolite perms -c users/bob/my/notes + WRITERS @interns
        GL_USER=bob gitolite perms users/bob/my/notes + READERS dave
        GL_USER=carol gitolite perms -c users/carol/plan + READERS @all
        GL_USER=carol gitolite create users/carol/private
        git -C work tag first; git -C work commit -q --allow-empty -m second; git -C work tag second");
    sandbox
}

fn leave_gitolite(sandbox: &Sandbox) {
    sandbox.sh(&between(MIGRATING, ["## Where gitolite decides", "```sh\n", "```"]).replace("/srv/git", "$ROOT"));
}

/// Each `REPOSITORY USER WISH REF` that gitolite allows.
fn allowed_by_gitolite(sandbox: &Sandbox) -> BTreeSet<String> {
    let pairs = REPOSITORIES.map(|repo| USERS.map(|user| format!("{repo} {user}\n")).concat());
    sandbox.write("client/pairs", pairs.concat());
    let changes = CHANGES.iter().flat_map(|(wish, ..)| REFS.map(|name| (*wish, name)));
    let mut allowed = BTreeSet::new();
    for (wish, name) in changes.chain([("R", "any")]) {
        // gitolite's hook asks this for any move of a tag.
        let asked = if wish == "W" && name.starts_with("refs/tags/") { "+" } else { wish };
        let answers = sandbox.sh(&format!("gitolite access % % {asked} {name} <pairs"));
        assert_eq!(answers.lines().count(), REPOSITORIES.len() * USERS.len());
        for answer in answers.lines().filter(|answer| !answer.contains("DENIED")) {
            let pair = answer.rsplit_once('\t').unwrap().0.replace('\t', " ");
            allowed.insert(format!("{pair} {wish} {name}"));
        }
    }
    allowed
}

/// The refs that `user` can move from `before` to `after`. One refused ref stops a whole push, so it is
/// repeated without those that were refused for a reason of their own.
fn accepted_refs(
    site: &Site,
    user: &str,
    repo: &str,
    before: Option<&str>,
    after: &str,
) -> Vec<&'static str> {
    let reset =
        |name| before.map_or(format!("delete {name}\n"), |tip| format!("update {name} refs/start/{tip}\n"));
    site.sh(&format!("printf '{}' | git -C $ROOT/{repo}.git update-ref --stdin", REFS.map(reset).concat()));
    let mut names = REFS.to_vec();
    while !names.is_empty() {
        let refspecs: String = names.iter().map(|name| format!(" {after}:{name}")).collect();
        let push = run_as(site, user, &format!("git -C work push --porcelain -f $URL/{repo}.git {refspecs}"));
        let (said, count) = (push.text(), names.len());
        if push.status.success() {
            break;
        } else if said.contains("not push to it") || said.contains("not found") {
            return Vec::new();
        }
        let has_own_reason = |line: &&str| line.contains("(you may not") || line.contains("(protected");
        names.retain(|name| {
            !said.lines().filter(has_own_reason).any(|line| line.contains(&format!(":{name}\t")))
        });
        assert!(names.len() < count, "{said}");
    }
    names
}

#[test]
fn a_translated_site_lets_each_user_read_and_push_what_gitolite_did() {
    let sandbox = gitolite_site();
    let theirs = allowed_by_gitolite(&sandbox);
    leave_gitolite(&sandbox);
    let site = sandbox.serve(&[]);
    let mut ours = BTreeSet::new();
    for repo in REPOSITORIES {
        // Git itself would refuse to delete the branch that HEAD names.
        sandbox.sh(&format!(
            "cd $ROOT/{repo}.git; git symbolic-ref HEAD refs/heads/other
            git fetch -q --no-tags ~/work 'refs/tags/*:refs/start/*'"
        ));
        for user in USERS {
            if run_as(&site, user, &format!("git ls-remote $URL/{repo}.git")).status.success() {
                ours.insert(format!("{repo} {user} R any"));
            }
            for (wish, before, after) in CHANGES {
                let names = accepted_refs(&site, user, repo, before, after);
                ours.extend(names.iter().map(|name| format!("{repo} {user} {wish} {name}")));
            }
        }
    }
    assert_contains(format!("{theirs:?}"), "users/bob/my/notes carol W refs/heads/main");
    let (lost, gained) = (Vec::from_iter(theirs.difference(&ours)), Vec::from_iter(ours.difference(&theirs)));
    assert!(lost.is_empty() && gained.is_empty(), "lost: {lost:#?}\ngained: {gained:#?}");
}

#[test]
fn a_translated_site_lets_each_user_create_what_gitolite_did() {
    let sandbox = gitolite_site();
    let site = sandbox.serve(&[]);
    let mut created = Vec::new();
    for user in USERS {
        for folder in ["users/bob", "users/bob/my", "users/mallory", "users", "lib"] {
            let repo = format!("{folder}/by-{user}");
            let theirs = sandbox.try_sh(&format!("GL_USER={user} gitolite access {repo} {user} ^C"));
            let ours = run_as(&site, user, &format!("git -C work push $URL/{repo}.git main"));
            assert_eq!(theirs.status.success(), ours.status.success(), "{}{}", theirs.text(), ours.text());
            created.extend(ours.status.success().then_some(repo));
        }
    }
    assert_eq!(created, ["users/bob/by-bob", "users/bob/my/by-bob"]);
}

/// What `check`, which must pass, says about gitolite's files.
fn findings(sandbox: &Sandbox) -> Vec<String> {
    let report = sandbox.gate(&["check"]).success();
    let is_about_files = |line: &&str| line.contains("gitolite's") || line.contains("through gitolite");
    report.lines().filter(is_about_files).map(String::from).collect()
}

#[test]
fn check_names_the_hook_and_the_roles_until_the_manuals_commands_have_run() {
    let sandbox = gitolite_site();
    // A copy of the site may have the file in place of the link. Neither of the other two hooks is gitolite's to run.
    sandbox.sh("cd $ROOT; cp --remove-destination ~/.gitolite/hooks/common/update app.git/hooks/update
        ln -sf /gone/.gitolite/hooks/common/update tools.git/hooks/update; rm shop.git/hooks/update");
    sandbox.write_script("git/shop.git/hooks/update", "true");
    let [hook, roles] = findings(&sandbox).try_into().unwrap();
    assert_contains(&hook, "warning: gitolite's hooks/update in app.git, blog.git, ");
    assert_lacks(&hook, "shop");
    assert_lacks(&hook, "tools");
    assert_contains(roles, "gl-perms in users/bob/my/notes.git, users/carol/plan.git;");
    let site = sandbox.serve(&[]);
    let push = || run_as(&site, "alice", "git -C work push $URL/app.git main");
    assert_contains(push().failure(), "hook declined");

    sandbox.write("git/users/carol/plan.git/git-http-gate.acl", "read bob\n");
    leave_gitolite(&sandbox);
    assert_eq!(findings(&sandbox), [""; 0]);
    push().success();
    assert!(sandbox.has("git/shop.git/hooks/update"));
    assert_eq!(sandbox.read("git/users/carol/plan.git/git-http-gate.acl"), "read bob\n");
}

#[test]
fn check_warns_of_nothing_where_gitolite_still_decides() {
    let sandbox = gitolite_site();
    sandbox.configure("root = 'git'");
    let [finding] = findings(&sandbox).try_into().unwrap();
    assert!(finding.starts_with("note: pushes to app.git"), "{finding}");
}
