//! Where the resident gate listens, who may connect, and how it stops.

use std::net::SocketAddr;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::process::Command;

use rustix::process::Signal;

use crate::common::protocol::*;
use crate::harness::fastcgi::Connection;
use crate::harness::*;

/// Whether a gate that `command` starts on a TCP port answers a request from loopback.
fn answers(sandbox: &Sandbox, command: &mut Command, address: SocketAddr) -> bool {
    let gate = Process::listening(command.args(["--listen", &address.to_string()]));
    let mut connection = Connection::tcp(address, sandbox.root());
    connection.send(&get_head());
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
    first.call(&get_head()).expect(200);

    first.process.signal(Signal::KILL);
    first.process.finish();
    start().call(&get_head()).expect(200);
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
fn idle_connections_do_not_delay_the_stop() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let (mut gate, mut site) = (sandbox.fastcgi(&[]), sandbox.serve(&[]));
    let mut kept = gate.connect();
    kept.call(&get_head()).expect(200);
    let _silent = (UnixStream::connect(&gate.socket).unwrap(), site.connect());

    for process in [&mut gate.process, site.gate()] {
        process.signal(Signal::TERM);
        process.finish().success();
    }
}
