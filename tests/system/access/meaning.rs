//! Logins and rules that mean what their authors meant, with slapd and beside Apache.

use super::*;
use crate::harness::slapd::{BASE, GROUPS, PEOPLE, entry, group_dn, person, user_dn};

const WITH_TOKENS: &str = "root = 'git'\nexport_all = true\nacl = 'acl'\n[auth]\ntokens = 'tokens'\n";

fn vouched(sandbox: &Sandbox, name: &str) -> u16 {
    sandbox.cgi(&reading("app.git").var("REMOTE_USER", name).var("AUTH_TYPE", "Basic")).status
}

/// Apache checks passwords with mod_authnz_ldap.
pub fn apache_with_directory<'a>(sandbox: &'a Sandbox, directives: &str) -> SiteBuilder<'a> {
    let modules = ["ldap", "authnz_ldap"]
        .map(|name| format!("LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"))
        .concat();
    let login =
        format!("AuthType Basic\nAuthName Git\nAuthBasicProvider ldap\n{directives}\nRequire valid-user");
    let site = sandbox.site(Front::ApacheCgid).edit_recipe("Require all granted", &login);
    site.edit_recipe("ScriptAlias ", &format!("{modules}ScriptAlias "))
}

#[test]
fn a_name_in_the_remote_is_never_a_failed_login() {
    let sandbox = guarded(MEMBERS_ONLY);
    sandbox.configure(&format!("{CONFIG}[limits]\nfailed_logins = 2"));
    let site = sandbox.site(Front::Serve).start();
    sandbox.write("client/.git-credentials", format!("http://alice:alicepw@{}\n", site.address));
    for _ in 0..4 {
        site.call(&reading("app.git").login("alice", "")).refusal(401);
        site.sh("git -c credential.helper=store ls-remote http://alice@$HOST_PATH/app.git");
    }
    assert_lacks(site.log(), "login failed");
}

#[test]
fn deny_holds_in_any_spelling_and_grants_stay_exact() {
    let sandbox = guarded("group out carol\nrepo app\nforce @authenticated\ndeny bob jsmith @out @left");
    sandbox.write("groups", "left: Dave");
    sandbox.configure("acl = 'acl'\nauth.groups = 'groups'");
    let names = ["BOB", " bob ", "Carol", "dave", "alice"];
    assert_eq!(names.map(|name| vouched(&sandbox, name)), [404, 404, 404, 404, 200]);

    let slapd = sandbox.slapd().entries(&person("JSmith", &[])).start();
    let apache =
        apache_with_directory(&sandbox, &format!("AuthLDAPURL ldap://{}/{PEOPLE}", slapd.address())).start();
    apache.call(&reading("app.git").login("BOB", "bobpw")).refusal(404);
    apache.call(&by("alice", reading("app.git"))).expect(200);

    sandbox.configure(&format!("{WITH_TOKENS}{}", slapd.config()));
    for acl in ["repo app\nread @authenticated\ndeny jsmith", "repo app\nread jsmith"] {
        sandbox.write("acl", acl);
        sandbox.cgi(&reading("app.git").login("jsmith", "JSmithpw")).refusal(404);
        assert_contains(findings(&sandbox.gate(&["check"])), " JSmith`");
    }
}

#[test]
fn a_primary_group_counts_and_two_groups_of_one_name_are_told_apart() {
    let sandbox = guarded("repo app\nread @authenticated\ndeny @unix");
    let twin = format!("cn=devs,ou=lab,{GROUPS}");
    let entries = [
        person("carol", &["uidNumber: 1", "gidNumber: 5000", "homeDirectory: /"])
            .replace("\nuid: ", "\nobjectClass: posixAccount\nuid: "),
        entry(&format!("ou=lab,{GROUPS}"), &["objectClass: organizationalUnit", "ou: lab"]),
        entry(&twin, &["objectClass: groupOfNames", "cn: devs", &format!("member: {}", user_dn("bob"))]),
    ];
    let slapd = sandbox.slapd().entries(&entries.concat()).start();
    sandbox.configure(&format!("{WITH_TOKENS}{}", slapd.config()));
    let statuses = || ["alice", "bob", "carol"].map(|user| sandbox.cgi(&by(user, reading("app.git"))).status);
    assert_eq!(statuses(), [404, 200, 404]);

    sandbox.write("acl", "repo app\nread @devs @unxi alcie");
    let report = sandbox.gate(&["check"]).failure();
    for text in [&twin, &group_dn("devs"), "if `@unix` is meant", "if \"alice\" is meant"] {
        assert_contains(&report, text);
    }
    sandbox.write("acl", format!("repo app\nread @\"{}\"", group_dn("devs")));
    assert_eq!(statuses(), [200, 404, 404]);
    assert_eq!(findings(&sandbox.gate(&["check"])), "");
}

