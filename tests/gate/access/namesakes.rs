//! `deny` holds for the names and groups that a web server spells in its own way.

use super::*;

const SINGLE_SIGN_ON: &str = "root = 'git'\nexport_all = true\nacl = 'acl'\n\
    [auth]\ntokens = 'tokens'\ngroups = 'groups'\ngroups_variable = 'GROUPS'\n";

fn with_single_sign_on(acl: &str) -> Sandbox {
    let sandbox = guarded(acl);
    sandbox.write("groups", "left: dave\n");
    sandbox.configure(SINGLE_SIGN_ON);
    sandbox
}

fn status(sandbox: &Sandbox, name: &str, groups: &str) -> u16 {
    sandbox
        .cgi(&reading("app.git").var("REMOTE_USER", name).var("AUTH_TYPE", "SSO").var("GROUPS", groups))
        .status
}

fn status_with_token(sandbox: &Sandbox, arguments: &[&str]) -> u16 {
    let token = sandbox.gate(&[&["token", "create"], arguments].concat()).success();
    sandbox.cgi(&reading("app.git").login("token", &token)).status
}

#[test]
fn deny_holds_with_any_domain_through_groups_and_for_tokens() {
    let sandbox =
        with_single_sign_on("group out carol\nrepo app\n read @authenticated\n deny bob @out @left\n");
    for name in ["bob@OTHER.TEST", r"CORP\Bob", "carol@EXAMPLE.TEST", r"CORP\dave"] {
        assert_eq!([status(&sandbox, name, ""), status_with_token(&sandbox, &[name])], [404, 404], "{name}");
    }
    assert_eq!(status(&sandbox, "alice@bob", ""), 200);
}

#[test]
fn grants_reach_only_the_listed_domains_and_explain_agrees() {
    let sandbox = with_single_sign_on("repo app\n read bob\n");
    sandbox.configure(&format!("{SINGLE_SIGN_ON}domains = ['EXAMPLE.TEST']"));
    for (name, expected, answer) in [
        ("bob@EXAMPLE.TEST", 200, "read: yes"),
        (r"example.test\bob", 200, "read: yes"),
        ("bob@OTHER.TEST", 404, "read: no"),
    ] {
        assert_eq!(status(&sandbox, name, ""), expected, "{name}");
        assert_contains(sandbox.gate(&["explain", name, "app"]).text(), answer);
    }

    sandbox.write("acl", "repo app\n read @authenticated\n deny bob@EXAMPLE.TEST\n");
    assert_eq!(status_with_token(&sandbox, &["bob"]), 404);

    sandbox.configure(&format!("{SINGLE_SIGN_ON}domains = ['@EXAMPLE.TEST']"));
    assert_contains(sandbox.gate(&["check"]).failure(), "domains = [");
}

#[test]
fn an_address_in_the_htpasswd_file_is_an_account_of_its_own() {
    let sandbox = guarded("repo app\n read @authenticated\n deny bob\n");
    sandbox.write("htpasswd", "bob@partner.test:{PLAIN}secret\n");
    sandbox.cgi(&reading("app.git").login("bob@partner.test", "secret")).expect(200);
}

#[test]
fn deny_holds_for_a_dn_in_the_web_servers_list_of_groups() {
    let temps = "cn=temps,ou=groups,dc=test";
    for denied in [format!("@\"{temps}\""), "@temps".into()] {
        let sandbox = with_single_sign_on(&format!("repo app\n read @authenticated\n deny {denied}\n"));
        for list in
            [temps, "devs,CN=Temps, OU=groups, DC=test", "cn=devs,dc=test; cn=temps,ou=groups,dc=test"]
        {
            assert_eq!(status(&sandbox, "bob", list), 404, "{denied}: {list}");
        }
        assert_eq!(status(&sandbox, "bob", "cn=devs,ou=groups,dc=test"), 200);
    }
}

#[test]
fn a_group_that_ends_in_a_backslash_does_not_hide_the_next_from_deny() {
    let sandbox = with_single_sign_on("repo app\n read @authenticated\n deny @temps\n");
    assert_eq!(status(&sandbox, "bob", r"odd\,temps"), 404);
    assert_eq!(status(&sandbox, "bob", r"odd\,devs"), 200);
}

#[test]
fn an_escaped_comma_in_a_dn_grants_nothing() {
    let sandbox = with_single_sign_on("repo app\n read @admins\n");
    assert_eq!(status(&sandbox, "bob", r"cn=guests\, admins,dc=test"), 404);
    assert_eq!(status(&sandbox, "bob", "guests, admins"), 200);
}
