//! Password files as sites already have them.

use super::*;

#[test]
fn what_apaches_htpasswd_writes_works_with_colons_and_accents_in_the_password() {
    let sandbox = guarded(MEMBERS_ONLY);
    for flag in ["-m", "-B", "-2", "-5", "-s", "-d"] {
        for password in ["a:b:c", ":x", "pässwörd"] {
            sandbox.sh(&format!("htpasswd -cb {flag} $SANDBOX/htpasswd alice '{password}'"));
            assert_eq!(login_status(&sandbox, "alice", password), 200, "{flag} {password}");
            assert_eq!(login_status(&sandbox, "alice", &password[1..]), 401, "{flag} {password}");
        }
    }
}

#[test]
fn git_logs_in_with_colons_and_accents_in_the_password_on_every_kind_of_front() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = guarded(MEMBERS_ONLY);
        sandbox.write("htpasswd", "alice:{PLAIN}x\n");
        let site = sandbox.site(front).start();
        for (password, in_url) in [("a:b:c", "a%3Ab%3Ac"), (":x", "%3Ax"), ("pässwörd", "p%C3%A4ssw%C3%B6rd")]
        {
            sandbox.sh(&format!("htpasswd -bB $SANDBOX/htpasswd alice '{password}'"));
            assert_contains(
                site.sh(&format!("git ls-remote http://alice:{in_url}@$HOST_PATH/app.git")),
                "main",
            );
        }
    });
}

#[test]
fn a_password_is_bytes_in_whatever_encoding() {
    let sandbox = guarded(MEMBERS_ONLY);
    sandbox.sh(r#"htpasswd -cbm $SANDBOX/htpasswd alice "$(printf 'p\344ss')""#);
    let latin1 = sandbox.sh(r"printf 'alice:p\344ss' | base64");
    sandbox.cgi(&reading("app.git").header("Authorization", &format!("Basic {latin1}"))).expect(200);
    assert_eq!(login_status(&sandbox, "alice", "päss"), 401);
}

#[test]
fn bcrypt_and_des_ignore_the_end_of_a_long_password_as_under_apache() {
    let sandbox = guarded(MEMBERS_ONLY);
    for (flag, counted) in [("-B", 72), ("-d", 8)] {
        let start = "x".repeat(counted);
        sandbox.sh(&format!("htpasswd -cb {flag} $SANDBOX/htpasswd alice {start}one"));
        assert_eq!(login_status(&sandbox, "alice", &format!("{start}two")), 200, "{flag}");
        assert_eq!(login_status(&sandbox, "alice", &start[1..]), 401, "{flag}");
    }
}
