//! The files in `contrib/`, run as shipped, and `serve`: each with a real git in front of it.

use crate::harness::*;

#[test]
fn git_clones_fetches_and_pushes_through_every_front() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("team/app.git").pushable();
        repo.sh("git config uploadpack.allowFilter true");
        let site = sandbox.site(front).start();

        site.sh("git clone $URL/team/app.git full && git -C full fsck");
        assert_eq!(sandbox.read("client/full/file"), "version 3\n");

        repo.sh("git update-ref refs/heads/main $(git commit-tree -p main -m more main^{tree})");
        site.sh("git -C full pull");
        assert_eq!(site.sh("git -C full rev-parse HEAD"), repo.id("main"));

        site.sh("git clone --depth 1 $URL/team/app.git shallow");
        assert_eq!(site.sh("git -C shallow rev-list --count HEAD"), "1");
        site.sh("git -C shallow fetch --unshallow");
        assert_eq!(site.sh("git -C shallow rev-list --count HEAD"), "4");

        site.sh("git clone --filter=blob:none $URL/team/app.git partial");
        assert_contains(site.sh("git -C partial rev-list --objects --missing=print HEAD"), "?");
        assert_eq!(site.sh("git -C partial show v1~2:file"), "version 1");

        site.sh("cd full && git commit --allow-empty -m pushed && git push");
        assert_eq!(site.sh("git -C full rev-parse HEAD"), repo.id("main"));
    });
}

#[test]
fn a_big_chunked_push_lands_through_every_front_and_its_probe_runs_no_hook() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        repo.hook("pre-receive", "echo ran >>$SANDBOX/hook-runs");
        let site = sandbox.site(front).start();

        let trace = site.sh("git clone -q $URL/app.git; cd app
            head -c 5242880 /dev/urandom >big; git add big; git commit -qm big
            GIT_TRACE_CURL=1 GIT_TRACE_CURL_NO_DATA=1 git push 2>&1");

        assert_contains(&trace, "Send header: Content-Length: 4");
        assert_contains(&trace, "Send header: Transfer-Encoding: chunked");
        assert_eq!(repo.id("main"), site.sh("git -C app rev-parse HEAD"), "{trace}");
        assert_eq!(sandbox.read("hook-runs"), "ran\n");
        site.sh("git clone $URL/app.git again && cmp app/big again/big");
    });
}

#[test]
fn every_front_passes_odd_names_the_protocol_version_and_dumb_requests() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        sandbox.repo("git/my café+100%.git").sh("git update-server-info");
        let site = sandbox.site(front).start();
        let name = "git/my%20caf%C3%A9+100%25.git";

        let discovery = Request::discovery(name, "git-upload-pack");
        assert_contains(site.call(&discovery).expect(200), "refs/heads/main");
        assert_contains(site.call(&discovery.v2()).expect(200), "version 2");

        site.sh(&format!("GIT_SMART_HTTP=0 git clone $URL/{name} dumb"));
        assert_eq!(sandbox.read("client/dumb/file"), "version 3\n");
    });
}

#[test]
fn every_front_passes_the_authorization_header_on() {
    at_once(Front::ALL.into_iter().filter(|&front| front != Front::Serve), |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        repo.hook("pre-receive", "echo \"header: $HTTP_AUTHORIZATION\"");
        let site = sandbox.site(front).start();

        let push = repo.push_request("topic", 10).header("Authorization", "Custom abc");

        assert_contains(pkt::band(&site.call(&push).body, 2), "header: Custom abc");
    });
}

#[test]
fn no_front_takes_an_unchecked_name_for_a_login() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git");
        let site = sandbox.site(front).start();

        // Big enough that a refusal which left the body unread would reach the client as a 502.
        let push = repo.push_request("topic", 2 << 20).login("alice", "made up");

        site.call(&push).refusal(403);
        assert_lacks(repo.refs(), "topic");
    });
}

#[test]
fn a_user_whom_the_web_server_checked_may_push() {
    at_once([Front::ApacheCgid, Front::ApacheProxyFcgi, Front::Nginx], |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git");
        repo.sh("git config core.logAllRefUpdates true");
        let users = sandbox.write("users", sandbox.sh("htpasswd -nb alice secret"));
        let users = users.display();
        let site = match front {
            Front::Nginx => sandbox
                .site(front)
                .directives(&format!("auth_basic Git; auth_basic_user_file {users};"))
                .edit_recipe(r#"fastcgi_param REMOTE_USER "";"#, "fastcgi_param AUTH_TYPE Basic;"),
            _ => sandbox.site(front).edit_recipe(
                "Require all granted",
                &format!("AuthType Basic\nAuthName Git\nAuthUserFile {users}\nRequire valid-user"),
            ),
        }
        .start();

        site.try_sh("git clone http://alice:wrong@$HOST_PATH/app.git").failure();
        site.sh("git clone http://alice:secret@$HOST_PATH/app.git && git -C app push origin main:topic");

        assert_contains(sandbox.read("git/app.git/logs/refs/heads/topic"), "alice <alice@http.127.0.0.1>");
    });
}

