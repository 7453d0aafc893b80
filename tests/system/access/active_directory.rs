//! The manual's example against a real Active Directory. A domain takes long to make, so this is one story.

use super::meaning::{apache_with_directory, directory_example};
use super::*;
use crate::harness::samba::{USERS, account};

#[test]
fn logins_groups_and_closed_accounts() {
    let sandbox = guarded(&directory_example("Active Directory", 1));
    let crowd = || (0..1999).map(|number| format!("cn=c{number},{USERS}"));
    let mut ldif = ["reader", "alice", "bob", "carol"].map(account).concat();
    ldif.extend(crowd().map(|dn| format!("dn: {dn}\nobjectClass: contact\n\n")));
    let members: String = crowd().map(|dn| format!("member: {dn}\n")).collect();
    ldif += &format!("dn: cn=crowd,{USERS}\nobjectClass: group\n{members}member: cn=alice,{USERS}\n\n");
    ldif += &format!("dn: cn=devs,{USERS}\nobjectClass: group\nmember: cn=crowd,{USERS}\n");
    let samba = sandbox.samba(&ldif);
    let host = format!("ldap://{}", samba.address);
    let table =
        directory_example("Active Directory", 0).replace("dc.corp.test", &samba.tls_address.to_string());
    sandbox.write("ca.pem", sandbox.read(samba.ca_file()));
    sandbox.configure(&format!("root = 'git'\nacl = 'acl'\n[auth]\ntokens = 'tokens'\n{table}"));
    sandbox.write("ldap.secret", "Pw-reader-1\n");
    let status = |name: &str, password: &str| sandbox.cgi(&pushing("app.git").login(name, password)).status;
    let spellings = ["alice", "ALICE", "alice@corp.test", r"CORP\alice"];

    // Scripts write this for "never".
    samba.set("alice", "accountExpires", "-1");
    assert_eq!(findings(&sandbox.gate(&["check"])), "");
    assert_eq!(spellings.map(|name| status(name, "Pw-alice-1")), [200; 4]);
    assert_eq!([status(r"OTHER\alice", "Pw-alice-1"), status("alice", "guess")], [401, 401]);
    assert_eq!(status("bob", "Pw-bob-1"), 403);
    sandbox.write("acl", "repo app\nwrite @authenticated\ndeny alice");
    assert_eq!(spellings.map(|name| status(name, "Pw-alice-1")), [404; 4]);

    // A token holds the entry's objectGUID, and is listed under each of the account's names.
    let token = sandbox.gate(&["token", "create", r"CORP\alice"]).success();
    let entry = sandbox.sh("sed -n 's/.* ?entry=//p' ../tokens");
    assert_eq!(entry.len(), 32);
    for name in spellings {
        assert_eq!(sandbox.gate(&["token", "list", name]).success().lines().count(), 1, "{name}");
    }
    assert_eq!(status("x", &token), 404);
    sandbox.sh(&format!("sed -i s/{entry}/{:032}/ ../tokens", 0));
    assert_eq!(status("x", &token), 401);

    let login = format!(
        "AuthLDAPURL {host}/{USERS}?sAMAccountName\nAuthLDAPBindDN reader@corp.test\nAuthLDAPBindPassword Pw-reader-1"
    );
    let plain = sandbox.write("plain.toml", "");
    let apache =
        apache_with_directory(&sandbox, &login).env("GIT_HTTP_GATE_CONFIG", plain.to_str().unwrap()).start();
    apache.call(&pushing("app.git").login("alice", "Pw-alice-1")).expect(200);
    for (name, attribute, value) in
        [("bob", "userAccountControl", "514"), ("carol", "accountExpires", "130000000000000000")]
    {
        let (password, token) = (format!("Pw-{name}-1"), sandbox.gate(&["token", "create", name]).success());
        assert_eq!([status(name, &password), status(name, &token)], [200, 200]);
        samba.set(name, attribute, value);
        let apaches = apache.call(&pushing("app.git").login(name, &password)).status;
        assert_eq!([apaches, status(name, &password), status(name, &token)], [401; 3], "{attribute}");
    }
}
