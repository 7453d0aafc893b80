//! A running `git-http-gate fastcgi`, with no web server in front of it.

use std::path::PathBuf;
use std::process::Command;

use super::fastcgi::Connection;
use super::message::{Reply, Request};
use super::process::Process;
use super::sandbox::Sandbox;

pub struct Resident<'a> {
    sandbox: &'a Sandbox,
    pub process: Process,
    pub socket: PathBuf,
}

impl Sandbox {
    /// Starts the gate on a unix socket of its own.
    #[track_caller]
    pub fn fastcgi(&self, flags: &[&str]) -> Resident<'_> {
        let socket = self.fresh_path("socket");
        let mut command = self.gate_command(&["fastcgi", "--listen", &format!("unix:{}", socket.display())]);
        Resident::start(self, command.args(flags), socket)
    }
}

impl<'a> Resident<'a> {
    /// Runs a command that ends in a gate which listens on `socket`.
    #[track_caller]
    pub fn start(sandbox: &'a Sandbox, command: &mut Command, socket: PathBuf) -> Self {
        Self { sandbox, process: Process::listening(command), socket }
    }

    #[track_caller]
    pub fn connect(&self) -> Connection {
        Connection::unix(&self.socket, self.sandbox.root())
    }

    #[track_caller]
    pub fn call(&self, request: &Request) -> Reply {
        self.connect().call(request)
    }

    pub fn log(&self) -> String {
        self.process.stderr()
    }
}

impl Process {
    /// Starts a resident gate, and waits until it says that it is ready.
    #[track_caller]
    pub fn listening(command: &mut Command) -> Self {
        let mut process = Self::spawn(command);
        process.wait_for("log `listening`", |gate| gate.stderr().contains("listening"));
        process
    }
}

impl Drop for Resident<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- the gate's log\n{}", self.log());
        }
    }
}
