//! SIGUSR2: a new process takes the socket, while the old one finishes its requests.

use rustix::process::{Pid, Signal, kill_process};
use std::os::unix::net::UnixDatagram;

use super::hold::{self, HOLD};
use crate::harness::*;

#[test]
fn a_new_program_takes_an_inherited_socket_while_a_push_goes_on() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    repo.hook("pre-receive", HOLD);
    let (socket, notices) = (sandbox.path("gate.sock"), sandbox.path("notify.sock"));
    let systemd = UnixDatagram::bind(&notices).unwrap();
    systemd.set_read_timeout(Some(DEADLINE)).unwrap();
    std::fs::set_permissions(&notices, std::os::unix::fs::PermissionsExt::from_mode(0o666)).unwrap();
    let mut activate = sandbox.command("systemd-socket-activate");
    activate.arg("--listen").arg(&socket).arg(format!("--setenv=NOTIFY_SOCKET={}", notices.display()));
    activate.args(sandbox.server_environment().iter().map(|(name, _)| format!("--setenv={name}")));
    let mut old = Process::spawn(activate.arg(sandbox.gate_program()).arg("fastcgi"));
    old.wait_for("listen", |old| old.stderr().contains("Listening on"));
    let connect = || fastcgi::Connection::unix(&socket, sandbox.root());
    let mut push = connect();
    push.send(&repo.push_request("topic", 10));
    hold::await_one(&sandbox);

    sandbox.sh("cp $GATE $GATE.new; mv $GATE.new $GATE");
    old.signal(Signal::USR2);
    while !old.stderr().contains("stopping") {
        assert_lacks(old.stderr(), "cannot hand over");
        connect().call(&Request::ls_refs("app.git")).expect(200);
    }

    let mut notice = [0; 64];
    let length = systemd.recv(&mut notice).unwrap();
    let new: i32 =
        str::from_utf8(&notice[..length]).unwrap().strip_prefix("MAINPID=").unwrap().parse().unwrap();
    assert_eq!(std::fs::read_link(format!("/proc/{new}/exe")).unwrap(), sandbox.gate_program());
    connect().call(&Request::ls_refs("app.git")).expect(200);
    assert!(old.is_running());

    hold::release(&sandbox);
    assert_contains(push.reply().expect(200), "ok refs/heads/topic");
    drop(push);
    wait_until("the old gate ends", || !old.is_running());
    assert_contains(connect().call(&Request::ls_refs("app.git")).expect(200), "refs/heads/topic");
    kill_process(Pid::from_raw(new).unwrap(), Signal::TERM).unwrap();
    old.finish().success();
}

#[test]
fn the_old_gate_serves_on_if_the_new_program_fails() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let mut gate = sandbox.fastcgi(&[]);
    sandbox.sh("rm $GATE; cp /bin/false $GATE");

    gate.process.signal(Signal::USR2);

    wait_until("the gate says why", || gate.log().contains("cannot hand over"));
    gate.call(&Request::ls_refs("app.git")).expect(200);
}