#[test]
fn hook_output_shows_line_by_line_and_outlasts_a_short_server_time_out() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        // Each line must have been seen before the next is written, so one held back stalls the push.
        repo.hook(
            "pre-receive",
            "for n in 1 2 3 4 5 6 7 8; do
                echo step $n; sleep 1
                until [ -e $SANDBOX/seen-$n ]; do sleep 0.1; done
            done",
        );
        let time_out = match front {
            Front::ApacheCgi | Front::ApacheCgid | Front::ApacheProxyFcgi => "Timeout 3",
            Front::ApacheFcgid => "FcgidIOTimeout 3",
            Front::Nginx => "fastcgi_read_timeout 3s;",
            Front::LighttpdCgi => r#"cgi.limits = ("read-timeout" => 3)"#,
            Front::LighttpdFastCgi | Front::Caddy | Front::Serve => "",
        };
        let site = match front {
            Front::LighttpdFastCgi => {
                sandbox.site(front).edit_recipe(r#""check-local""#, r#""read-timeout" => 3, "check-local""#)
            }
            _ => sandbox.site(front).directives(time_out),
        }
        .start();
        site.sh("git clone $URL/app.git");

        let mut push = Process::spawn(&mut site.script("exec git -C app push origin main:topic"));
        for step in 1..=8 {
            push.wait_for("show the next line", |git| git.stderr().contains(&format!("remote: step {step}")));
            sandbox.write(format!("seen-{step}"), "");
        }

        push.finish().success();
        assert_eq!(repo.id("topic"), repo.id("main"));
    });
}

#[test]
fn a_push_that_waits_in_a_hook_holds_up_nobody_else() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        repo.hook("pre-receive", "touch $SANDBOX/waiting; until [ -e $SANDBOX/go ]; do sleep 0.1; done");
        let site = sandbox.site(front).start();
        let push = site.send(&repo.push_request("topic", 10));
        wait_until("the hook runs", || sandbox.has("waiting"));

        assert_contains(site.sh("git ls-remote $URL/app.git"), "refs/heads/main");

        sandbox.write("go", "");
        assert_contains(push.reply().expect(200), "ok refs/heads/topic");
    });
}

#[test]
fn an_unchanged_fcgiwrap_site_answers_as_before() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    let old_site = "location ~ /git(/.*) {
        client_max_body_size 0;
        fastcgi_param SCRIPT_FILENAME /usr/lib/git-core/git-http-backend;
        include /etc/nginx/fastcgi_params;
        fastcgi_param GIT_HTTP_EXPORT_ALL \"\";
        fastcgi_param GIT_PROJECT_ROOT /srv/git;
        fastcgi_param PATH_INFO $1;
        fastcgi_pass unix:/run/git-http-gate.sock;
    }";
    let before = sandbox.site(Front::Nginx).recipe(old_site).original().start();
    let after = sandbox.site(Front::Nginx).recipe(old_site).start();

    for request in [Request::discovery("app.git", "git-upload-pack"), Request::ls_refs("app.git")] {
        assert_eq!(after.call(&request).expect(200), before.call(&request).expect(200));
    }
    assert!(after.call(&repo.fetch_request()).pack() == before.call(&repo.fetch_request()).pack());
    assert_contains(after.call(&repo.push_request("topic", 5 << 20)).expect(200), "ok refs/heads/topic");
    after.sh("git clone $URL/app.git && git -C app rev-parse origin/topic");
}

#[test]
fn systemd_accepts_the_units_and_their_command_serves_the_activated_socket() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let socket = sandbox.path("gate.sock");
    let [socket_unit, service_unit] = ["git-http-gate.socket", "git-http-gate.service"].map(|name| {
        let unit = recipe(&format!("systemd/{name}"))
            .replace("/usr/bin/git-http-gate", sandbox.gate_program().to_str().unwrap())
            .replace("/run/git-http-gate.sock", socket.to_str().unwrap());
        sandbox.write(format!("units/{name}"), &unit);
        unit
    });
    let setting = |unit: &str, key| unit.lines().find_map(|line| line.strip_prefix(key)).unwrap().to_owned();

    let verdict = sandbox.try_sh("systemd-analyze verify --man=no $SANDBOX/units/*");
    verdict.success();
    assert_lacks(verdict.text(), "git-http-gate");

    let mut activate = sandbox.command("systemd-socket-activate");
    activate.args(["--listen", &setting(&socket_unit, "ListenStream=")]);
    activate.args(sandbox.server_environment().iter().map(|(name, _)| format!("--setenv={name}")));
    let mut systemd = Process::spawn(activate.args(setting(&service_unit, "ExecStart=").split(' ')));
    systemd.wait_for("listen", |systemd| systemd.stderr().contains("Listening on"));

    let reply = fastcgi::Connection::unix(&socket, sandbox.root()).call(&Request::ls_refs("app.git"));
    assert_contains(reply.expect(200), "refs/heads/main");
}
