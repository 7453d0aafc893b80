//! `passwd` over SSH, and whose password it may not change.

use super::*;
use crate::harness::slapd;

const PASSWD: &str = "SSH_ORIGINAL_COMMAND=passwd $GATE ssh";

fn site() -> Sandbox {
    let sandbox = host("repo **\n read @authenticated\n", &format!("{SETTINGS}\nweb.enabled = true"));
    sandbox.repo("app.git");
    sandbox
}

fn logs_in(sandbox: &Sandbox, password: &str) -> bool {
    sandbox.cgi(&Request::get("/app.git/HEAD").login("bob", password)).status == 200
}

#[test]
fn one_line_becomes_the_password_and_no_log_has_it() {
    let sandbox = site();
    let sshd = sandbox.sshd_asking_the_gate(&["bob"]);
    sandbox.sh("$GATE key add bob bob.pub; echo first | $GATE user add bob --password-stdin");
    for (script, cause) in [
        ("$SSH passwd hunter2", "takes no arguments"),
        ("$SSH passwd </dev/null", "is empty"),
        ("echo gitgate_hunter2 | $SSH passwd", "cannot start with"),
        ("printf 'hunter2\\033[D' | $SSH passwd", "control character"),
        ("yes hunter2 | tr -d '\\n' | $SSH passwd", "longer than 1024"),
    ] {
        assert_contains(sshd.try_sh("bob", script).failure(), cause);
        assert_lacks(sshd.take_log(), "hunter2");
    }
    assert!(logs_in(&sandbox, "first"));

    sshd.sh("bob", "printf 'hunter2 \\r\\nmore' | $SSH passwd");
    assert!(logs_in(&sandbox, "hunter2 ") && !logs_in(&sandbox, "first"));
    assert_contains(sandbox.read("htpasswd"), "\nbob:$argon2id$");
    let event = events(&sandbox, "user").pop().unwrap();
    assert_eq!(["action", "account", "protocol"].map(|key| &event[key]), ["change", "bob", "ssh"]);
    assert_lacks(sandbox.read("audit.jsonl") + &sshd.take_log(), "hunter2");
}

#[test]
fn a_terminal_is_asked_twice_and_shows_nothing() {
    let sandbox = site();
    for (again, expected) in [("other", "differ"), ("hunter2", "changed the password of bob")] {
        let mut terminal =
            Process::spawn(&mut sandbox.script(&format!("script -qec '{PASSWD} bob' /dev/null")));
        for (prompt, answer) in [("New password:", "hunter2"), ("Again:", again)] {
            terminal.wait_for("ask", |terminal| terminal.stdout().contains(prompt));
            terminal.feed(format!("{answer}\n").as_bytes());
        }
        let shown = terminal.finish().text();
        assert_contains(&shown, expected);
        assert_lacks(&shown, "hunter2");
    }
    assert!(logs_in(&sandbox, "hunter2"));
}

#[test]
fn apache_can_still_check_a_password_that_it_could_check_before() {
    let sandbox = site();
    sandbox.sh(&format!(
        "htpasswd -b ../htpasswd bob old; echo new | {PASSWD} bob; htpasswd -bv ../htpasswd bob new"
    ));
    assert_contains(sandbox.try_sh(&format!("printf %073d 1 | {PASSWD} bob")).failure(), "longer than 72");
}

#[test]
fn a_session_that_waits_cannot_undo_what_the_administrator_has_done_meanwhile() {
    for (step, cause) in [
        ("$GATE user remove bob", "no longer accepted"),
        ("$GATE key remove $(ssh-keygen -lf bob.pub | cut -d' ' -f2)", "no longer accepted"),
        ("sed -i s/^bob:/bob:!/ ../htpasswd", "has just been changed"),
    ] {
        let sandbox = site();
        let sshd = sandbox.sshd_asking_the_gate(&["bob"]);
        sandbox.sh("$GATE key add bob bob.pub");
        let mut session = Process::spawn(&mut sshd.script("bob", "$SSH passwd"));
        session.wait_for("ask", |session| session.stderr().contains("Type the new password"));
        sandbox.sh(step);
        let before = sandbox.read("htpasswd");
        session.feed(b"late\n");
        assert_contains(session.finish().failure(), cause);
        assert_eq!(sandbox.read("htpasswd"), before);
    }
}

#[test]
fn whoever_cannot_change_their_password_is_told_why() {
    let sandbox = site();
    let refusal = |user: &str| sandbox.try_sh(&format!("echo new | {PASSWD} {user}")).failure();
    let page = || sandbox.cgi(&Request::get("/-/account").login("bob", PASSWORD)).expect(200);
    sandbox.sh("$GATE user add ci --no-password");
    sandbox.sh("printf '%s\\n' CN=dana:xxj31ZMTZzkVA gone:x >>../htpasswd");
    for user in ["ci", "CN=dana", "gone"] {
        assert_contains(refusal(user), "your account has no password");
    }
    sandbox.sh("sed -i '/^CN=dana:/d; /^gone:/d' ../htpasswd");
    assert_contains(refusal("stranger"), "no open account");
    assert_lacks(sandbox.gate(&["check"]).success(), "their own passwords");

    sandbox.sh("cd ..; mkdir etc; mv htpasswd etc; ln -s etc/htpasswd .; chmod a-w etc");
    let (said, html, report) = (refusal("bob"), page(), sandbox.gate(&["check"]).success());
    sandbox.sh("chmod u+w ../etc");
    assert_contains(said, "may not write its file of passwords");
    assert!(html.contains("may not write its file of passwords") && !html.contains("set-password"), "{html}");
    assert_contains(report, "note: people cannot change their own passwords");

    let directory = sandbox.slapd().entries(&slapd::person("lena", &[])).start();
    configure(&sandbox, &format!("{SETTINGS}\n{}", directory.config()));
    assert_contains(refusal("lena"), "kept in the directory");
    configure(&sandbox, "");
    assert_contains(refusal("bob"), "managed by the administrator");
}

#[test]
fn the_manuals_line_changes_a_password_on_a_site_that_init_has_made() {
    let sandbox = Sandbox::new();
    sandbox.sh("echo first | $GATE init site --user bob --password-stdin");
    let manual = include_str!("../../../../man/git-http-gate-team.7");
    let line = crate::common::manual::between(manual, [".Ss Passwords", ".Dl ", "\n"]);
    let line = line.replace("\\(dq", "\"").replace("\\e", "\\");
    let gate = "$GATE --config site/config.toml";
    sandbox.write("client/steps", format!("ssh() {{ SSH_ORIGINAL_COMMAND=$2 {gate} ssh bob; }}\n{line}\n"));
    sandbox.sh("printf '%s\\n' 'a \\new' | bash steps");

    let config = sandbox.path("client/site/config.toml");
    let status = |password| {
        let request = Request::get("/-/account").login("bob", password).var("GIT_HTTP_GATE_CONFIG", &config);
        sandbox.cgi(&request).status
    };
    assert_eq!(["first", "a \\new"].map(status), [401, 200]);
    assert_lacks(sandbox.sh(&format!("{gate} check")), "their own passwords");
}
