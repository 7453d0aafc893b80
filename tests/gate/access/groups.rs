//! Groups from Apache's group file and from the ACL.

use super::*;

fn readers(sandbox: &Sandbox) -> Vec<&'static str> {
    let reads = |user: &&str| {
        let reply = sandbox.cgi(&by(user, reading("app.git")));
        assert!([200, 404].contains(&reply.status), "{reply:?}");
        reply.status == 200
    };
    USERS.into_iter().filter(reads).collect()
}

fn with_group_file(acl: &str, groups: &str) -> Sandbox {
    let sandbox = guarded(acl);
    sandbox.configure(&format!("{CONFIG}groups = 'groups'"));
    sandbox.write("groups", groups);
    sandbox
}

#[test]
fn the_group_file_is_read_as_apache_reads_it() {
    let groups =
        "# teams\ndevs: alice \\\n  bob\nothers: mallory\n\nDEVS:carol \"dave mallory\" Release-Bot\n";
    let sandbox = with_group_file("repo app\n read @Devs\n", groups);
    assert_eq!(readers(&sandbox), ["alice", "bob", "carol"]);

    sandbox.write("htpasswd", "dave mallory:{PLAIN}secret\n");
    sandbox.cgi(&reading("app.git").login("dave mallory", "secret")).expect(200);
}

#[test]
fn groups_of_the_acl_nest_and_take_in_those_of_the_group_file() {
    let acl = "group all @devs dave\ngroup devs bob @leads\nrepo app\n read @all\n";
    let sandbox = with_group_file(acl, "leads: alice\ndevs: carol\n");
    assert_eq!(readers(&sandbox), ["alice", "bob", "carol", "dave"]);
}

#[test]
fn a_cycle_of_groups_ends() {
    let sandbox = guarded("group a alice @b\ngroup b bob @a\nrepo app\n read @a\n");
    assert_eq!(readers(&sandbox), ["alice", "bob"]);
}

#[test]
fn a_group_file_cannot_make_anybody_an_owner() {
    let sandbox = with_group_file("repo {owner}\n read @owner\n", "owner: alice\n");
    assert_ne!(sandbox.cgi(&by("alice", reading("app.git"))).status, 200);
}

#[test]
fn a_changed_group_file_applies_to_the_next_request_and_a_missing_one_refuses() {
    let sandbox = with_group_file("repo app\n read @authenticated\n deny @left\n", "left: carol\n");
    let gate = sandbox.fastcgi(&[]);
    let request = by("alice", reading("app.git"));
    gate.call(&request).expect(200);
    sandbox.write("groups", "left: alice\n");
    gate.call(&request).refusal(404);
    sandbox.sh("rm $SANDBOX/groups");
    gate.call(&request).refusal(500);
}
