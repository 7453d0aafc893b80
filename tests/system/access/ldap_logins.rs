//! Logging in against a real directory server.

use super::*;
use crate::harness::slapd::{BASE, PEOPLE, READER, entry, person, user_dn};

/// A sandbox whose `app.git` only alice may read.
fn for_alice() -> Sandbox {
    guarded("repo app\n write alice\n")
}

fn use_directory(sandbox: &Sandbox, table: &str) {
    sandbox.configure(&format!("root = 'git'\nacl = 'acl'\n{table}"));
}

fn login(sandbox: &Sandbox, user: &str, password: &str) -> Reply {
    sandbox.cgi(&reading("app.git").login(user, password))
}

#[test]
fn git_clones_and_pushes_with_a_directory_password_on_every_kind_of_front() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = for_alice();
        let slapd = sandbox.slapd().start();
        use_directory(&sandbox, &slapd.config());
        let site = sandbox.site(front).start();

        site.sh(&format!("git clone {}; git -C app push origin main:topic", url("alice", "app.git")));

        sandbox.sh("git -C $ROOT/app.git rev-parse --verify topic");
        site.call(&by("bob", reading("app.git"))).refusal(404);
        site.call(&reading("app.git").login("alice", "bobpw")).refusal(401);
    });
}

#[test]
fn a_service_account_searches_where_anonymous_may_not() {
    let sandbox = for_alice();
    let slapd = sandbox.slapd().access(&format!("to * by dn.exact={READER} read by * auth")).start();
    use_directory(&sandbox, &slapd.config());
    assert_ne!(login(&sandbox, "alice", "alicepw").status, 200);

    use_directory(&sandbox, &(slapd.config() + &slapd.service_account()));
    login(&sandbox, "alice", "alicepw").expect(200);
    login(&sandbox, "alice", "readerpw").refusal(401);
}

#[test]
fn a_wrong_or_empty_service_password_is_the_servers_fault_and_is_not_logged() {
    let sandbox = for_alice();
    let slapd = sandbox.slapd().setting("allow bind_anon_dn").start();
    use_directory(
        &sandbox,
        &format!("{}bind_dn = '{READER}'\nbind_password_file = 'secret'", slapd.config()),
    );
    for (secret, expected, cause) in [("outdated\n", 503, "bind_password_file"), ("\n", 500, "secret: ")] {
        sandbox.write("secret", secret);
        let reply = login(&sandbox, "alice", "alicepw");
        reply.expect(expected);
        assert_lacks(&reply.stderr, "outdated");
        assert_contains(reply.stderr, cause);
    }
    sandbox.write("secret", "\u{feff}readerpw\r\n");
    login(&sandbox, "alice", "alicepw").expect(200);
}

#[test]
fn an_empty_password_is_refused_without_a_bind() {
    let sandbox = for_alice();
    let slapd = sandbox.slapd().setting("allow bind_anon_dn").start();
    use_directory(&sandbox, &slapd.config());
    login(&sandbox, "alice", "").refusal(401);
    assert_eq!(slapd.binds(&user_dn("alice")), 0);
}

#[test]
fn colons_and_accents_in_a_password_reach_the_directory() {
    let sandbox = for_alice();
    let slapd = sandbox.slapd().start();
    use_directory(&sandbox, &slapd.config());
    for password in ["a:b:c", ":x", "pässwörd"] {
        let encoded = sandbox.sh(&format!("printf %s '{password}' | base64"));
        let change = ["changetype: modify", "replace: userPassword", &format!("userPassword:: {encoded}")];
        slapd.modify(&entry(&user_dn("alice"), &change));
        login(&sandbox, "alice", password).expect(200);
    }
}

#[test]
fn a_login_is_a_name_and_never_a_filter() {
    let sandbox = for_alice();
    let slapd = sandbox.slapd().start();
    use_directory(&sandbox, &slapd.config());
    let wrong = visible(&login(&sandbox, "bob", "guess"));
    for name in ["*", "al*", "alice)(uid=*", r"\61lice", "alice\0", "", "nobody"] {
        assert_eq!(visible(&login(&sandbox, name, "alicepw")), wrong, "{name:?}");
    }
    assert_eq!(slapd.binds(&user_dn("alice")), 0);
}

#[test]
fn the_name_comes_from_the_entry_so_that_no_spelling_escapes_a_deny() {
    let sandbox = guarded("repo app\n read alice bob robert\n deny bob\n");
    let slapd = sandbox.slapd().start();
    use_directory(&sandbox, &slapd.config());
    for name in ["ALICE", " alice "] {
        login(&sandbox, name, "alicepw").expect(200);
    }
    slapd.modify(&entry(&user_dn("bob"), &["changetype: modify", "add: uid", "uid: robert"]));
    for name in ["BOB", " bob", "robert"] {
        login(&sandbox, name, "bobpw").refusal(404);
    }
}