#[test]
fn a_token_ends_with_its_account_and_outlasts_a_lock_out() {
    let sandbox = guarded(MEMBERS_ONLY);
    let policy = format!("cn=policy,{BASE}");
    let terms = "pwdAttribute: userPassword\npwdLockout: TRUE\npwdMaxFailure: 3\npwdLockoutDuration: 3600";
    let builder =
        sandbox.slapd().setting("moduleload ppolicy").overlay(&format!("ppolicy\nppolicy_default {policy}"));
    let slapd =
        builder.entries(&entry(&policy, &["objectClass: device\nobjectClass: pwdPolicy\ncn: policy", terms]));
    let slapd = slapd.start();
    sandbox.configure(&format!("{WITH_TOKENS}{}", slapd.config()));
    let token = sandbox.gate(&["token", "create", "alice"]).success();
    let status = |password: &str| sandbox.cgi(&reading("app.git").login("alice", password)).status;
    let set = |dn: &str, name: &str, value: &str| {
        slapd.modify(&entry(dn, &[&format!("changetype: modify\nreplace: {name}\n{name}: {value}")]));
    };

    assert_eq!(
        [status(&token), status("a"), status("b"), status("c"), status(&token)],
        [200, 401, 401, 401, 401]
    );
    set(&policy, "pwdLockoutDuration", "1");
    wait_until("the token works again", || status(&token) == 200);

    set(&user_dn("alice"), "pwdEndTime", "20200101000000Z");
    assert_eq!([status("alicepw"), status(&token)], [401, 401]);
}

#[test]
fn an_entry_that_can_have_no_members_is_not_a_group() {
    let sandbox = guarded("repo app\nread @devs");
    let lab = format!("ou=lab,{GROUPS}");
    let entries = [
        entry(&lab, &["objectClass: organizationalUnit", "ou: lab"]),
        entry(&format!("cn=devs,{lab}"), &["objectClass: nisNetgroup", "cn: devs"]),
        entry(&format!("cn=admin,{lab}"), &["objectClass: organizationalRole", "cn: admin"]),
    ];
    let slapd = sandbox.slapd().entries(&entries.concat()).start();
    sandbox.configure(&format!("{WITH_TOKENS}{}", slapd.config()));
    assert_eq!(findings(&sandbox.gate(&["check"])), "");
    for name in ["@admin".into(), format!("@\"cn=admin,{lab}\"")] {
        sandbox.write("acl", format!("repo app\ndeny {name}"));
        assert_contains(sandbox.gate(&["check"]).failure(), "neither a file nor the directory has the group");
    }
}

#[test]
fn a_self_signed_certificate_can_be_its_own_ca_file() {
    let sandbox = guarded(MEMBERS_ONLY);
    let mut slapd = sandbox.slapd().tls().start();
    slapd.stop();
    let own = slapd.ca_file().with_file_name("server.pem");
    sandbox.sh(&format!(
        "cd {:?}; openssl req -x509 -key server.key -days 2 -subj /CN=127.0.0.1 -out server.pem",
        own.parent().unwrap()
    ));
    slapd.start();
    for (file, status) in [(own, 200), (slapd.ca_file(), 503)] {
        let url = format!("ldaps://{}/{PEOPLE}", slapd.tls_address());
        sandbox.configure(&format!("acl = 'acl'\n[auth.ldap]\nurl = '{url}'\nca_file = {file:?}"));
        sandbox.cgi(&by("alice", reading("app.git"))).expect(status);
    }
}

#[test]
fn a_group_file_is_read_as_meant_and_check_says_where_apache_differs() {
    let sandbox = guarded("repo app\nread @devs");
    sandbox.configure(&format!("{CONFIG}groups = 'groups'"));
    for (line, bobs_status, advice) in [
        ("devs: bob, alice", 200, "write `devs: bob alice`"),
        ("devs: bob\u{a0}alice", 200, "write `devs: bob alice`"),
        ("devs: alice # bob left", 404, "write `devs: alice`"),
        ("devs: alice bob#", 404, "starts no remark; write `devs: alice \"bob#\"`"),
        ("devs:x:1001:alice,bob", 200, "write `devs: alice bob`"),
        ("\x1b[32mdevs\x1b[0m: alice \x1b[1mbob\x1b[0m", 200, "write `devs: alice bob`"),
        ("devs: alice \\\nguests: bob", 200, "count as members of `devs`"),
    ] {
        sandbox.write("groups", line);
        assert_eq!([vouched(&sandbox, "alice"), vouched(&sandbox, "bob")], [200, bobs_status], "{line}");
        assert_contains(sandbox.gate(&["check"]).success(), advice);
    }
}

