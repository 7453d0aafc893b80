//! The least configuration that runs a recipe from `contrib/` without privileges.

use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use super::Sandbox;
use super::front::Front;

pub(super) struct WebServer<'a> {
    pub sandbox: &'a Sandbox,
    pub front: Front,
    /// For configuration, temporary files and `error.log`.
    pub folder: &'a Path,
    pub address: SocketAddr,
    pub recipe: &'a str,
    pub directives: &'a str,
    /// For a gate that the server itself starts.
    pub environment: &'a [(&'a str, String)],
    pub caddy: &'a Path,
}

impl WebServer<'_> {
    pub fn command(&self) -> Command {
        match self.front {
            Front::ApacheCgi => self.apache(&["mpm_prefork", "alias", "cgi"], ""),
            Front::ApacheCgid => self.apache(&["mpm_event", "alias", "cgid"], "ScriptSock cgid.sock"),
            Front::ApacheProxyFcgi => self.apache(&["mpm_event", "proxy", "proxy_fcgi", "setenvif"], ""),
            Front::ApacheFcgid => self.apache(
                &["mpm_event", "alias", "fcgid"],
                &format!(
                    "FcgidIPCDir fcgid\nFcgidProcessTableFile fcgid.table\n{}",
                    self.each_variable(|name, value| format!("FcgidInitialEnv {name} \"{value}\"\n"))
                ),
            ),
            Front::Nginx => self.nginx(),
            Front::LighttpdCgi | Front::LighttpdFastCgi => self.lighttpd(),
            Front::Caddy => self.caddy(),
            Front::Serve => unreachable!("serve needs no web server"),
        }
    }

    fn apache(&self, modules: &[&str], module_settings: &str) -> Command {
        let Self { address, recipe, directives, .. } = self;
        let folder = self.folder.display();
        let always = ["env", "authz_core", "authz_user", "authn_core", "authn_file", "auth_basic"];
        let load = |name| format!("LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n");
        // A recipe names further ones in a comment.
        let further = recipe.lines().filter_map(|line| line.trim().strip_prefix("# Load: "));
        let named = modules.iter().chain(&always).copied().chain(further.flat_map(str::split_whitespace));
        let modules: String = named.map(load).collect();
        let environment = self.cgi_variables(|name, value| format!("SetEnv {name} \"{value}\"\n"));
        let config = format!(
            "ServerRoot {folder}
            DefaultRuntimeDir {folder}
            DocumentRoot {folder}
            ServerName localhost
            PidFile apache.pid
            ErrorLog error.log
            Listen {address}
            {modules}
            StartServers 1
            {module_settings}
            # As Debian has it, so that a recipe must grant what it needs.
            <Directory />
                Require all denied
            </Directory>
            <Directory {folder}>
                Require all granted
            </Directory>
            <VirtualHost *>
                {environment}
                {recipe}
                {directives}
            </VirtualHost>\n"
        );
        // Without a session of its own, Apache's shutdown signals the tests' process group.
        self.command_with("apache2", &["-DNO_DETACH", "-f"], &config)
    }

    fn nginx(&self) -> Command {
        let Self { address, recipe, directives, .. } = self;
        let folder = self.folder.display();
        let temporary = ["client_body", "fastcgi", "proxy", "scgi", "uwsgi"]
            .map(|kind| format!("{kind}_temp_path {folder}/{kind};\n"))
            .concat();
        let config = format!(
            "daemon off;
            pid {folder}/nginx.pid;
            error_log {folder}/error.log;
            events {{ worker_connections 4096; }}
            http {{
                access_log off;
                {temporary}
                server {{
                    listen {address};
                    {directives}
                    {recipe}
                }}
            }}\n"
        );
        self.command_with("nginx", &["-e", "stderr", "-c"], &config)
    }

    fn lighttpd(&self) -> Command {
        let Self { address, recipe, directives, .. } = self;
        let (folder, ip, port) = (self.folder.display(), address.ip(), address.port());
        let environment = self.cgi_variables(|name, value| format!("\"{name}\" => \"{value}\", "));
        let config = format!(
            r#"server.bind = "{ip}"
            server.port = {port}
            server.document-root = "{folder}"
            server.upload-dirs = ("{folder}")
            {directives}
            {recipe}
            setenv.add-environment = ({environment})
            "#
        );
        self.command_with("lighttpd", &["-D", "-f"], &config)
    }

    fn caddy(&self) -> Command {
        let Self { address, directives, .. } = self;
        let site = format!("http://{address} {{\nbind {}\n{directives}\n", address.ip());
        assert!(self.recipe.contains("git.example.com {"), "the recipe names no site");
        let config =
            format!("{{\nadmin off\nauto_https off\n}}\n{}", self.recipe.replace("git.example.com {", &site));
        self.command_with(
            self.caddy.to_str().unwrap(),
            &["run", "--adapter", "caddyfile", "--config"],
            &config,
        )
    }

    fn command_with(&self, program: &str, flags: &[&str], config: &str) -> Command {
        let mut command = self.sandbox.command(program);
        command.args(flags).arg(self.sandbox.write(self.folder.join("server.conf"), config));
        command
    }

    /// A resident gate has the environment already, and gets only what the recipe sends.
    fn cgi_variables(&self, directive: impl Fn(&str, &str) -> String) -> String {
        match self.front {
            Front::ApacheCgi | Front::ApacheCgid | Front::LighttpdCgi => self.each_variable(directive),
            _ => String::new(),
        }
    }

    fn each_variable(&self, directive: impl Fn(&str, &str) -> String) -> String {
        self.environment.iter().map(|(name, value)| directive(name, value)).collect()
    }
}
