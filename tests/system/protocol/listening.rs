//! Where the resident gate listens, who may connect, and how it stops.

use std::net::TcpStream;

use rustix::process::Signal;

use crate::common::protocol::*;
use crate::harness::fastcgi::Connection;
use crate::harness::*;

#[test]
fn an_address_beyond_loopback_needs_a_valid_allow_list() {
    let sandbox = Sandbox::new();
    // In a network namespace of its own, a gate that wrongly listened could be reached by nobody.
    let start =
        |rest: &str| sandbox.try_sh(&format!("unshare --map-current-user --net env {rest}")).failure();

    assert_contains(start("$GATE fastcgi --listen 0.0.0.0:9000"), "--allow");
    assert_contains(start("FCGI_WEB_SERVER_ADDRS= $GATE fastcgi --listen 0.0.0.0:9000"), "--allow");
    assert_contains(
        start("FCGI_WEB_SERVER_ADDRS=web $GATE fastcgi --listen 0.0.0.0:9000"),
        "FCGI_WEB_SERVER_ADDRS",
    );
    assert_contains(start("$GATE fastcgi"), "--listen");
}

#[test]
fn a_socket_on_stdin_is_served_with_or_without_the_command() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    for arguments in [&[][..], &["fastcgi"]] {
        let (socket, port) = (sandbox.fresh_path("socket"), Port::reserve());
        let spawn = |place: &[&str]| {
            let mut command = sandbox.command("spawn-fcgi");
            Process::listening(
                command.args(place).args(["-n", "--"]).arg(sandbox.gate_program()).args(arguments),
            )
        };

        let _gate = spawn(&["-s", socket.to_str().unwrap()]);
        Connection::unix(&socket, sandbox.root()).call(&get_head()).expect(200);

        let _gate = spawn(&["-a", "127.0.0.1", "-p", &port.address.port().to_string()]);
        Connection::tcp(port.address, sandbox.root()).call(&get_head()).expect(200);
    }
}

#[test]
fn lighttpd_can_start_the_gate_itself() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let spawn = r#""bin-path" => "/usr/bin/git-http-gate", "max-procs" => 1, "check-local""#;
    let site = sandbox
        .site(Front::LighttpdFastCgi)
        .edit_recipe("gate.sock", "gate.sock.own")
        .edit_recipe(r#""check-local""#, spawn)
        .start();

    site.sh("git clone $URL/app.git");

    assert_lacks(site.log(), "upload-pack");
}

#[test]
fn nginx_keeps_its_connection_to_the_gate() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    let port = Port::reserve();
    let _gate =
        Process::listening(&mut sandbox.gate_command(&["fastcgi", "--listen", &port.address.to_string()]));
    // An upstream block belongs beside the server block, which this text closes.
    let kept =
        recipe("nginx/fastcgi.conf").replace("unix:/run/git-http-gate.sock", "gate; fastcgi_keep_conn on");
    let text = format!("{kept} }} upstream gate {{ server {}; keepalive 4; ", port.address);
    let site = sandbox.site(Front::Nginx).recipe(&text).start();

    site.sh("git clone $URL/app.git; cd app; head -c 2000000 /dev/urandom >big; git add big; git commit -m big; git push; git pull");

    assert_eq!(repo.id("main"), site.sh("git -C app rev-parse HEAD"));
    assert_lacks(site.server_log(), "upstream");
}

#[test]
fn sigterm_turns_new_clients_away_and_lets_running_requests_finish() {
    at_once([Front::Nginx, Front::Serve], |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        replace_pack_objects(&sandbox, &format!("echo counting >&2; {WAIT_FOR_GO}; exec \"$@\""));
        let mut site = sandbox.site(front).start();
        let mut fetch = site.send(&repo.fetch_request());
        fetch.read_until("counting");
        let (push, mut pushing) = (repo.push_request("topic", 400_000), site.connect());
        pushing.send_part(&push, 200_000);
        wait_until("git has a quarantine", || repo.has_quarantine());

        site.gate().signal(Signal::TERM);
        wait_until("new clients are turned away", || match front {
            Front::Serve => TcpStream::connect(site.address).is_err(),
            _ => site.call(&get_head()).status == 502,
        });
        std::io::Write::write_all(&mut pushing.stream, &push.body[200_000..]).unwrap();
        sandbox.write("go", "");

        fetch.reply().pack();
        assert_contains(pushing.reply().expect(200), "ok refs/heads/topic");
        site.gate().finish().success();
    });
}