#[test]
fn a_name_from_the_web_server_is_spelt_as_the_directory_spells_it() {
    let sandbox = guarded("repo app\n read @authenticated\n deny bob\n");
    let slapd = sandbox.slapd().start();
    use_directory(&sandbox, &format!("[auth.ldap]\nurl = 'ldap://{}/{PEOPLE}'", slapd.address()));
    for (name, expected) in [("ALICE", 200), ("BOB", 404), ("not-in-the-directory", 200)] {
        sandbox.cgi(&reading("app.git").var("REMOTE_USER", name).var("AUTH_TYPE", "Basic")).expect(expected);
    }
}

#[test]
fn the_urls_attribute_scope_and_filter_choose_who_can_log_in() {
    let sandbox = guarded(MEMBERS_ONLY);
    let slapd = sandbox.slapd().entries(&person("carol", &["mail: bob@example.test"])).start();
    for (rest, user, password, expected) in [
        (format!("{BASE}?MAIL"), "alice@example.test", "alicepw", 200),
        (format!("{BASE}?mail"), "alice", "alicepw", 401),
        (format!("{BASE}?mail"), "bob@example.test", "bobpw", 401),
        (format!("{BASE}?mail"), "bob@example.test", "carolpw", 401),
        (format!("{BASE}?uid?one"), "alice", "alicepw", 401),
        (format!("{PEOPLE}?uid?one"), "alice", "alicepw", 200),
        (format!("{PEOPLE}???(mail=alice*)"), "alice", "alicepw", 200),
        (format!("{PEOPLE}???(mail=alice*)"), "bob", "bobpw", 401),
        (format!("ou=misspelt,{BASE}"), "alice", "alicepw", 503),
    ] {
        use_directory(&sandbox, &format!("[auth.ldap]\nurl = 'ldap://{}/{rest}'", slapd.address()));
        assert_eq!(login(&sandbox, user, password).status, expected, "{user} in {rest}");
    }
}

#[test]
fn a_name_in_the_password_file_never_falls_through_to_the_directory() {
    let sandbox = guarded(MEMBERS_ONLY);
    let slapd = sandbox.slapd().start();
    sandbox.configure(&format!("{CONFIG}{}", slapd.config()));
    for line in ["alice:!", "alice:{PLAIN}local"] {
        sandbox.write("htpasswd", line);
        login(&sandbox, "alice", "alicepw").refusal(401);
        login(&sandbox, "ALICE", "alicepw").refusal(401);
    }
    login(&sandbox, "alice", "local").expect(200);
    login(&sandbox, "bob", "bobpw").expect(200);
}

#[test]
fn tls_trusts_the_private_ca_and_nothing_else() {
    let sandbox = for_alice();
    let slapd = sandbox.slapd().tls().setting("security tls=1").start();
    let stranger = sandbox.slapd().tls().start();
    let ldaps = format!("[auth.ldap]\nurl = 'ldaps://{}/{PEOPLE}'\n", slapd.tls_address());
    for table in [ldaps, slapd.config() + "starttls = true\n"] {
        use_directory(&sandbox, &format!("{table}ca_file = {:?}", slapd.ca_file()));
        login(&sandbox, "alice", "alicepw").expect(200);

        let other_ca = format!("{table}ca_file = {:?}", stranger.ca_file());
        let other_name = format!("{table}ca_file = {:?}", slapd.ca_file()).replace("127.0.0.1", "localhost");
        for untrusted in [other_ca, other_name, table] {
            use_directory(&sandbox, &untrusted);
            let reply = login(&sandbox, "alice", "alicepw");
            reply.refusal(503);
            assert_contains(reply.stderr, "certificate");
        }
    }
}

#[test]
fn starttls_never_falls_back_to_plain_text() {
    let sandbox = for_alice();
    let slapd = sandbox.slapd().start();
    use_directory(&sandbox, &(slapd.config() + "starttls = true"));
    login(&sandbox, "alice", "alicepw").refusal(503);
    assert_eq!(slapd.binds(&user_dn("alice")), 0);
}

#[test]
fn the_next_host_is_tried_when_one_is_down_or_silent_but_not_after_a_wrong_password() {
    let sandbox = for_alice();
    let (mut first, second) = (sandbox.slapd().start(), sandbox.slapd().start());
    let hosts = format!("{} {}", first.address(), second.address());
    use_directory(&sandbox, &format!("[auth.ldap]\nurl = 'ldap://{hosts}/{PEOPLE}'\ntimeout = '2s'"));

    login(&sandbox, "alice", "guess").refusal(401);
    assert_eq!((first.binds(&user_dn("alice")), second.binds(&user_dn("alice"))), (1, 0));

    first.freeze();
    login(&sandbox, "alice", "alicepw").expect(200);
    first.stop();
    login(&sandbox, "alice", "alicepw").expect(200);
}

