//! The gate at a URL on loopback, and the clients that talk to it.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::Command;

use super::http::Connection;
use super::message::{Reply, Request};
use super::port::Port;
use super::process::{Output, Process};
use super::sandbox::{Sandbox, run};

pub struct Site<'a> {
    sandbox: &'a Sandbox,
    pub address: SocketAddr,
    prefix: &'static str,
    error_log: Option<PathBuf>,
    /// Declared before the gate, so that it stops first.
    server: Option<Process>,
    gate: Option<Process>,
    _port: Option<Port>,
}

impl Sandbox {
    /// Starts `git-http-gate serve` on the sandbox's repositories.
    #[track_caller]
    pub fn serve(&self, flags: &[&str]) -> Site<'_> {
        self.serve_with_env(flags, &[])
    }

    #[track_caller]
    pub fn serve_with_env(&self, flags: &[&str], variables: &[(&str, String)]) -> Site<'_> {
        let mut command =
            self.gate_command(&["serve", self.root().to_str().unwrap(), "--listen", "127.0.0.1:0"]);
        let mut gate = Process::listening(command.args(flags).envs(variables.iter().cloned()));
        gate.wait_for("print its URL", |gate| gate.stdout().contains('\n'));
        let stdout = gate.stdout();
        let (_, address) = stdout.lines().next().unwrap().rsplit_once("http://").unwrap();
        let address = address.trim_end_matches('/').parse().unwrap();
        Site {
            sandbox: self,
            address,
            prefix: "",
            error_log: None,
            server: None,
            gate: Some(gate),
            _port: None,
        }
    }
}

impl<'a> Site<'a> {
    /// Waits until a web server listens on `port`. There is no `gate` if the server starts it.
    #[track_caller]
    pub fn behind(
        sandbox: &'a Sandbox,
        server: Process,
        port: Port,
        error_log: PathBuf,
        gate: Option<Process>,
    ) -> Self {
        let address = port.address;
        let mut site = Site {
            sandbox,
            address,
            prefix: "/git",
            error_log: Some(error_log),
            server: Some(server),
            gate,
            _port: Some(port),
        };
        site.server.as_mut().unwrap().wait_for("listen", |_| TcpStream::connect(address).is_ok());
        site
    }

    /// Where the repositories are, without a final slash.
    pub fn url(&self) -> String {
        format!("http://{}{}", self.address, self.prefix)
    }

    /// As [`Sandbox::script`], with `$URL` set, and `$HOST_PATH` for putting credentials before it.
    pub fn script(&self, script: &str) -> Command {
        let mut command = self.sandbox.script(script);
        command.env("URL", self.url()).env("HOST_PATH", format!("{}{}", self.address, self.prefix));
        command
    }

    #[track_caller]
    pub fn try_sh(&self, script: &str) -> Output {
        run(&mut self.script(script))
    }

    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.try_sh(script).success()
    }

    pub fn connect(&self) -> Connection {
        Connection::open(self.address, self.prefix)
    }

    #[track_caller]
    pub fn send(&self, request: &Request) -> Connection {
        let mut connection = self.connect();
        connection.send(request);
        connection
    }

    #[track_caller]
    pub fn call(&self, request: &Request) -> Reply {
        self.send(request).reply()
    }

    #[track_caller]
    pub fn gate(&mut self) -> &mut Process {
        self.gate.as_mut().expect("on this front the web server starts the gate")
    }

    /// What the gate has logged so far, in whichever place this front puts it.
    pub fn log(&self) -> String {
        self.gate.as_ref().map_or_else(|| self.server_log(), Process::stderr)
    }

    pub fn server_log(&self) -> String {
        let file = self.error_log.as_ref().and_then(|path| fs::read(path).ok()).unwrap_or_default();
        self.server.as_ref().map(Process::stderr).unwrap_or_default() + &String::from_utf8_lossy(&file)
    }
}

impl Drop for Site<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let gate_log = self.gate.as_ref().map(Process::stderr).unwrap_or_default();
            eprintln!("--- the web server's log\n{}--- the gate's log\n{gate_log}", self.server_log());
        }
    }
}
