//! Groups from a real directory server.

use super::*;
use crate::harness::slapd::{BASE, GROUPS, PEOPLE, Slapd, entry, group, group_dn, person, user_dn};

fn with_directory(sandbox: &Sandbox, slapd: &Slapd) {
    sandbox.configure(&format!("root = 'git'\nexport_all = true\nacl = 'acl'\n{}", slapd.config()));
}

#[track_caller]
fn is_member(sandbox: &Sandbox, user: &str, group: &str) -> bool {
    sandbox.write("acl", format!("repo app\n read \"@{group}\"\n"));
    let reply = sandbox.cgi(&by(user, reading("app.git")));
    assert!([200, 404].contains(&reply.status), "{reply:?}");
    reply.status == 200
}

#[test]
fn every_kind_of_membership_counts_and_nests() {
    let sandbox = guarded("");
    let unique = |name: &str, member: &str| {
        let (cn, member) = (format!("cn: {name}"), format!("uniqueMember: {member}"));
        entry(&group_dn(name), &["objectClass: groupOfUniqueNames", &cn, &member])
    };
    let entries = [
        unique("unique", &user_dn("bob")),
        unique("outer", &group_dn("all")),
        group("around-unix", &[&group_dn("unix")]),
        group("Domain Users", &[&user_dn("bob")]),
        // These two list nobody: only `memberOf` tells who is in them.
        person("carol", &[&format!("memberOf: {}", group_dn("backlinked"))]),
        group("backlinked", &[BASE]).replace("\n\n", &format!("\nmemberOf: {}\n\n", group_dn("above"))),
        group("above", &[BASE]),
    ];
    let slapd = sandbox.slapd().entries(&entries.concat()).start();
    with_directory(&sandbox, &slapd);

    for (group, expected) in [
        ("devs", &["alice"][..]),
        ("DEVS", &["alice"]),
        ("unix", &["alice"]),
        ("unique", &["bob"]),
        ("Domain Users", &["bob"]),
        ("backlinked", &["carol"]),
        ("all", &["alice", "bob"]),
        ("outer", &["alice", "bob"]),
        ("around-unix", &["alice"]),
        ("above", &["carol"]),
        ("missing", &[]),
    ] {
        let members = ["alice", "bob", "carol"].into_iter().filter(|user| is_member(&sandbox, user, group));
        assert_eq!(members.collect::<Vec<_>>(), expected, "@{group}");
    }
}

#[test]
fn a_comma_and_parentheses_in_a_dn_and_a_cycle_of_groups_do_no_harm() {
    let sandbox = guarded("");
    let dn = format!(r"cn=Test\, Carol (ops*),{PEOPLE}");
    let attributes = [
        "objectClass: inetOrgPerson",
        "cn: Test, Carol (ops*)",
        "sn: Test",
        "uid: carol",
        "userPassword: carolpw",
    ];
    let entries = [
        entry(&dn, &attributes),
        group("ping (a)", &[&dn, &group_dn("pong")]),
        group("pong", &[&group_dn("ping (a)"), &group_dn("pong")]),
    ];
    let slapd = sandbox.slapd().entries(&entries.concat()).start();
    with_directory(&sandbox, &slapd);

    assert!(is_member(&sandbox, "carol", "ping (a)") && is_member(&sandbox, "carol", "pong"));
    assert!(!is_member(&sandbox, "carol", "devs") && !is_member(&sandbox, "alice", "pong"));
}

#[test]
fn a_group_of_the_same_name_outside_the_group_base_gives_nothing() {
    let sandbox = guarded("");
    let dn = format!("cn=devs,{PEOPLE}");
    let entries = [
        entry(&dn, &["objectClass: groupOfNames", "cn: devs", &format!("member: {}", user_dn("carol"))]),
        person("carol", &[&format!("memberOf: {dn}")]),
    ];
    let slapd = sandbox.slapd().entries(&entries.concat()).start();
    with_directory(&sandbox, &slapd);
    assert!(!is_member(&sandbox, "carol", "devs"));
}

#[test]
fn search_references_such_as_active_directory_sends_are_passed_over() {
    let sandbox = guarded("");
    let slapd = sandbox.slapd().start();
    for base in [PEOPLE, GROUPS] {
        let target = format!("ref: ldap://{}/{base}", slapd.address());
        let attributes = ["objectClass: referral", "objectClass: extensibleObject", "ou: elsewhere", &target];
        slapd.modify(&entry(&format!("ou=elsewhere,{base}"), &attributes));
    }
    with_directory(&sandbox, &slapd);

    assert!(is_member(&sandbox, "alice", "all") && !is_member(&sandbox, "bob", "devs"));
    sandbox.cgi(&by("nobody", reading("app.git"))).refusal(401);
}

#[test]
fn a_failed_or_cut_group_search_is_503_and_never_no_groups() {
    let sandbox = guarded("repo app\n read @authenticated\n deny @unix\n");
    let slapd = sandbox.slapd().start();
    let request = by("alice", reading("app.git"));
    with_directory(&sandbox, &slapd);
    sandbox.cgi(&request).refusal(404);

    sandbox.configure(&sandbox.read("config.toml").replace("ou=groups", "ou=misspelt"));
    sandbox.cgi(&request).refusal(503);

    let limited = sandbox.slapd().setting("sizelimit 1").start();
    with_directory(&sandbox, &limited);
    sandbox.cgi(&request).refusal(503);
}

#[test]
fn directory_groups_also_count_for_the_web_servers_logins_and_for_explain() {
    let sandbox = guarded("group staff @devs\nrepo app\n read @staff\n");
    let slapd = sandbox.slapd().start();
    with_directory(&sandbox, &slapd);
    for (user, status, answer) in [("alice", 200, "read: yes"), ("bob", 404, "read: no")] {
        sandbox
            .cgi(&reading("app.git").var("REMOTE_USER", user).var("AUTH_TYPE", "Negotiate"))
            .expect(status);
        assert_contains(sandbox.gate(&["explain", user, "app"]).text(), answer);
    }
}

#[test]
fn a_resident_gate_sees_a_change_in_the_directory_after_the_login_time() {
    let sandbox = guarded("repo app\n read @unix\n");
    let slapd = sandbox.slapd().start();
    sandbox.configure(&format!("acl = 'acl'\n{}[cache]\nlogin_time = '1s'", slapd.config()));
    let gate = sandbox.fastcgi(&[]);
    let request = by("alice", reading("app.git"));
    gate.call(&request).expect(200);

    slapd.modify(&entry(&group_dn("unix"), &["changetype: modify", "delete: memberUid"]));

    wait_until("alice has lost the group", || gate.call(&request).status == 404);
}
