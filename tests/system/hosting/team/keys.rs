use std::io::Write;
use std::process::Stdio;

use super::*;
use crate::harness::slapd;

const CLONE: &str = "git ls-remote $URL/team/app.git";

#[test]
fn a_stored_key_works_until_its_user_is_removed() {
    let acl = format!("{TEAM}repo users/{{owner}}/*\n force @owner\n");
    let sandbox = host(&acl, &format!("{SETTINGS}\nauth.groups = 'groups'\nlfs.enabled = true"));
    sandbox.write("groups", "leads: alice\ndevs: carol bob\n");
    sandbox.repo("team/app.git");
    sandbox.repo("users/bob/notes.git");
    let sshd = sandbox.sshd_asking_the_gate(&["bob"]);
    assert_contains(sshd.try_sh("bob", CLONE).failure(), "Permission denied");

    sandbox.sh("$GATE key add bob bob.pub; $GATE token create bob");
    sshd.sh("bob", "git clone -q $URL/team/app.git; git -C app push origin main:new");
    let fingerprint = sandbox.sh("ssh-keygen -lf bob.pub | cut -d' ' -f2");
    for entry in [&events(&sandbox, "push")[0], &events(&sandbox, "fetch")[0]] {
        assert_eq!([&entry["user"], &entry["via"], &entry["protocol"]], ["bob", &fingerprint, "ssh"]);
    }

    sshd.sh("bob", "git -C app lfs lock file");
    let said = sandbox.sh("$GATE user remove bob");
    assert_contains(&said, "still locks: file in team/app");
    for part in
        [&fingerprint, "the token", "acl:3", "groups:2", "still owns: users/bob/notes", "hand-written"]
    {
        assert_contains(&said, part);
    }
    assert_contains(sshd.try_sh("bob", CLONE).failure(), "Permission denied");
    assert_eq!(sandbox.sh("$GATE token list; $GATE key list"), "");
    // A connection that was opened before keeps its forced command.
    let later = sandbox.try_sh(&format!("SSH_ORIGINAL_COMMAND=info $GATE ssh --key {fingerprint} bob"));
    assert_contains(later.failure(), "no longer accepted");
}

