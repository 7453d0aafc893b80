//! Password files as sites already have them.

use super::*;

/// The name of a format, a tab, and a hash of the password `secret`.
const VECTORS: &str = include_str!("data/hashes-of-secret.tsv");

fn vectors() -> impl Iterator<Item = (&'static str, &'static str)> {
    VECTORS.lines().map(|line| line.split_once('\t').unwrap())
}

fn hash(format: &str) -> &'static str {
    vectors().find(|(name, _)| *name == format).unwrap().1
}

#[test]
fn every_format_takes_its_password_and_no_other() {
    let sandbox = guarded(MEMBERS_ONLY);
    for (format, hash) in vectors() {
        sandbox.write("htpasswd", format!("alice:{hash}\n"));
        assert_eq!(login_status(&sandbox, "alice", "secret"), 200, "{format}");
        for wrong in ["Secret", "secret ", "", hash] {
            assert_eq!(login_status(&sandbox, "alice", wrong), 401, "{format} took {wrong:?}");
        }
    }
}

#[test]
fn lines_are_read_as_apache_reads_them() {
    let sandbox = guarded(MEMBERS_ONLY);
    let secret = hash("apr1");
    let file = format!(
        "# staff\n\n  alice:{secret}  \nalice:{{PLAIN}}second\nbob:{secret}:Bob, room 2\n#carol:{secret}\n"
    );
    sandbox.write("htpasswd", file);
    for (user, password, expected) in [
        ("alice", "secret", 200),
        ("alice", "second", 401),
        ("Alice", "secret", 401),
        ("bob", "secret", 200),
        ("carol", "secret", 401),
        ("#carol", "secret", 401),
        ("", "secret", 401),
    ] {
        assert_eq!(login_status(&sandbox, user, password), expected, "{user}:{password}");
    }
}

#[test]
fn locked_accounts_and_bare_plain_text_let_nobody_in() {
    let sandbox = guarded(MEMBERS_ONLY);
    for field in ["!", "*", "", &format!("!{}", hash("apr1")), "secret"] {
        sandbox.write("htpasswd", format!("alice:{field}\nbob:{{PLAIN}}bobpw\n"));
        for password in ["secret", field, ""] {
            assert_eq!(login_status(&sandbox, "alice", password), 401, "{field:?} took {password:?}");
        }
        assert_eq!(login_status(&sandbox, "bob", "bobpw"), 200, "beside {field:?}");
    }
}

#[test]
fn a_cut_or_absurdly_costly_hash_lets_nobody_in_and_harms_nobody_else() {
    let sandbox = guarded(MEMBERS_ONLY);
    let mut damaged: Vec<String> = vectors().map(|(_, hash)| hash[..hash.len() - 4].to_owned()).collect();
    damaged.extend([
        hash("$y$small")[..28].to_owned(),
        hash("$y$small").replace("j75", "jZT"),
        hash("$2b$").replace("$04$", "$31$"),
        hash("$6$rounds").replace("=1000", "=999999999"),
        hash("argon2").replace("m=4096", "m=4000000000"),
        hash("argon2").replace("t=3", "t=4000000000"),
        "$apr1$".into(),
        "{SSHA}".into(),
        "é€".into(),
    ]);
    for field in damaged {
        sandbox.write("htpasswd", format!("alice:{field}\nbob:{{PLAIN}}bobpw\n"));
        assert_eq!(login_status(&sandbox, "alice", "secret"), 401, "{field}");
        assert_eq!(login_status(&sandbox, "nobody", "secret"), 401, "beside {field}");
        assert_eq!(login_status(&sandbox, "bob", "bobpw"), 200, "beside {field}");
    }
}

#[test]
fn an_unknown_user_gets_the_same_answer_as_a_wrong_password() {
    let sandbox = guarded(MEMBERS_ONLY);
    let wrong = sandbox.cgi(&reading("app.git").login("alice", "guess"));
    wrong.refusal(401);
    // Another user's password, because that user's hash may be the one that is computed instead.
    for password in ["guess", "alicepw", "bobpw", "release-botpw"] {
        assert_eq!(visible(&sandbox.cgi(&reading("app.git").login("nobody", password))), visible(&wrong));
    }
}

#[test]
fn wrong_or_garbled_credentials_never_pass_for_anonymous() {
    let sandbox = guarded("repo **\n read @anyone\n");
    sandbox.cgi(&reading("app.git")).expect(200);
    assert_eq!(login_status(&sandbox, "alice", "guess"), 401);
    for header in ["Basic", "Basic !!!", "Basic YWxpY2U=", "Bearer guess", "Digest username=alice"] {
        let reply = sandbox.cgi(&reading("app.git").header("Authorization", header));
        assert_eq!(reply.status, 401, "{header}");
    }
    sandbox.cgi(&reading("app.git").header("Authorization", "basic  YWxpY2U6YWxpY2Vwdw==")).expect(200);
}

#[test]
fn a_changed_password_file_applies_to_the_next_request() {
    let sandbox = guarded(MEMBERS_ONLY);
    let gate = sandbox.fastcgi(&[]);
    let status = |password| gate.call(&reading("app.git").login("alice", password)).status;
    for (old, new) in [("alicepw", "first"), ("first", "other"), ("other", "third")] {
        assert_eq!(status(old), 200);
        sandbox.write("htpasswd", format!("alice:{{PLAIN}}{new}\n"));
        assert_eq!((status(old), status(new)), (401, 200));
    }
    sandbox.sh("rm $SANDBOX/htpasswd");
    assert_eq!(status("third"), 500);
}

#[test]
fn a_crowd_of_logins_is_hashed_a_few_at_a_time() {
    const HASH_MEMORY: u64 = 32 << 20;
    let sandbox = guarded(MEMBERS_ONLY);
    let costly = hash("argon2").replace("m=4096,t=3", &format!("m={},t=1", HASH_MEMORY >> 10));
    sandbox.write("htpasswd", format!("alice:{costly}\n"));
    let gate = sandbox.fastcgi(&[]);

    at_once(0..24, |number| drop(gate.call(&by(&format!("user{number}"), reading("app.git"))).refusal(401)));

    // The lower bound shows that names which are not in the file cost a hash too.
    let peak = process_table::peak_memory(gate.process.id());
    assert!((HASH_MEMORY..8 * HASH_MEMORY).contains(&peak), "{peak}");
}

#[test]
fn check_warns_of_weak_hashes_without_showing_them() {
    let sandbox = guarded(MEMBERS_ONLY);
    for (format, is_weak) in
        [("DES", true), ("{SHA}", true), ("{PLAIN}", true), ("apr1", true), ("$y$", false), ("argon2", false)]
    {
        sandbox.write("htpasswd", format!("alice:{}\n", hash(format)));
        let report = sandbox.gate(&["check"]).text();
        assert_eq!(report.contains("weak"), is_weak, "{format}: {report}");
        assert_lacks(report, hash(format));
    }
}
