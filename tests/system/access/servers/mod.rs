//! Every web server that can run the gate, and whose word counts behind each.

mod apache;
mod start;

use super::*;

use start::Running;
use start::Server::{self, *};

const FOR_ALICE: &str = "repo app\n write alice\n";
const RULES_ALONE: &str = "root = 'git'\nexport_all = true\nacl = 'acl'\n[auth]\n";

/// The status of the first request of a fetch, and that of a push, with these arguments for curl.
fn statuses(sandbox: &Sandbox, url: &str, arguments: &str) -> String {
    sandbox.sh(&format!(
        "for service in upload receive; do
            curl -sS -o /dev/null -w '%{{http_code}} ' {arguments} {url}/app.git/info/refs?service=git-$service-pack
        done"
    ))
}

#[track_caller]
fn assert_no_wrong_password_gets_in(sandbox: &Sandbox, url: &str, setting: &str) {
    assert_eq!(statuses(sandbox, url, ""), "401 401", "{setting}");
    for wrong in ["-u alice:wrong", "--anyauth -u alice:wrong", "-u alice:", "-u stranger:wrong"] {
        assert_eq!(statuses(sandbox, url, wrong), "401 401", "{setting}: {wrong}");
    }
}

#[test]
fn a_wrong_password_gets_no_more_than_none_behind_any_server_with_any_kind_of_login() {
    let servers: Vec<Server> = Server::all().collect();
    for some in servers.chunks(5) {
        at_once(some, |&server| {
            let sandbox = guarded(MEMBERS_ONLY);
            logins_of_the_gate(&sandbox, server);
            if !matches!(server, Recipe(Front::Serve) | HaproxyHttp | Mighttpd) {
                login_of_the_server(&sandbox, server);
            }
        });
    }
}

fn logins_of_the_gate(sandbox: &Sandbox, server: Server) {
    let (running, slapd) = (server.start(sandbox, false), sandbox.slapd().start());
    sandbox.configure(&format!("{RULES_ALONE}tokens = 'tokens'"));
    let token = sandbox.gate(&["token", "create", "alice"]).success();
    let hides_header = matches!(server, StockHaproxy | Busybox | MiniHttpd | Mighttpd);
    for (logins, password) in [
        (String::new(), None),
        ("htpasswd = 'htpasswd'".into(), Some("alicepw")),
        ("tokens = 'tokens'".into(), Some(token.as_str())),
        (slapd.config(), Some("alicepw")),
    ] {
        sandbox.configure(&format!("limits.failed_logins = 100\n{RULES_ALONE}{logins}"));
        assert_no_wrong_password_gets_in(sandbox, &running.url, &logins);
        if let Some(password) = password {
            let expected = if hides_header { "401 401" } else { "200 200" };
            assert_eq!(
                statuses(sandbox, &running.url, &format!("-u alice:{password}")),
                expected,
                "{logins}"
            );
        }
    }
}

fn login_of_the_server(sandbox: &Sandbox, server: Server) {
    let running = server.start(sandbox, true);
    let needs_trust = matches!(server, Haproxy | StockHaproxy | Yaws | Uwsgi | H2o);
    for is_trusted in [false, true] {
        let setting = format!("trust_remote_user = {is_trusted}");
        sandbox.configure(&format!("{RULES_ALONE}{setting}"));
        assert_no_wrong_password_gets_in(sandbox, &running.url, &setting);
        // webfs names no user.
        let is_in = server != Webfs && (is_trusted || !needs_trust);
        let expected = if is_in { "200 200" } else { "401 401" };
        assert_eq!(statuses(sandbox, &running.url, "--anyauth -u alice:alicepw"), expected, "{setting}");
    }
}

fn url_of(user: &str, running: &Running) -> String {
    running.url.replace("://", &format!("://{user}:{user}pw@"))
}

#[test]
fn haproxys_recipes_carry_a_clone_a_large_push_and_lfs_files() {
    at_once([HaproxyHttp, Haproxy], |server| {
        let sandbox = guarded(FOR_ALICE);
        sandbox.configure(&format!("lfs.enabled = true\n{CONFIG}"));
        let running = server.start(&sandbox, false);
        let url = url_of("alice", &running);
        if server == Haproxy {
            sandbox.sh("git config --global http.postBuffer 10m");
        }

        let probe = format!("echo alicepw | $GATE probe {} --user alice --password-stdin", running.url);
        assert_contains(sandbox.sh(&probe), "lfs-upload=yes");
        sandbox.sh(&format!(
            "git lfs install; git clone {url}/app.git; cd app; git lfs track '*.bin'
            for file in plain large.bin; do head -c 3000000 /dev/urandom >$file; done
            git add .; git commit -qm large; git push; cd ..
            git clone {url}/app.git copy; cmp app/plain copy/plain; cmp app/large.bin copy/large.bin"
        ));

        // With neither logins nor rules, any REMOTE_USER could push, as with git-http-backend.
        sandbox.configure("");
        assert_eq!(statuses(&sandbox, &running.url, "-u alice:wrong"), "200 403");
    });
}

