//! A front, running on loopback, and the clients that talk to it.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::front::Front;
use super::http::Connection;
use super::message::{Reply, Request};
use super::port::Port;
use super::process::{Output, Process};
use super::sandbox::{Sandbox, run};
use super::web_server::{WebServer, recipe};

pub struct SiteBuilder<'a> {
    sandbox: &'a Sandbox,
    front: Front,
    recipe: String,
    directives: String,
    environment: Vec<(&'a str, String)>,
    server_environment: Vec<(&'a str, String)>,
    flags: Vec<&'a str>,
    is_original: bool,
    caddy: PathBuf,
}

impl Sandbox {
    pub fn site(&self, front: Front) -> SiteBuilder<'_> {
        SiteBuilder {
            sandbox: self,
            front,
            recipe: front.recipe().map(recipe).unwrap_or_default(),
            directives: String::new(),
            environment: self.server_environment(),
            server_environment: Vec::new(),
            flags: Vec::new(),
            is_original: false,
            caddy: "caddy".into(),
        }
    }
}

impl<'a> SiteBuilder<'a> {
    /// Adds to the virtual host, server block or site that holds the recipe.
    pub fn directives(mut self, text: &str) -> Self {
        self.directives += &format!("{text}\n");
        self
    }

    /// Changes the recipe as a reader of its comments would.
    #[track_caller]
    pub fn edit_recipe(mut self, old: &str, new: &str) -> Self {
        assert!(self.recipe.contains(old), "{old:?} is not in the recipe");
        self.recipe = self.recipe.replace(old, new);
        self
    }

    /// Runs another text in the recipe's place, with the same paths substituted.
    pub fn recipe(mut self, text: &str) -> Self {
        self.recipe = text.to_owned();
        self
    }

    /// Adds to the gate's environment, whoever starts it.
    pub fn env(mut self, name: &'a str, value: &str) -> Self {
        self.environment.retain(|(other, _)| *other != name);
        self.environment.push((name, value.to_owned()));
        self
    }

    /// Adds to the web server's own environment.
    pub fn server_env(mut self, name: &'a str, value: &str) -> Self {
        self.server_environment.push((name, value.to_owned()));
        self
    }

    /// Adds to the command line of `fastcgi` or `serve`.
    pub fn flags(mut self, flags: &[&'a str]) -> Self {
        self.flags.extend(flags);
        self
    }

    /// Puts git-http-backend in the gate's place: as a CGI program, or behind eight fcgiwrap workers.
    /// Only for nginx is it named for a recipe that has no `SCRIPT_FILENAME`.
    pub fn original(mut self) -> Self {
        let is_possible = !matches!(self.front, Front::ApacheFcgid | Front::Serve);
        assert!(is_possible, "git-http-backend is not run behind {:?}", self.front);
        self.is_original = true;
        self
    }

    /// Runs the Caddy that `tests/run` has installed, in place of Debian's.
    pub fn current_caddy(mut self) -> Self {
        let installed = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/caddy/bin/caddy");
        // The build folder may be closed to the sandbox's user.
        self.caddy = self.sandbox.fresh_path("caddy");
        run(Command::new("install").arg(installed).arg(&self.caddy)).success();
        self
    }

    #[track_caller]
    pub fn start(self) -> Site<'a> {
        let folder = self.sandbox.make_folder(self.sandbox.fresh_path("site"));
        if self.front == Front::Serve {
            let (gate, address) = self.start_serve();
            return Site {
                sandbox: self.sandbox,
                address,
                prefix: "",
                folder,
                server: None,
                gate: Some(gate),
                _port: None,
            };
        }

        let socket = folder.join("gate.sock");
        let gate = self.front.needs_socket().then(|| self.start_responder(&socket));
        let port = Port::reserve();
        let address = port.address;
        let web_server = WebServer {
            sandbox: self.sandbox,
            front: self.front,
            folder: &folder,
            address,
            recipe: &self.recipe_with_paths(&socket),
            directives: &self.directives,
            environment: &self.environment,
            caddy: &self.caddy,
        };
        let server = Some(Process::spawn(web_server.command().envs(self.server_environment.clone())));
        let mut site =
            Site { sandbox: self.sandbox, address, prefix: "/git", folder, server, gate, _port: Some(port) };
        site.server.as_mut().unwrap().wait_for("listen", |_| TcpStream::connect(address).is_ok());
        site
    }

    fn recipe_with_paths(&self, socket: &Path) -> String {
        let program =
            if self.is_original { self.sandbox.git.http_backend() } else { self.sandbox.gate_program() };
        let mut recipe = self.recipe.clone();
        if self.is_original && !recipe.contains("SCRIPT_FILENAME") {
            let script = format!("fastcgi_param SCRIPT_FILENAME {}; fastcgi_pass ", program.display());
            recipe = recipe.replace("fastcgi_pass ", &script);
        }
        recipe
            .replace("/usr/bin/git-http-gate", program.to_str().unwrap())
            .replace("/run/git-http-gate.sock", socket.to_str().unwrap())
            .replace("/srv/git", self.sandbox.root().to_str().unwrap())
    }

    fn start_gate(&self, arguments: &[&str]) -> Process {
        Process::listening(
            self.sandbox.gate_command(arguments).args(&self.flags).envs(self.environment.clone()),
        )
    }

    fn start_serve(&self) -> (Process, SocketAddr) {
        let mut gate =
            self.start_gate(&["serve", self.sandbox.root().to_str().unwrap(), "--listen", "127.0.0.1:0"]);
        gate.wait_for("print its URL", |gate| gate.stdout().contains('\n'));
        let stdout = gate.stdout();
        let (_, address) = stdout.lines().next().unwrap().rsplit_once("http://").unwrap();
        (gate, address.trim_end_matches('/').parse().unwrap())
    }

    fn start_responder(&self, socket: &Path) -> Process {
        let listen = format!("unix:{}", socket.display());
        if !self.is_original {
            return self.start_gate(&["fastcgi", "--listen", &listen]);
        }
        // fcgiwrap does not stop its workers, so a shell signals their process group.
        let mut command = self.sandbox.command("setsid");
        command.args([
            "sh",
            "-c",
            r#"trap 'trap - TERM; kill -KILL 0' TERM; fcgiwrap -f -c 8 -s "$0" & wait"#,
            &listen,
        ]);
        let mut wrapper = Process::spawn(command.envs(self.environment.clone()));
        wrapper.wait_for("listen", |_| socket.exists());
        wrapper
    }
}

pub struct Site<'a> {
    sandbox: &'a Sandbox,
    pub address: SocketAddr,
    prefix: &'static str,
    folder: PathBuf,
    /// Declared before the gate, so that it stops first.
    server: Option<Process>,
    gate: Option<Process>,
    _port: Option<Port>,
}

impl Site<'_> {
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
        let file = fs::read(self.folder.join("error.log")).unwrap_or_default();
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
