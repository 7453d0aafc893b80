//! The cache of successful logins.

use std::fs;

use crate::common::cache::*;
use crate::harness::slapd::user_dn;
use crate::harness::*;

fn private_site(settings: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    configure(&sandbox, settings);
    sandbox.write("acl", "repo app\nread @authenticated\n");
    sandbox
}

fn configure(sandbox: &Sandbox, settings: &str) {
    sandbox.configure(&format!("acl = 'acl'\n{settings}\n"));
}

fn status(gate: &Resident, user: &str, password: &str) -> u16 {
    gate.call(&Request::ls_refs("app.git").login(user, password)).status
}

/// Leaves a login in the cache.
#[track_caller]
fn log_in(gate: &Resident, user: &str, password: &str) {
    settle();
    assert_eq!([status(gate, user, password), status(gate, user, password)], [200, 200]);
}

/// Unlike the clock, this does not depend on what else the machine is doing.
fn processor_ticks(gate: &Resident) -> u64 {
    let stat = fs::read_to_string(format!("/proc/{}/stat", gate.process.id())).unwrap();
    stat.rsplit_once(") ").unwrap().1.split(' ').nth(11).unwrap().parse().unwrap()
}

#[test]
fn a_password_is_hashed_once_for_many_requests() {
    let sandbox = private_site("auth.htpasswd = 'htpasswd'");
    sandbox.sh("htpasswd -cbBC 12 ../htpasswd alice secret; htpasswd -bBC 12 ../htpasswd bob secret");
    let gate = sandbox.fastcgi(&[]);
    settle();
    assert_eq!(status(&gate, "alice", "secret"), 200);
    let one_hash = processor_ticks(&gate);

    (0..16).for_each(|_| assert_eq!(status(&gate, "bob", "secret"), 200));

    let sixteen_requests = processor_ticks(&gate) - one_hash;
    assert!(sixteen_requests < 4 * one_hash, "{sixteen_requests} ticks, and {one_hash} for one hash");
}

#[test]
fn a_remembered_login_admits_no_other_name_password_or_site() {
    let sandbox = private_site("auth.htpasswd = 'htpasswd'");
    sandbox.sh("htpasswd -cbB ../htpasswd alice secret; htpasswd -bB ../htpasswd bob other");
    sandbox.sh("htpasswd -cbB ../their-htpasswd alice theirs");
    let their_site = sandbox.write("theirs.toml", "acl = 'acl'\nauth.htpasswd = 'their-htpasswd'");
    let gate = sandbox.fastcgi(&[]);
    log_in(&gate, "alice", "secret");

    for (user, password) in
        [("alice", "secre"), ("alice", ""), ("bob", "secret"), ("alices", "ecret"), ("Alice", "secret")]
    {
        assert_eq!(status(&gate, user, password), 401, "{user}:{password}");
    }
    let request = Request::ls_refs("app.git").login("alice", "secret");
    gate.call(&request.var("GIT_HTTP_GATE_CONFIG", their_site)).refusal(401);
}

#[test]
fn a_changed_password_file_ends_a_login_at_once() {
    let sandbox = private_site("auth.htpasswd = 'htpasswd'\ncache.login_time = '1h'");
    let gate = sandbox.fastcgi(&[]);
    for (change, expected) in [
        ("htpasswd -bB htpasswd alice changed", 401),
        ("cp -p htpasswd was; htpasswd -bB htpasswd alice terces; touch -r was htpasswd", 401),
        ("sed -i 's/:/:!/' htpasswd", 401),
        ("$GATE user remove alice", 401),
        ("rm htpasswd", 500),
    ] {
        sandbox.sh("htpasswd -cbB ../htpasswd alice secret");
        log_in(&gate, "alice", "secret");
        sandbox.sh(&format!("cd ..; {change}"));
        assert_eq!(status(&gate, "alice", "secret"), expected, "{change}");
    }
}

#[test]
fn a_token_ends_at_once_when_it_is_revoked_or_its_user_is_removed() {
    let sandbox = private_site("auth.htpasswd = 'htpasswd'\nauth.tokens = 'tokens'\ncache.login_time = '1h'");
    sandbox.sh("htpasswd -cbB ../htpasswd alice secret");
    let gate = sandbox.fastcgi(&[]);
    for change in ["$GATE token revoke $id", "$GATE user remove alice"] {
        let token = sandbox.gate(&["token", "create", "alice"]).success();
        log_in(&gate, "x", &token);
        sandbox.sh(&format!("id={}; {change}", token.split('_').nth(1).unwrap()));
        assert_eq!(status(&gate, "x", &token), 401, "{change}");
    }
}

#[test]
fn the_directory_is_asked_once_for_many_requests_and_about_every_wrong_password() {
    let sandbox = private_site("");
    let slapd = sandbox.slapd().start();
    configure(&sandbox, &format!("cache.login_time = '1h'\n{}", slapd.config()));
    let gate = sandbox.fastcgi(&[]);

    log_in(&gate, "alice", "alicepw");
    log_in(&gate, "alice", "alicepw");
    assert_eq!(slapd.binds(&user_dn("alice")), 1);

    assert_eq!([status(&gate, "alice", "wrong"), status(&gate, "alice", "wrong")], [401, 401]);
    assert_eq!(slapd.binds(&user_dn("alice")), 3);
}

#[test]
fn a_login_from_the_directory_ends_after_its_time_however_often_it_is_used() {
    let sandbox = private_site("");
    let slapd = sandbox.slapd().start();
    configure(&sandbox, &format!("cache.login_time = '1s'\n{}", slapd.config()));
    let gate = sandbox.fastcgi(&[]);
    log_in(&gate, "alice", "alicepw");

    slapd.modify(&format!(
        "dn: {}\nchangetype: modify\nreplace: userPassword\nuserPassword: new\n",
        user_dn("alice")
    ));

    wait_until("the old password is refused", || status(&gate, "alice", "alicepw") == 401);
    assert_eq!(status(&gate, "alice", "new"), 200);
}

#[test]
fn with_the_cache_off_no_login_is_remembered() {
    let sandbox = private_site("");
    let slapd = sandbox.slapd().start();
    configure(&sandbox, &format!("cache.enabled = false\n{}", slapd.config()));
    let gate = sandbox.fastcgi(&[]);

    log_in(&gate, "alice", "alicepw");

    assert_eq!(slapd.binds(&user_dn("alice")), 2);
}