#[test]
fn behind_a_haproxy_that_hides_the_header_the_log_names_the_directive() {
    let sandbox = guarded(FOR_ALICE);
    let running = StockHaproxy.start(&sandbox, false);
    sandbox.try_sh(&format!("git clone {}/app.git", url_of("alice", &running))).failure();
    wait_until("the hint is logged", || running.processes[1].stderr().contains("pass-header Authorization"));
}

#[test]
fn hooks_do_not_get_the_password_that_yaws_passes_on() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git").hook("pre-receive", "env >$SANDBOX/environment");
    guard(&sandbox, FOR_ALICE);
    let running = Yaws.start(&sandbox, false);

    sandbox
        .sh(&format!("git clone {}/app.git; git -C app push origin main:topic", url_of("alice", &running)));

    assert_contains(sandbox.read("environment"), "REMOTE_USER=alice");
    assert_lacks(sandbox.read("environment"), "alicepw");
}

#[test]
fn probe_finds_a_site_that_believes_any_name_without_being_given_one() {
    for acl in [FOR_ALICE, "repo app\n read @anyone\n write alice\n"] {
        let sandbox = guarded(acl);
        let running = StockHaproxy.start(&sandbox, false);
        let probe = || sandbox.try_sh(&format!("$GATE probe {}", running.url));
        probe().success();

        sandbox.configure(&format!("{CONFIG}trust_remote_user = true"));
        assert_contains(probe().failure(), "problem: a made-up password is not refused");
    }
}

#[test]
fn lfs_links_keep_their_port_behind_nginx_and_uwsgi() {
    let sandbox = guarded(FOR_ALICE);
    sandbox.configure(&format!("lfs.enabled = true\n{CONFIG}"));
    let running = Uwsgi.start(&sandbox, false);
    let batch = format!(r#"{{"operation":"upload","objects":[{{"oid":"{}","size":1}}]}}"#, "0".repeat(64));
    let objects = format!("{}/app.git/info/lfs/objects", running.url);

    let reply = sandbox.sh(&format!("curl -sS -u alice:alicepw --json '{batch}' {objects}/batch"));

    assert_contains(reply, &format!("\"href\":\"{objects}/"));
}

/// What a server that copies the name from the header would send.
fn from_unknown_server(name: &str, password: &str) -> Request {
    let request = reading("app.git").login(name, password).var("SERVER_SOFTWARE", "novel/1.0");
    request.var("REMOTE_USER", name).var("AUTH_TYPE", "Basic")
}

#[test]
fn behind_an_unknown_server_a_password_that_the_gate_can_check_decides() {
    let sandbox = guarded("repo app\n read @authenticated\n deny @temps\n");
    sandbox.configure(&format!("{CONFIG}groups_variable = 'GROUPS'"));
    let wrong = from_unknown_server("alice", "wrong");
    for request in [
        wrong.clone().without_var("SERVER_SOFTWARE"),
        wrong.clone().var("HTTP_AUTHORIZATION", "Basic\tYWxpY2U6eA=="),
        from_unknown_server("alice", &"x".repeat(2000)),
        from_unknown_server("alice", ""),
        from_unknown_server("stranger", "wrong"),
        wrong,
    ] {
        let reply = sandbox.cgi(&request);
        reply.refusal(401);
        assert_contains(reply.stderr, "trust_remote_user");
    }

    let right = from_unknown_server("alice", "alicepw");
    assert_eq!(sandbox.cgi(&right).stderr, "");
    sandbox.cgi(&right).expect(200);
    sandbox.cgi(&right.var("GROUPS", "temps")).refusal(404);
}

#[test]
fn an_unknown_server_is_otherwise_believed_with_one_warning_that_trust_ends() {
    let sandbox = guarded(FOR_ALICE);
    let request = from_unknown_server("alice", "the server's business");
    for (setting, warnings) in [("", 1), ("trust_remote_user = true", 0)] {
        sandbox.configure(&format!("{RULES_ALONE}{setting}"));
        let replies = {
            let gate = sandbox.fastcgi(&[]);
            [gate.call(&request), gate.call(&request)]
        };
        assert_eq!(replies.each_ref().map(|reply| reply.status), [200, 200]);
        assert_eq!(replies.map(|reply| reply.stderr).concat().matches("trust_remote_user").count(), warnings);
    }
}
