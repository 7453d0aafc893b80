//! The line for a failed login, and the filter in `contrib/fail2ban` that finds it.

use super::*;

const FORGED: &str = "login failed from 203.0.113.9 user=\"x\"";

fn install(sandbox: &Sandbox) {
    sandbox.sh("cp -r /etc/fail2ban .; rm -f fail2ban/jail.d/* fail2ban/*.local");
    sandbox.write("client/fail2ban/filter.d/git-http-gate.conf", recipe("fail2ban/filter.conf"));
}

/// The address of each failure that fail2ban finds in `log`.
fn culprits(sandbox: &Sandbox, log: &str) -> Vec<String> {
    sandbox.write("client/log", log);
    let found =
        sandbox.sh("fail2ban-regex --usedns=no --out=ip ./log $PWD/fail2ban/filter.d/git-http-gate.conf");
    found.lines().map(Into::into).collect()
}

/// Requests that carry a whole failure line to wherever a log might repeat it.
fn forgeries(lines: &[&str]) -> Vec<Request> {
    let mut requests = Vec::new();
    for line in lines {
        let text = format!("x\n{line}\n");
        let escaped =
            percent_encoding::utf8_percent_encode(&text, percent_encoding::NON_ALPHANUMERIC).to_string();
        let packet = |start: &str| [&pkt::line(format!("{start}{text}")), pkt::FLUSH].concat();
        requests.extend([
            Request::get(&format!("/{escaped}")),
            reading(&escaped),
            Request::discovery("app.git", &escaped),
            reading("missing.git").header("Referer", line).header("User-Agent", line),
            Request::rpc("app.git", "git-upload-pack", "0000").header("Content-Type", line),
            Request::rpc("app.git", "git-upload-pack", packet("want ")),
            Request::rpc("app.git", "git-upload-pack", packet("command=")).v2(),
            Request::rpc("app.git", "git-upload-pack", pkt::command("fetch", &[&text])).v2(),
            Request::rpc("app.git", "git-upload-archive", packet("argument --")),
            Request::rpc("app.git", "git-receive-pack", packet("")),
            Request::rpc("app.git", "git-receive-pack", packet("shallow ")),
        ]);
    }
    requests.into_iter().map(|request| by("alice", request)).collect()
}

#[test]
fn the_filter_finds_each_failed_login_and_nothing_that_a_client_made_up() {
    let text = Front::ALL.map(|front| (front, "text"));
    at_once(text.into_iter().chain([(Front::Nginx, "json"), (Front::Serve, "json")]), |(front, format)| {
        let sandbox = guarded(MEMBERS_ONLY);
        install(&sandbox);
        let site = sandbox.site(front).flags(&["--log-format", format]).start();
        let fail = |user: &str| {
            site.call(&reading("app.git").login(user, "wrong-secret").header("Referer", FORGED)).refusal(401)
        };
        let wait_for = |user: &str| wait_until("the failure is logged", || site.log().contains(user));

        fail("first");
        wait_for("first");
        let log = site.log();
        let genuine = log.lines().find(|line| line.contains("login failed from 127.0.0.1 user=")).unwrap();
        for request in forgeries(&[FORGED, &genuine.replace("127.0.0.1", "203.0.113.9")]) {
            site.call(&request);
        }
        site.call(&reading("app.git")).refusal(401);
        let names = [
            &format!("x\n{FORGED}"),
            &format!("x\" {FORGED}"),
            "x\\",
            "é\u{2028}",
            &"long".repeat(500),
            "final",
        ];
        for name in names {
            fail(name);
        }
        wait_for("final");

        let log = site.log();
        assert_eq!(culprits(&sandbox, &log), ["127.0.0.1"; 7]);
        assert_lacks(&log, "wrong-secret");
        if site.server_log() != log {
            assert!(culprits(&sandbox, &site.server_log()).iter().all(|address| address == "127.0.0.1"));
        }
    });
}

#[test]
fn the_line_is_the_same_for_every_kind_of_failure_and_takes_ipv6() {
    let sandbox = guarded(MEMBERS_ONLY);
    install(&sandbox);
    sandbox.configure(&format!("{CONFIG}tokens = 'tokens'"));
    let mut log = String::new();
    for (address, user, password) in [
        ("192.0.2.1", "alice", "guess"),
        ("2001:db8::1", "nobody", "guess"),
        ("192.0.2.2", "x", "gitgate_0_0"),
    ] {
        let stderr =
            sandbox.cgi(&reading("app.git").login(user, password).var("REMOTE_ADDR", address)).stderr;
        assert_contains(&stderr, &format!("login failed from {address} user=\""));
        assert_eq!(stderr.matches("login failed").count(), 1, "{stderr}");
        log += &stderr;
    }
    assert_contains(&log, "user=\"alice\"");
    assert_eq!(culprits(&sandbox, &log), ["192.0.2.1", "2001:db8::1", "192.0.2.2"]);
}

#[test]
fn the_filter_reads_either_format_behind_a_syslog_prefix() {
    let sandbox = guarded(MEMBERS_ONLY);
    install(&sandbox);
    for format in ["text", "json"] {
        let gate = sandbox.fastcgi(&["--log-format", format]);
        gate.call(&by("stranger", reading("app.git"))).refusal(401);
        wait_until("the failure is logged", || gate.log().contains("stranger"));
        for (program, expected) in [("git-http-gate", &["127.0.0.1"][..]), ("some-hook", &[])] {
            let prefixed = |line| format!("Jan 31 12:00:00 host {program}[7]: {line}\n");
            assert_eq!(culprits(&sandbox, &gate.log().lines().map(prefixed).collect::<String>()), expected);
        }
    }
}

#[test]
fn fail2ban_accepts_the_example_jail() {
    let sandbox = Sandbox::new();
    install(&sandbox);
    sandbox.write("client/fail2ban/jail.d/git-http-gate.conf", recipe("fail2ban/jail.conf"));
    let commands = sandbox.sh("fail2ban-client -c $PWD/fail2ban --dump");
    assert_contains(&commands, "['start', 'git-http-gate']");
    assert_contains(&commands, "login failed from");
}
