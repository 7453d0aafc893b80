//! Each row of the guide's table of errors, brought about and met with real git.

use super::*;

const FETCH: &str = "git ls-remote $URL/team/app.git";
const PUSH: &str = "git -C work push $URL/team/app.git";

#[test]
fn git_prints_each_message_in_the_situation_that_the_guide_names() {
    at_once(Git::all(), |git| {
        let printed = failures(git);
        let rows = code_in_table(GUIDE, "## When git prints an error");
        let messages: Vec<&str> = rows.iter().flat_map(|row| &row[0]).copied().collect();
        assert_eq!(messages.len(), printed.len());
        for (printed, message) in printed.iter().zip(messages) {
            assert_contains(printed, message.trim_end_matches('…'));
        }
    });
}

/// What git prints in each situation, in the order of the table.
fn failures(git: &'static Git) -> Vec<String> {
    let settings = format!("{SETTINGS}\nlimits.failed_logins = 2");
    let sandbox = host_with_git(git, &format!("{TEAM} protect main\n"), &settings);
    sandbox.repo("team/app.git");
    let (site, sshd) = (sandbox.site(Front::Nginx).start(), sandbox.sshd_asking_the_gate(&["bob"]));
    let fails = |user, script: &str| run_as(&site, user, script).failure();

    let mut printed = vec![site.try_sh(&format!("URL=http://$HOST_PATH; {FETCH}")).failure()];
    printed.push(fails("mallory", FETCH));
    printed.push(fails("mallory", &format!("{FETCH} || {FETCH}")));
    printed.push(fails("bob", "git ls-remote $URL/other.git"));
    printed.push(fails("carol", &format!("{PUSH} main:new")));
    printed.push(fails(
        "bob",
        &format!("{PUSH} main:new; git -C work commit --amend --allow-empty -m other; {PUSH} +main:new"),
    ));
    printed.push(fails("alice", &format!("{PUSH} +main")));

    printed.push(sshd.try_sh("bob", FETCH).failure());
    sandbox.sh("$GATE key add bob bob.pub; sed -i s,/bin/sh,/usr/sbin/nologin, ../sshd*/passwd");
    printed.push(sshd.try_sh("bob", FETCH).failure());

    configure(&sandbox, &settings.replace("audit.jsonl", "missing/audit.jsonl"));
    printed.push(fails("bob", &format!("{PUSH} main:other")));
    configure(&sandbox, &settings);

    let strict =
        sandbox.site(Front::Nginx).edit_recipe("client_max_body_size 0", "client_max_body_size 1k").start();
    let large = format!(
        "head -c 9000 /dev/urandom >work/big; git -C work add big; git -C work commit -m big; {PUSH} main:big"
    );
    printed.push(run_as(&strict, "bob", &large).failure());

    let mut foreign = sandbox.site(Front::Serve);
    for (name, value) in sandbox.repo("team/copied.git").give_away() {
        foreign = foreign.env(name, value);
    }
    printed.push(run_as(&foreign.start(), "bob", "git ls-remote $URL/team/copied.git").failure());

    sandbox.write("acl", "raed bob\n");
    printed.push(fails("bob", FETCH));
    printed
}
