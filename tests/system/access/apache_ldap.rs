//! What mod_authnz_ldap accepts works alike, or `check` says what to write.

use super::meaning::apache_with_directory;
use super::*;
use crate::harness::slapd::{BASE, PEOPLE, entry, person, user_dn};

/// What Apache answers to each name with its password, when the gate behind it asks for nothing.
fn apaches(sandbox: &Sandbox, directives: &str, logins: [(&str, &str); 2]) -> [u16; 2] {
    let plain = sandbox.write("plain.toml", "");
    let apache = apache_with_directory(sandbox, directives);
    let apache = apache.env("GIT_HTTP_GATE_CONFIG", plain.to_str().unwrap()).start();
    logins.map(|(name, password)| apache.call(&reading("app.git").login(name, password)).status)
}

fn ours(sandbox: &Sandbox, table: &str, logins: [(&str, &str); 2]) -> [u16; 2] {
    sandbox.configure(&format!("acl = 'acl'\n[auth.ldap]\n{table}"));
    logins.map(|(name, password)| sandbox.cgi(&reading("app.git").login(name, password)).status)
}

const BY_UID: [(&str, &str); 2] = [("alice", "alicepw"), ("bob", "bobpw")];

#[test]
fn a_url_lets_in_those_whom_apache_lets_in() {
    let sandbox = guarded(MEMBERS_ONLY);
    let staff = format!("ou=our staff,{BASE}");
    let alias = format!(
        "objectClass: alias\nobjectClass: extensibleObject\nuid: alice\naliasedObjectName: {}",
        user_dn("alice")
    );
    let entries = [
        entry(&staff, &["objectClass: organizationalUnit", "ou: our staff"]),
        entry(&format!("uid=alice,{staff}"), &[&alias]),
        person("carol", &["title: R&D (who?) lead"]),
    ];
    let slapd = sandbox.slapd().entries(&entries.concat()).start();
    let (host, closed) = (slapd.address(), Port::reserve());
    let by_mail = [("alice@example.test", "alicepw"), ("bob", "bobpw")];
    let with_carol = [("carol", "carolpw"), ("bob", "bobpw")];
    for (rest, logins, expected) in [
        (format!("{} {host}/{PEOPLE}", closed.address), BY_UID, [200, 200]),
        (format!("{host} {}/{PEOPLE}", closed.address), BY_UID, [200, 200]),
        (format!("{host}/{staff}?uid"), BY_UID, [200, 401]),
        (format!("{host}/ou=our%20staff, dc=example, dc=test???"), BY_UID, [200, 401]),
        (format!("{host}/{BASE}?uid?one"), BY_UID, [401, 401]),
        (format!("{host}/{PEOPLE}??ONE"), BY_UID, [200, 200]),
        (format!("{host}/{PEOPLE}?mail,uid"), by_mail, [200, 401]),
        (format!("{host}/{PEOPLE}?uid?sub?none"), BY_UID, [200, 200]),
        (format!("{host}/{BASE}?uid,mail?base?(mail=bob*)"), BY_UID, [401, 200]),
        (format!("{host}/{PEOPLE}?uid??mail=alice*"), BY_UID, [200, 401]),
        (format!("{host}/{PEOPLE}?uid??(|(mail=bob*) (!(sn=Test)))"), BY_UID, [401, 200]),
        (format!("{host}/{PEOPLE}?uid??&(sn=Test)(!(cn=bob))"), BY_UID, [200, 401]),
        (format!("{host}/{PEOPLE}?uid??(sn=Test)(cn=bob)"), BY_UID, [401, 200]),
        (format!("{host}/{PEOPLE}?uid??(title=R&D %5C28who%3F%5C29 lead)"), with_carol, [200, 401]),
    ] {
        let url = format!("ldap://{rest}");
        assert_eq!(
            apaches(&sandbox, &format!("AuthLDAPURL \"{url}\""), logins),
            expected,
            "Apache with {url}"
        );
        assert_eq!(ours(&sandbox, &format!("url = '{url}'"), logins), expected, "{url}");
    }
}