#[test]
fn behind_single_sign_on_only_the_verifier_names_a_user_or_a_group() {
    let sandbox = guarded("repo app\nread @devs\nwrite alice @admins");
    sandbox.configure(&format!("root = 'git'\nacl = 'acl'\n{}", directory_example("Single sign-on", 0)));
    let verifier = "location = /verifier {
        if ($cookie_session = b) { add_header Remote-User bob; add_header Remote-Groups 'staff, Devs'; return 200; }
        if ($cookie_session = c) { add_header Remote-User carol; return 200; }
        return 401;
    }";
    let site = sandbox.site(Front::Nginx).recipe(&recipe("nginx/single-sign-on.conf")).directives(verifier);
    let own_address = "http://127.0.0.1:$server_port/verifier";
    let site = site.edit_recipe("http://127.0.0.1:9091/api/authz/auth-request", own_address).start();
    let status = |request: Request, session: &str| {
        let claims = [("Remote-User", "alice"), ("Remote-Groups", "admins"), ("REMOTE_GROUPS", "admins")];
        let request = claims.iter().fold(request, |request, (name, value)| request.header(name, value));
        site.call(&request.header("Cookie", &format!("session={session}"))).status
    };
    assert_eq!(["b", "c", "x"].map(|session| status(reading("app.git"), session)), [200, 404, 401]);
    assert_eq!(["b", "x"].map(|session| status(pushing("app.git"), session)), [403, 401]);
    assert_eq!(
        ["b", "x"].map(|session| status(pushing("app.git").login("alice", "guess"), session)),
        [403, 401]
    );

    let token = sandbox.gate(&["token", "create", "alice"]).success();
    site.sh(&format!("git clone http://alice:{token}@$HOST_PATH/app.git; git -C app push origin main:topic"));
    assert_contains(sandbox.gate(&["explain", "bob", "app", "--groups", "devs"]).success(), "read: yes");

    // The token has none of the web server's groups, until the line that `check` shows supplies them.
    let acl = "repo app\nread @authenticated\ndeny @contractors\n";
    sandbox.write("acl", acl);
    site.call(&reading("app.git").login("alice", &token)).expect(200);
    assert_contains(findings(&sandbox.gate(&["check"])), "add a line `group contractors USER...`");
    sandbox.write("acl", format!("{acl}group contractors alice"));
    site.call(&reading("app.git").login("alice", &token)).refusal(404);

    sandbox.configure("auth.groups_variable = 'HTTP_REMOTE_GROUPS'");
    assert_contains(sandbox.gate(&["check"]).failure(), "a client can send");
}

#[test]
fn the_manuals_openldap_example_works() {
    let sandbox = guarded(&directory_example("OpenLDAP", 1));
    let slapd = sandbox.slapd().tls().start();
    std::fs::copy(slapd.ca_file(), sandbox.path("ca.pem")).unwrap();
    sandbox.write("ldap.secret", "readerpw\n");
    let table =
        directory_example("OpenLDAP", 0).replace("ldap.example.test", &slapd.tls_address().to_string());
    sandbox.configure(&format!("{WITH_TOKENS}{table}"));
    assert_eq!(findings(&sandbox.gate(&["check"])), "");
    assert_eq!(["alice", "bob"].map(|user| sandbox.cgi(&by(user, pushing("app.git"))).status), [200, 403]);
}

#[test]
fn the_configuration_pages_example_works_with_its_directory() {
    let sandbox = guarded("repo app\nread @all\nwrite @devs");
    let slapd = sandbox.slapd().tls().start();
    let (_, page) = include_str!("../../../man/git-http-gate-config.5").split_once(".Sh EXAMPLES").unwrap();
    let example = page.split_once(".Bd -literal\n").unwrap().1.split(".Ed").next().unwrap();
    let example = example.replace("ldap.example.test", &slapd.tls_address().to_string());
    sandbox.configure(&example.replace("/srv/git", "git"));
    sandbox.write("htpasswd", "");
    sandbox.write("ldap.secret", "readerpw\n");
    // The example trusts the system's certificates.
    let status = |user| {
        let request = by(user, pushing("app.git")).var("SSL_CERT_FILE", slapd.ca_file().to_str().unwrap());
        sandbox.cgi(&request).status
    };
    assert_eq!(["alice", "bob"].map(status), [200, 403]);
}

/// The block with this number under a heading of the manual.
pub fn directory_example(heading: &str, number: usize) -> String {
    let (_, section) =
        include_str!("../../../man/git-http-gate-logins.7").split_once(&format!(".Ss {heading}\n")).unwrap();
    section
        .split(".Bd -literal -offset indent\n")
        .nth(number + 1)
        .unwrap()
        .split(".Ed")
        .next()
        .unwrap()
        .into()
}
