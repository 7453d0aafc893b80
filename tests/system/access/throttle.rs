//! Slowing down those who guess passwords.

use super::*;

#[test]
fn a_guesser_gets_429_with_a_reason_while_others_at_that_address_carry_on() {
    at_once([Front::Nginx, Front::Serve], |front| {
        let sandbox = with_limits("");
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
fn guesses_sent_at_the_same_time_get_no_more_tries() {
    let sandbox = with_limits("failed_logins = 3");
    sandbox.sh("htpasswd -cbB -C 9 $SANDBOX/htpasswd alice alicepw");
    let gate = sandbox.fastcgi(&[]);
    let statuses = std::sync::Mutex::new(Vec::new());
    at_once(0..20, |guess| {
        let status = login_from(&gate, "192.0.2.1", "alice", &format!("guess{guess}"));
        statuses.lock().unwrap().push(status);
    });
    let mut statuses = statuses.into_inner().unwrap();
    statuses.sort();
    assert_eq!(statuses, [[401; 3].as_slice(), &[429; 17]].concat());
}

#[test]
fn spellings_that_a_directory_takes_for_one_name_share_a_count_and_an_outage_adds_nothing() {
    let sandbox = with_limits("");
    let mut slapd = sandbox.slapd().start();
    sandbox.configure(&format!("{}[limits]\nfailed_logins = 2", slapd.config()));
    let gate = sandbox.fastcgi(&[]);

    let spellings = ["alice", "ALICE", " Alice  ", "ａlice"];
    assert_eq!(spellings.map(|name| login_from(&gate, "192.0.2.1", name, name)), [401, 401, 429, 429]);
    assert_eq!(slapd.binds(&slapd::user_dn("alice")), 2);

    slapd.stop();
    assert_eq!([(); 3].map(|()| login_from(&gate, "192.0.2.1", "bob", "bobpw")), [503; 3]);
    slapd.start();
    assert_eq!(login_from(&gate, "192.0.2.1", "bob", "bobpw"), 200);
}