#[test]
fn a_wrong_password_costs_one_bind_and_a_stopped_directory_gives_503_until_it_is_back() {
    let sandbox = for_alice();
    let mut slapd = sandbox.slapd().start();
    // So long that only a refusal which does not wait for it can come before the test's deadline.
    use_directory(&sandbox, &(slapd.config() + "timeout = '10m'"));
    let site = sandbox.site(Front::Serve).start();

    site.call(&reading("app.git").login("alice", "guess")).refusal(401);
    assert_eq!(slapd.binds(&user_dn("alice")), 1);

    slapd.stop();
    let reply = site.call(&by("alice", reading("app.git")));
    assert_lacks(reply.refusal(503), &slapd.address().to_string());
    assert!(reply.header("Retry-After").is_some());
    sandbox.write("client/.git-credentials", format!("http://alice:alicepw@{}\n", site.address));
    let list = "git -c credential.helper=store ls-remote $URL/app.git";
    assert_contains(site.try_sh(list).failure(), "503");
    assert_contains(sandbox.gate(&["check"]).failure(), &slapd.address().to_string());

    slapd.start();
    assert_contains(site.sh(list), "refs/heads/main");
}

#[test]
fn a_silent_directory_times_out_at_whichever_step_comes_first() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let mut slapd = sandbox.slapd().tls().start();
    slapd.freeze();
    let ca = format!("ca_file = {:?}\n", slapd.ca_file());
    let steps = [
        ("search", slapd.config()),
        ("bind", slapd.config() + &slapd.service_account()),
        ("starttls", format!("{}{ca}starttls = true\n", slapd.config())),
        ("handshake", format!("[auth.ldap]\nurl = 'ldaps://{}/{PEOPLE}'\n{ca}", slapd.tls_address())),
    ];
    at_once(steps, |(step, table)| {
        let config = sandbox.write(format!("{step}.toml"), table + "timeout = '1s'");
        sandbox.cgi(&by("alice", reading("app.git")).var("GIT_HTTP_GATE_CONFIG", config)).refusal(503);
    });
}

#[test]
fn the_token_of_a_directory_user_has_their_groups_and_ends_with_their_entry() {
    let sandbox = guarded("repo app\n read @devs\n");
    let mut slapd = sandbox.slapd().start();
    use_directory(&sandbox, &format!("[auth]\ntokens = 'tokens'\n{}", slapd.config()));
    let token = sandbox.gate(&["token", "create", "alice"]).success();
    login(&sandbox, "x", &token).expect(200);

    slapd.stop();
    login(&sandbox, "x", &token).refusal(503);

    slapd.start();
    slapd.modify(&entry(&user_dn("alice"), &["changetype: delete"]));
    login(&sandbox, "x", &token).refusal(401);
}

#[test]
fn a_token_stops_when_the_directory_marks_its_user_as_locked() {
    let sandbox = guarded("repo app\n read @authenticated\n");
    // Each with a value that leaves the account usable, or none, and one that locks it.
    let marks = [
        ("userAccountControl", Some("512"), "514"),
        ("nsAccountLock", Some("false"), "TRUE"),
        ("pwdAccountLockedTime", None, "000001010000Z"),
    ];
    let mut builder = sandbox.slapd();
    for (number, (attribute, open, _)) in marks.iter().enumerate() {
        let text = "SYNTAX 1.3.6.1.4.1.1466.115.121.1.15";
        builder = builder.setting(&format!("attributetype ( 1.1.2.1.{number} NAME '{attribute}' {text} )"));
        let value = open.map(|open| format!("\n{attribute}: {open}")).unwrap_or_default();
        let classes = format!("objectClass: account\nobjectClass: extensibleObject\nuid: {attribute}{value}");
        builder = builder.entries(&entry(&user_dn(attribute), &[&classes]));
    }
    let slapd = builder.start();
    use_directory(&sandbox, &format!("[auth]\ntokens = 'tokens'\n{}", slapd.config()));

    for (attribute, _, locked) in marks {
        let token = sandbox.gate(&["token", "create", attribute]).success();
        login(&sandbox, "x", &token).expect(200);
        let change = format!("changetype: modify\nreplace: {attribute}\n{attribute}: {locked}");
        slapd.modify(&entry(&user_dn(attribute), &[&change]));
        login(&sandbox, "x", &token).refusal(401);
    }
}
