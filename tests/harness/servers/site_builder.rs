//! Starts the gate, or git-http-backend, behind one of the fronts.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::front::Front;
use super::web_server::WebServer;
use super::{Port, Process, Sandbox, Site, recipe, run};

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
        if self.front == Front::Serve {
            return self.sandbox.serve_with_env(&self.flags, &self.environment);
        }

        let folder = self.sandbox.make_folder(self.sandbox.fresh_path("site"));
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
        let server = Process::spawn(web_server.command().envs(self.server_environment.clone()));
        Site::behind(self.sandbox, server, port, folder.join("error.log"), gate)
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

    fn start_responder(&self, socket: &Path) -> Process {
        let listen = format!("unix:{}", socket.display());
        if !self.is_original {
            let mut command = self.sandbox.gate_command(&["fastcgi", "--listen", &listen]);
            return Process::listening(command.args(&self.flags).envs(self.environment.clone()));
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
