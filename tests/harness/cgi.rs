//! Calls a CGI program directly, in the web server's place.

use std::path::Path;
use std::process::Command;

use super::message::{Reply, Request};
use super::process::Process;
use super::sandbox::Sandbox;

impl Sandbox {
    #[track_caller]
    pub fn cgi(&self, request: &Request) -> Reply {
        call(&mut self.cgi_command(&self.gate_program(), request), &request.body)
    }

    /// The same call to git-http-backend.
    #[track_caller]
    pub fn original_cgi(&self, request: &Request) -> Reply {
        call(&mut self.cgi_command(&self.git.http_backend(), request), &request.body)
    }

    pub fn cgi_command(&self, program: &Path, request: &Request) -> Command {
        let mut command = self.command(program);
        for (name, _) in self.server_environment() {
            if request.unsets(name) {
                command.env_remove(name);
            }
        }
        command.envs(request.cgi_variables(&self.root()));
        command
    }
}

#[track_caller]
pub fn call(command: &mut Command, body: &[u8]) -> Reply {
    let mut process = Process::spawn(command);
    process.feed(body);
    process.close_stdin();
    reply_of(&mut process)
}

#[track_caller]
pub fn reply_of(process: &mut Process) -> Reply {
    let output = process.finish();
    Reply::from_cgi(&output.stdout, output.stderr)
}
