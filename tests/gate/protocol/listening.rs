//! Where the resident gate listens, who may connect, and how it stops.

use std::net::{SocketAddr, TcpStream};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::process::Command;

use rustix::process::Signal;

use super::{WAIT_FOR_GO, replace_pack_objects};
use crate::harness::fastcgi::Connection;
use crate::harness::*;

fn head() -> Request {
    Request::get("/app.git/HEAD")
}

/// Whether a gate that `command` starts on a TCP port answers a request from loopback.
fn answers(sandbox: &Sandbox, command: &mut Command, address: SocketAddr) -> bool {
    let gate = Process::listening(command.args(["--listen", &address.to_string()]));
    let mut connection = Connection::tcp(address, sandbox.root());
    connection.send(&head());
    let is_answered = connection.read_record().is_some();
    if is_answered {
        connection.reply().expect(200);
    } else {
        wait_until("the refusal is logged", || gate.stderr().contains("refused"));
    }
    is_answered
}

#[test]
fn a_unix_socket_is_private_unless_opened_to_a_group() {
    let sandbox = Sandbox::new();
    let group = sandbox.sh("id -gn");
    let mode = |flags: &[&str]| {
        let gate = sandbox.fastcgi(flags);
        let socket = gate.socket.metadata().unwrap();
        assert_eq!(socket.gid().to_string(), sandbox.sh("id -g"));
        socket.mode() & 0o777
    };

    assert_eq!(mode(&[]), 0o600);
    assert_eq!(mode(&["--socket-mode", "0660", "--socket-group", &group]), 0o660);

    for (flag, value) in [("--socket-group", "no-such-group"), ("--socket-mode", "rw")] {
        assert_contains(
            sandbox.gate(&["fastcgi", "--listen", "unix:new.sock", flag, value]).failure(),
            value,
        );
        assert!(!sandbox.has("new.sock"));
    }
}

#[test]
fn a_stale_socket_is_replaced_but_a_live_one_or_a_file_is_not() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let arguments = ["fastcgi", "--listen", "unix:gate.sock"];
    let start =
        || Resident::start(&sandbox, &mut sandbox.gate_command(&arguments), sandbox.path("gate.sock"));

    let mut first = start();
    assert_contains(sandbox.gate(&arguments).failure(), "gate.sock");
    first.call(&head()).expect(200);

    first.process.signal(Signal::KILL);
    first.process.finish();
    start().call(&head()).expect(200);
    assert!(!sandbox.has("gate.sock"));

    sandbox.write("gate.sock", "precious");
    assert_contains(sandbox.gate(&arguments).failure(), "gate.sock");
    assert_eq!(sandbox.read("gate.sock"), "precious");
}

#[test]
fn a_tcp_socket_admits_the_listed_addresses_only() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    for (flags, variable, is_admitted) in [
        (&[][..], None, true),
        (&["--allow", "127.0.0.0/8"], None, true),
        (&["--allow", "127.0.0.9", "--allow", "127.0.0.1"], None, true),
        (&["--allow", "127.0.0.9"], None, false),
        (&[], Some("127.0.0.9,127.0.0.1"), true),
        (&[], Some("127.0.0.9"), false),
    ] {
        let port = Port::reserve();
        let mut command = sandbox.gate_command(&["fastcgi"]);
        command.args(flags).envs(variable.map(|list| ("FCGI_WEB_SERVER_ADDRS", list)));
        assert_eq!(answers(&sandbox, &mut command, port.address), is_admitted, "{flags:?} {variable:?}");
    }
}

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
        Connection::unix(&socket, sandbox.root()).call(&head()).expect(200);

        let _gate = spawn(&["-a", "127.0.0.1", "-p", &port.address.port().to_string()]);
        Connection::tcp(port.address, sandbox.root()).call(&head()).expect(200);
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
            _ => site.call(&head()).status == 502,
        });
        std::io::Write::write_all(&mut pushing.stream, &push.body[200_000..]).unwrap();
        sandbox.write("go", "");

        fetch.reply().pack();
        assert_contains(pushing.reply().expect(200), "ok refs/heads/topic");
        site.gate().finish().success();
    });
}

#[test]
fn idle_connections_do_not_delay_the_stop() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let (mut gate, mut site) = (sandbox.fastcgi(&[]), sandbox.site(Front::Serve).start());
    let mut kept = gate.connect();
    kept.call(&head()).expect(200);
    let _silent = (UnixStream::connect(&gate.socket).unwrap(), site.connect());

    for process in [&mut gate.process, site.gate()] {
        process.signal(Signal::TERM);
        process.finish().success();
    }
}
