//! Slowing down those who guess passwords.

use super::*;

fn limited(limits: &str) -> Sandbox {
    let sandbox = guarded("repo app\n read @anyone\n");
    sandbox.configure(&format!("{CONFIG}tokens = 'tokens'\n[limits]\n{limits}"));
    sandbox
}

fn attempt(gate: &Resident, address: &str, user: &str, password: &str) -> u16 {
    gate.call(&reading("app.git").login(user, password).var("REMOTE_ADDR", address)).status
}

#[test]
fn a_guesser_gets_429_with_a_reason_while_others_at_that_address_carry_on() {
    at_once([Front::Nginx, Front::Serve], |front| {
        let sandbox = limited("");
        let site = sandbox.site(front).start();
        for guess in 0..10 {
            site.call(&reading("app.git").login("alice", &format!("guess{guess}"))).refusal(401);
        }

        // The right password too: another answer for it would let the guessing go on.
        for password in ["guess", "alicepw"] {
            let reply = site.call(&reading("app.git").login("alice", password));
            assert_contains(reply.refusal(429), "too many failed logins");
            assert!((1..=301).contains(&reply.header("Retry-After").unwrap().parse().unwrap()));
        }
        let clone = site.try_sh(&format!("git clone {}", url("alice", "missing.git")));
        assert_contains(clone.failure(), "too many failed logins");
        site.call(&by("bob", reading("app.git"))).expect(200);
        site.call(&reading("app.git")).expect(200);
    });
}

#[test]
fn the_count_is_for_one_name_at_one_address_and_the_same_for_unknown_names() {
    let sandbox = limited("failed_logins = 2");
    let gate = sandbox.fastcgi(&[]);
    for user in ["alice", "nobody"] {
        assert_eq!(["a", "b", "c"].map(|guess| attempt(&gate, "192.0.2.1", user, guess)), [401, 401, 429]);
    }
    assert_eq!(attempt(&gate, "::ffff:192.0.2.1", "alice", "d"), 429);
    assert_eq!(attempt(&gate, "192.0.2.2", "alice", "alicepw"), 200);
    assert_eq!(attempt(&gate, "192.0.2.1", "alice", "d"), 429);
}

#[test]
fn the_addresses_of_one_ipv6_network_share_a_count() {
    let sandbox = limited("failed_logins = 1");
    let gate = sandbox.fastcgi(&[]);
    let addresses = ["2001:db8::1", "2001:db8::2:3", "2001:db8:0:1::1"];
    assert_eq!(addresses.map(|address| attempt(&gate, address, "alice", "guess")), [401, 429, 401]);
}

#[test]
fn good_logins_and_requests_without_one_are_never_counted() {
    let sandbox = limited("failed_logins = 2");
    let gate = sandbox.fastcgi(&[]);
    at_once(0..12, |_| {
        gate.call(&pushing("app.git")).refusal(401);
        gate.call(&by("alice", pushing("app.git"))).refusal(403);
        gate.call(&by("alice", reading("app.git"))).expect(200);
    });
}

#[test]
fn guesses_sent_at_the_same_time_get_no_more_tries() {
    let sandbox = limited("failed_logins = 3");
    sandbox.sh("htpasswd -cbB -C 9 $SANDBOX/htpasswd alice alicepw");
    let gate = sandbox.fastcgi(&[]);
    let statuses = std::sync::Mutex::new(Vec::new());
    at_once(0..20, |guess| {
        let status = attempt(&gate, "192.0.2.1", "alice", &format!("guess{guess}"));
        statuses.lock().unwrap().push(status);
    });
    let mut statuses = statuses.into_inner().unwrap();
    statuses.sort();
    assert_eq!(statuses, [[401; 3].as_slice(), &[429; 17]].concat());
}

#[test]
fn the_wait_ends_even_for_a_client_that_keeps_asking() {
    let sandbox = limited("failed_logins = 1\nfailed_login_time = '3s'");
    let gate = sandbox.fastcgi(&[]);
    assert_eq!(["a", "alicepw"].map(|password| attempt(&gate, "192.0.2.1", "alice", password)), [401, 429]);
    wait_until("alice may log in again", || attempt(&gate, "192.0.2.1", "alice", "alicepw") == 200);
}

#[test]
fn a_revoked_token_does_not_lock_out_others_that_use_the_same_user_name() {
    let sandbox = limited("failed_logins = 2");
    let [good, revoked] = [(); 2].map(|()| sandbox.gate(&["token", "create", "alice"]).success());
    sandbox.gate(&["token", "revoke", revoked.split('_').nth(1).unwrap()]).success();
    let gate = sandbox.fastcgi(&[]);

    assert_eq!([(); 3].map(|()| attempt(&gate, "192.0.2.1", "alice", &revoked)), [401, 401, 429]);

    assert_eq!([&good, "alicepw"].map(|password| attempt(&gate, "192.0.2.1", "alice", password)), [200, 200]);
}

#[test]
fn spellings_that_a_directory_takes_for_one_name_share_a_count_and_an_outage_adds_nothing() {
    let sandbox = limited("");
    let mut slapd = sandbox.slapd().start();
    sandbox.configure(&format!("{}[limits]\nfailed_logins = 2", slapd.config()));
    let gate = sandbox.fastcgi(&[]);

    let spellings = ["alice", "ALICE", " Alice  ", "ａlice"];
    assert_eq!(spellings.map(|name| attempt(&gate, "192.0.2.1", name, name)), [401, 401, 429, 429]);
    assert_eq!(slapd.binds(&slapd::user_dn("alice")), 2);

    slapd.stop();
    assert_eq!([(); 3].map(|()| attempt(&gate, "192.0.2.1", "bob", "bobpw")), [503; 3]);
    slapd.start();
    assert_eq!(attempt(&gate, "192.0.2.1", "bob", "bobpw"), 200);
}

#[test]
fn a_forwarded_address_counts_only_from_a_trusted_proxy() {
    let sandbox = limited("failed_logins = 1");
    for (flags, second) in [(&[][..], 429), (&["--trust-proxy", "127.0.0.1"], 401)] {
        let site = sandbox.site(Front::Serve).flags(flags).start();
        let guess = |address| reading("app.git").login("alice", address).header("X-Forwarded-For", address);
        assert_eq!(
            ["192.0.2.1", "192.0.2.2"].map(|address| site.call(&guess(address)).status),
            [401, second]
        );
    }
}