#[test]
fn the_word_after_the_url_is_refused_with_advice_that_does_the_same() {
    let sandbox = guarded(MEMBERS_ONLY);
    let slapd = sandbox.slapd().tls().start();
    let (plain, secure) =
        (format!("{}/{PEOPLE}?uid", slapd.address()), format!("{}/{PEOPLE}", slapd.tls_address()));
    let ca = slapd.ca_file();
    sandbox.write("home/.ldaprc", format!("TLS_CACERT {}\n", ca.display()));
    let starting = format!("url = 'ldap://{plain}'\nca_file = {ca:?}\nstarttls = true");
    let handshakes = || slapd.log().matches("TLS established").count();
    for (rest, word, advice, table) in [
        (&plain, "NONE", "start the URL with ldap://", format!("url = 'ldap://{plain}'")),
        (&plain, "TLS", "`starttls = true`", starting.clone()),
        (&plain, "STARTTLS", "`starttls = true`", starting.clone()),
        (
            &secure,
            "SSL",
            "start the URL with ldaps://",
            format!("url = 'ldaps://{secure}'\nca_file = {ca:?}"),
        ),
    ] {
        sandbox.configure(&format!("auth.ldap.url = 'ldap://{rest} {word}'"));
        assert_contains(sandbox.gate(&["check"]).failure(), advice);

        let directives = format!("AuthLDAPURL ldap://{rest} {word}");
        let at_first = handshakes();
        assert_eq!(apaches(&sandbox, &directives, BY_UID), [200, 200], "Apache with {word}");
        let after_apache = handshakes();
        assert_eq!(ours(&sandbox, &table, BY_UID), [200, 200], "{word}");
        assert_eq!([after_apache > at_first, handshakes() > after_apache], [word != "NONE"; 2], "{word}");
    }
}

#[test]
fn each_directive_of_apaches_two_modules_gets_advice() {
    let sandbox = Sandbox::new();
    let modules = ["ldap", "authnz_ldap"]
        .map(|name| format!("LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"));
    let mpm = "LoadModule mpm_event_module /usr/lib/apache2/modules/mod_mpm_event.so\nErrorLog /dev/stderr\n";
    let file = sandbox.write("apache.conf", modules.concat() + mpm);
    let listing = sandbox.sh(&format!("apache2 -L -f {file:?}"));
    let names =
        listing.lines().filter(|line| line.ends_with("ldap.c)")).filter_map(|line| line.split(' ').next());
    let names: Vec<&str> = names.chain(["AuthType", "AuthName", "AuthBasicProvider", "Require"]).collect();
    assert!(names.len() > 35, "{listing}");

    let lines: String = names.iter().map(|name| format!("{name} hunter2\n")).collect();
    sandbox.configure(&lines);
    let report = sandbox.gate(&["check"]).failure();
    assert_lacks(&report, "hunter2");
    let advice = |name: &str| {
        let found = report.split_once(&format!("unknown field `{name}`; "));
        found.unwrap_or_else(|| panic!("no advice for {name}:\n{report}")).1.lines().next().unwrap()
    };
    for name in names {
        assert_lacks(advice(name), "the keys");
    }
    for (name, line) in [
        ("AuthLDAPBindDN", "`bind_dn = "),
        ("AuthLDAPBindPassword", "`bind_password_file = "),
        ("AuthLDAPDereferenceAliases", "`follow_aliases = false`"),
        ("AuthLDAPMaxSubGroupDepth", "`group_base = "),
        ("LDAPTrustedGlobalCert", "`ca_file = "),
        ("LDAPConnectionTimeout", "`timeout = "),
        ("LDAPCacheTTL", "`login_time = "),
    ] {
        assert_contains(advice(name), line);
    }
}
