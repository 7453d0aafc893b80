//! Slowing down those who guess passwords.

use super::*;

#[test]
fn the_count_is_for_one_name_at_one_address_and_the_same_for_unknown_names() {
    let sandbox = with_limits("failed_logins = 2");
    let gate = sandbox.fastcgi(&[]);
    for user in ["alice", "nobody"] {
        assert_eq!(["a", "b", "c"].map(|guess| login_from(&gate, "192.0.2.1", user, guess)), [401, 401, 429]);
    }
    assert_eq!(login_from(&gate, "::ffff:192.0.2.1", "alice", "d"), 429);
    assert_eq!(login_from(&gate, "192.0.2.2", "alice", "alicepw"), 200);
    assert_eq!(login_from(&gate, "192.0.2.1", "alice", "d"), 429);
}

#[test]
fn the_addresses_of_one_ipv6_network_share_a_count() {
    let sandbox = with_limits("failed_logins = 1");
    let gate = sandbox.fastcgi(&[]);
    let addresses = ["2001:db8::1", "2001:db8::2:3", "2001:db8:0:1::1"];
    assert_eq!(addresses.map(|address| login_from(&gate, address, "alice", "guess")), [401, 429, 401]);
}

#[test]
fn good_logins_and_requests_without_one_are_never_counted() {
    let sandbox = with_limits("failed_logins = 2");
    let gate = sandbox.fastcgi(&[]);
    at_once(0..12, |_| {
        gate.call(&pushing("app.git")).refusal(401);
        gate.call(&by("alice", pushing("app.git"))).refusal(403);
        gate.call(&by("alice", reading("app.git"))).expect(200);
    });
}

#[test]
fn the_wait_ends_even_for_a_client_that_keeps_asking() {
    let sandbox = with_limits("failed_logins = 1\nfailed_login_time = '3s'");
    let gate = sandbox.fastcgi(&[]);
    assert_eq!(
        ["a", "alicepw"].map(|password| login_from(&gate, "192.0.2.1", "alice", password)),
        [401, 429]
    );
    wait_until("alice may log in again", || login_from(&gate, "192.0.2.1", "alice", "alicepw") == 200);
}

#[test]
fn a_revoked_token_does_not_lock_out_others_that_use_the_same_user_name() {
    let sandbox = with_limits("failed_logins = 2");
    let [good, revoked] = [(); 2].map(|()| sandbox.gate(&["token", "create", "alice"]).success());
    sandbox.gate(&["token", "revoke", revoked.split('_').nth(1).unwrap()]).success();
    let gate = sandbox.fastcgi(&[]);

    assert_eq!([(); 3].map(|()| login_from(&gate, "192.0.2.1", "alice", &revoked)), [401, 401, 429]);

    assert_eq!(
        [&good, "alicepw"].map(|password| login_from(&gate, "192.0.2.1", "alice", password)),
        [200, 200]
    );
}

#[test]
fn a_forwarded_address_counts_only_from_a_trusted_proxy() {
    let sandbox = with_limits("failed_logins = 1");
    for (flags, second) in [(&[][..], 429), (&["--trust-proxy", "127.0.0.1"], 401)] {
        let site = sandbox.serve(flags);
        let guess = |address| reading("app.git").login("alice", address).header("X-Forwarded-For", address);
        assert_eq!(
            ["192.0.2.1", "192.0.2.2"].map(|address| site.call(&guess(address)).status),
            [401, second]
        );
    }
}