#[test]
fn unfit_keys_are_refused_with_the_reason_and_other_formats_are_read() {
    let sandbox = host(TEAM, SETTINGS);
    sandbox.sh("ssh-keygen -q -t ed25519 -N '' -f one; ssh-keygen -q -t rsa -b 1024 -N '' -f weak
        ssh-keygen -q -t rsa -b 2048 -N '' -f two; ssh-keygen -e -f two | sed 's/$/\\r/' | $GATE key add alice");
    for (source, reason) in [
        ("cat one", "private key"),
        ("cat weak.pub", "1024 bits"),
        ("sed 's/^/from=\"::1\" /' one.pub", "options"),
        ("cat two.pub", "belongs to another user"),
    ] {
        assert_contains(sandbox.try_sh(&format!("{source} | $GATE key add bob")).failure(), reason);
    }
    assert_contains(sandbox.sh("$GATE authorized-keys $(cut -d' ' -f1,2 two.pub)"), "-- alice\" ssh-rsa ");
    sandbox.sh("$GATE key remove $($GATE key list alice | cut -d' ' -f1)");
    assert_eq!(sandbox.sh("$GATE authorized-keys $(cut -d' ' -f1,2 two.pub)"), "");

    sandbox.sh("mkdir ../keys/laptops; cp one.pub ../keys/laptops/dave@home.pub");
    assert_contains(sandbox.sh("$GATE authorized-keys $(cut -d' ' -f1,2 one.pub)"), "-- dave\"");
    assert_contains(
        sandbox.try_sh("cp weak.pub ../keys/bob.pub; $GATE check").text(),
        "bob.pub:1: an RSA key",
    );
}

#[test]
fn a_key_in_the_directory_works_until_the_account_is_disabled() {
    let sandbox = host("repo **\n read @authenticated\n", "");
    sandbox.repo("team/app.git");
    let sshd = sandbox.sshd_asking_the_gate(&["dora"]);
    let key = format!("description: {}", sandbox.read("client/dora.pub").trim());
    let dn = slapd::user_dn("dora");
    let directory = sandbox
        .slapd()
        .setting("attributetype ( 2.16.840.1.113730.3.1.610 NAME 'nsAccountLock' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )")
        .entries(&slapd::entry(&dn, &["objectClass: account", "objectClass: extensibleObject", "uid: dora", &key]))
        .start();
    configure(&sandbox, &format!("export_all = true\n{}key_attribute = 'description'", directory.config()));
    assert_contains(sshd.sh("dora", CLONE), "refs/heads/main");
    directory.modify(&format!("dn: {dn}\nchangetype: modify\nadd: nsAccountLock\nnsAccountLock: true\n"));
    assert_contains(sshd.try_sh("dora", CLONE).failure(), "Permission denied");
}

#[test]
fn people_manage_their_own_tokens_and_keys_and_nobody_elses() {
    let sandbox = host(TEAM, SETTINGS);
    sandbox.repo("team/app.git");
    let sshd = sandbox.sshd_asking_the_gate(&["bob", "laptop"]);
    let others = sandbox.sh("$GATE key add bob bob.pub; $GATE token create alice");
    assert_eq!(sshd.sh("bob", "$SSH info"), "team/app read write");

    let token = sshd.sh("bob", r#"$SSH 'token create --label "$(touch ran) too"'"#);
    sandbox.cgi(&Request::get("/team/app.git/HEAD").login("x", &token)).expect(200);
    let listed = sshd.sh("bob", "$SSH token list");
    assert!(
        listed.ends_with("# $(touch ran) too") && listed.lines().count() == 1 && !listed.contains("never")
    );
    sshd.sh("bob", "$SSH key add <laptop.pub");
    assert_eq!(sshd.sh("laptop", "$SSH key list").lines().count(), 2);

    for line in
        ["token create alice", "key add alice", "token list --config /dev/null", "token create --expires 91d"]
    {
        sshd.try_sh("bob", &format!("$SSH '{line}'")).failure();
    }
    assert_contains(
        sshd.try_sh("bob", &format!("$SSH token revoke {others}")).failure(),
        "no token with that id",
    );
    let many = "for _ in $(seq 20); do SSH_ORIGINAL_COMMAND='token create' $GATE ssh bob; done";
    assert_contains(sandbox.try_sh(many).failure(), "20 tokens already");
    assert_lacks(sandbox.read("audit.jsonl"), &token);

    configure(&sandbox, &SETTINGS.replace("self_service = true", "self_service = false"));
    assert_contains(sshd.try_sh("bob", "$SSH token list").failure(), "managed by the administrator");
}

#[test]
fn commands_say_what_they_did_and_an_account_needs_no_password() {
    let sandbox = host("repo **\n read ci\n", SETTINGS);
    sandbox.repo("app.git");
    assert_contains(
        sandbox.sh("echo new | $GATE user add bob --password-stdin 2>&1"),
        "changed the password of bob",
    );
    sandbox.sh("$GATE user add ci --no-password");
    let made = sandbox.gate(&["token", "create", "ci", "--expires", "6m", "--label", "nightly"]);
    assert_contains(&made.stderr, "expires on 2");
    assert_contains(sandbox.sh("$GATE token list"), "# nightly");
    let status = |password: &str| sandbox.cgi(&Request::get("/app.git/HEAD").login("ci", password)).status;
    assert_eq!([status(&made.success()), status(""), status("$no-password$")], [200, 401, 401]);
}

#[test]
fn what_puttygen_exports_logs_in_and_its_private_file_is_refused() {
    let sandbox = host(TEAM, SETTINGS);
    let sshd = sandbox.sshd_asking_the_gate(&["bob"]);
    let comment = "a long comment, such as PuTTY writes on one line however long it may be: bob@example.com";
    sandbox.sh(&format!(
        "puttygen ../sshd*/key-bob -C '{comment}' -o bob.ppk; puttygen bob.ppk -O public -o exported"
    ));
    assert_contains(sandbox.try_sh("$GATE key add bob bob.ppk").failure(), "private key");
    sandbox.sh("sed 's/$/\\r/' exported | $GATE key add bob");
    assert_contains(sshd.sh("bob", "$SSH key list"), comment);
}

#[test]
fn a_person_may_have_twenty_keys_and_the_administrator_may_add_more() {
    let sandbox = host(TEAM, SETTINGS);
    let own = "SSH_ORIGINAL_COMMAND='key add' $GATE ssh bob";
    sandbox.sh(&format!(
        "for n in $(seq 21); do ssh-keygen -q -t ed25519 -N '' -f $n; done
        for n in $(seq 20) 1; do {own} <$n.pub; done"
    ));
    assert_contains(sandbox.try_sh(&format!("{own} <21.pub")).failure(), "20 keys already");
    assert_eq!(sandbox.sh("$GATE key add bob 21.pub; $GATE key list | wc -l"), "21");
}

#[test]
fn a_session_that_began_before_its_user_was_removed_adds_no_key() {
    let sandbox = Sandbox::new();
    sandbox.configure(&format!("root = 'git'\n{SETTINGS}"));
    sandbox
        .sh("for key in old new; do ssh-keygen -q -t ed25519 -N '' -f $key; done; $GATE key add bob old.pub");
    let fingerprint = sandbox.sh("$GATE key list | cut -d' ' -f1");
    let (reader, mut writer) = std::io::pipe().unwrap();
    let mut session = sandbox.gate_command(&["ssh", "--key", &fingerprint, "bob"]);
    session.env("SSH_ORIGINAL_COMMAND", "key add").stdin(reader.try_clone().unwrap()).stderr(Stdio::piped());
    let session = session.spawn().unwrap();
    writer.write_all(b"\n").unwrap();
    wait_until("the gate reads the key", || rustix::io::ioctl_fionread(&reader) == Ok(0));

    sandbox.sh("$GATE user remove bob");
    writer.write_all(sandbox.read("client/new.pub").as_bytes()).unwrap();
    drop(writer);

    assert_contains(session.wait_with_output().unwrap().stderr, "no longer accepted");
    assert_eq!(sandbox.sh("$GATE key list"), "");
}

#[test]
fn a_token_can_have_the_web_servers_groups_and_still_ends_with_its_account() {
    let sandbox = host("repo app\n read @staff\n", SETTINGS);
    sandbox.repo("app.git");
    assert_contains(sandbox.try_sh("$GATE token create dana --group staff").failure(), "groups_variable");
    let dn = slapd::user_dn("dora");
    let directory =
        sandbox.slapd().entries(&slapd::entry(&dn, &["objectClass: account", "uid: dora"])).start();
    configure(&sandbox, &format!("{SETTINGS}\nauth.groups_variable = 'GROUPS'\n{}", directory.config()));
    sandbox.sh("$GATE user add erik --no-password");
    let tokens = ["dana --group other", "dana --group @Staff", "erik --group staff", "dora --group staff"]
        .map(|terms| sandbox.sh(&format!("$GATE token create {terms}")));
    let statuses = || {
        tokens.each_ref().map(|token| sandbox.cgi(&Request::get("/app.git/HEAD").login("x", token)).status)
    };
    assert_eq!(statuses(), [404, 200, 200, 200]);

    sandbox.sh("$GATE user remove dana; sed -i /^erik:/d ../htpasswd");
    directory.modify(&format!("dn: {dn}\nchangetype: delete\n"));
    assert_eq!(statuses(), [401; 4]);
}

#[test]
fn a_time_that_overflows_is_a_mistake() {
    const TIME: &str = "18446744073709551615s 1000ms";
    let sandbox = host(TEAM, SETTINGS);
    let own = format!("SSH_ORIGINAL_COMMAND='token create --expires \"{TIME}\"' $GATE ssh bob");
    assert_contains(sandbox.try_sh(&own).failure(), "a token lasts from 1s to 90d");
    assert_contains(sandbox.gate(&["token", "create", "bob", "--expires", TIME]).failure(), "write a time");
    configure(&sandbox, &format!("auth.token_time = '{TIME}'"));
    assert_contains(sandbox.gate(&["check"]).failure(), "is not a time");
}
