//! Starts each web server that Debian has with CGI or FastCGI, with a login of its own or without.

use std::net::TcpStream;
use std::path::Path;

use crate::harness::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Server {
    Recipe(Front),
    /// With the `REMOTE_USER` of its stock parameters.
    StockNginx,
    /// In front of `serve`.
    HaproxyHttp,
    Haproxy,
    /// Without the recipe's lines about `REMOTE_USER` and `Authorization`.
    StockHaproxy,
    /// Behind nginx.
    Uwsgi,
    Busybox,
    Civetweb,
    H2o,
    Mighttpd,
    MiniHttpd,
    Webfs,
    Yaws,
}

use Server::*;

pub struct Running<'a> {
    /// Where the repositories are.
    pub url: String,
    _site: Option<Site<'a>>,
    /// The web server, and then the gate if that is resident.
    pub processes: Vec<Process>,
    _ports: [Port; 2],
}

/// The shipped wrapper, for the sandbox.
pub fn wrapper(sandbox: &Sandbox) -> String {
    recipe("apache/suexec.cgi")
        .replace("/etc/git-http-gate/config.toml", sandbox.path("config.toml").to_str().unwrap())
        .replace("/srv/git", sandbox.root().to_str().unwrap())
        .replace("/usr/bin/git-http-gate", sandbox.gate_program().to_str().unwrap())
}

/// The line that a recipe's comment says to write or run.
fn in_comment(recipe: &str, start: &str) -> String {
    recipe
        .lines()
        .map(|line| line.trim_start_matches(['#', ' ']))
        .find(|line| line.starts_with(start))
        .unwrap()
        .into()
}

impl Server {
    pub fn all() -> impl Iterator<Item = Self> {
        let others = [
            StockNginx,
            HaproxyHttp,
            Haproxy,
            StockHaproxy,
            Uwsgi,
            Busybox,
            Civetweb,
            H2o,
            Mighttpd,
            MiniHttpd,
            Webfs,
            Yaws,
        ];
        Front::ALL.map(Recipe).into_iter().chain(others)
    }

    /// With `has_login`, the server itself lets in nobody but alice, whose password is `alicepw`.
    pub fn start(self, sandbox: &Sandbox, has_login: bool) -> Running<'_> {
        let (port, folder) = (Port::reserve(), sandbox.make_folder(sandbox.fresh_path("server")));
        sandbox.write(folder.join("users"), sandbox.sh("htpasswd -nbs alice alicepw"));
        sandbox.write_script(folder.join("www/cgi-bin/gate.cgi"), &wrapper(sandbox));
        let gate_port = Port::reserve();
        let setup = Setup {
            sandbox,
            folder: &folder,
            port: port.address.port(),
            gate_port: gate_port.address.port(),
            has_login,
        };

        let mut processes = Vec::new();
        if matches!(self, Haproxy | StockHaproxy | H2o) {
            let listen = format!("unix:{}/gate.sock", folder.display());
            processes.push(Process::listening(&mut sandbox.gate_command(&["fastcgi", "--listen", &listen])));
        }
        if self == HaproxyHttp {
            let command = in_comment(&setup.haproxy_recipe(self), "git-http-gate serve");
            processes.push(Process::listening(&mut sandbox.script(&format!("exec $SANDBOX/{command}"))));
        }
        if let Some((command, config)) = setup.own_process(self) {
            sandbox.write(folder.join("server.conf"), config + "\n");
            let mut server = Process::spawn(&mut sandbox.script(&format!("cd {folder:?}; {command}")));
            server.wait_for("listen", |_| TcpStream::connect(port.address).is_ok());
            processes.insert(0, server);
        }
        let site = setup.site(self).map(SiteBuilder::start);
        let url = match (&site, self) {
            (Some(site), _) => site.url(),
            (None, Haproxy | StockHaproxy) => format!("http://{}/git", port.address),
            (None, HaproxyHttp | H2o) => format!("http://{}", port.address),
            (None, _) => format!("http://{}/cgi-bin/gate.cgi", port.address),
        };
        Running { url, _site: site, processes, _ports: [port, gate_port] }
    }
}

struct Setup<'a, 'b> {
    sandbox: &'a Sandbox,
    folder: &'b Path,
    port: u16,
    /// For `serve`.
    gate_port: u16,
    has_login: bool,
}

impl<'a> Setup<'a, '_> {
    fn if_login(&self, text: &str) -> String {
        if self.has_login {
            text.replace("USERS", &format!("{}/users", self.folder.display()))
        } else {
            String::new()
        }
    }

    /// For the servers that the harness starts.
    fn site(&self, server: Server) -> Option<SiteBuilder<'a>> {
        let no_user = r#"fastcgi_param REMOTE_USER "";"#;
        let nginx_login =
            self.if_login("auth_basic Git; auth_basic_user_file USERS; fastcgi_param AUTH_TYPE Basic;");
        let site = |front| self.sandbox.site(front);
        Some(match server {
            Recipe(front) if !self.has_login => site(front),
            Recipe(Front::Nginx) | StockNginx => site(Front::Nginx).edit_recipe(no_user, &nginx_login),
            Recipe(front @ (Front::LighttpdCgi | Front::LighttpdFastCgi)) => {
                site(front).directives(&self.if_login(
                    r#"server.modules += ("mod_auth", "mod_authn_file")
                auth.backend = "htpasswd"
                auth.backend.htpasswd.userfile = "USERS"
                auth.require = ("/" => ("method" => "basic", "realm" => "Git", "require" => "valid-user"))"#,
                ))
            }
            Recipe(Front::Caddy) => {
                let entry = self.sandbox.sh("htpasswd -nbB alice alicepw").replace(':', " ");
                site(Front::Caddy).directives(&format!("basicauth {{\n{entry}\n}}"))
            }
            Recipe(front) => site(front).edit_recipe(
                "Require all granted",
                &self.if_login("AuthType Basic\nAuthName Git\nAuthUserFile USERS\nRequire valid-user"),
            ),
            Uwsgi => site(Front::Nginx).recipe(&format!(
                "location /git/ {{
                    include /etc/nginx/uwsgi_params; uwsgi_modifier1 9; uwsgi_pass 127.0.0.1:{};
                }}",
                self.port
            )),
            _ => return None,
        })
    }

    /// The script that starts the server in its folder, and the text of `server.conf` there.
    fn own_process(&self, server: Server) -> Option<(String, String)> {
        let (folder, port, root) = (self.folder.display(), self.port, self.sandbox.root());
        let login = |text| self.if_login(text);
        Some(match server {
            Recipe(_) | StockNginx => return None,
            HaproxyHttp | Haproxy | StockHaproxy => ("exec haproxy -db -f server.conf".into(), self.haproxy(server)),
            Uwsgi => (
                "exec uwsgi-core --ini server.conf".into(),
                format!(
                    "[uwsgi]\nplugins = cgi,router_basicauth\nsocket = 127.0.0.1:{port}\ndie-on-term = true\n\
                     cgi = /git={folder}/www/cgi-bin/gate.cgi\n{}",
                    login("route = ^/ basicauth:Git,alice:alicepw")
                ),
            ),
            Busybox => (
                format!("exec busybox httpd -f -p 127.0.0.1:{port} -h www -c {folder}/server.conf"),
                login("/:alice:alicepw"),
            ),
            Civetweb => (
                "echo alice:Git:$(printf alice:Git:alicepw | md5sum | cut -c-32) >users; exec civetweb server.conf"
                    .into(),
                format!(
                    "listening_ports 127.0.0.1:{port}\ndocument_root {folder}/www\nnum_threads 2\n{}",
                    login("authentication_domain Git\nglobal_auth_file USERS")
                ),
            ),
            H2o => (
                "exec h2o -c server.conf".into(),
                format!(
                    "{{listen: {{host: 127.0.0.1, port: {port}}}, num-threads: 1,
                    setenv: {{GIT_PROJECT_ROOT: {root:?}}},
                    hosts: {{default: {{paths: {{/: {{ {}
                        fastcgi.connect: {{type: unix, port: {folder}/gate.sock}} }} }} }} }} }}",
                    login(r#"mruby.handler: 'require "htpasswd.rb"; Htpasswd.new("USERS", "Git")',"#)
                ),
            ),
            Mighttpd => (
                format!("printf '[*]\\n/cgi-bin/ => {folder}/www/cgi-bin/\\n' >routes; exec mighty server.conf routes"),
                format!("Port: {port}\nHost: 127.0.0.1\nDebug_Mode: Yes\nLogging: No\nPid_File: {folder}/pid"),
            ),
            MiniHttpd => (
                format!(
                    "{}\nexec mini_httpd -D -C server.conf",
                    login("htpasswd -cbd www/cgi-bin/.htpasswd alice alicepw")
                ),
                format!("host=127.0.0.1\nport={port}\ndir={folder}/www\ncgipat=cgi-bin/*"),
            ),
            Webfs => (
                format!(
                    "exec webfsd -F -4 -i 127.0.0.1 -n localhost -p {port} -r {folder}/www -x /cgi-bin {}",
                    login("-b alice:alicepw")
                ),
                String::new(),
            ),
            Yaws => (
                "exec yaws --interactive --conf server.conf".into(),
                format!(
                    "logdir = {folder}\n<server localhost>\nlisten = 127.0.0.1\nport = {port}\n\
                     docroot = {folder}/www\nallowed_scripts = cgi\n{}</server>",
                    login("<auth>\ndir = /\nrealm = Git\nuser = alice:alicepw\n</auth>\n")
                ),
            ),
        })
    }

    fn haproxy_recipe(&self, server: Server) -> String {
        recipe(if server == HaproxyHttp { "haproxy/http.cfg" } else { "haproxy/fastcgi.cfg" })
            .replace("/run/git-http-gate.sock", &format!("{}/gate.sock", self.folder.display()))
            .replace("/srv/git", self.sandbox.root().to_str().unwrap())
            .replace(":8080", &format!(":{}", self.gate_port))
            .replace("git.example.com", &format!("127.0.0.1:{}", self.port))
    }

    fn haproxy(&self, server: Server) -> String {
        let mut text = self.haproxy_recipe(server);
        if server == StockHaproxy || self.has_login {
            text = text.replace("set-param REMOTE_USER %[str()]", "");
        }
        if server == StockHaproxy {
            text = text.replace("pass-header Authorization", "");
        }
        let route = in_comment(&text, "use_backend");
        format!(
            "global\nnbthread 1\nmaxconn 64
            defaults\nmode http\ntimeout connect 45s\ntimeout client 45s
            userlist users\nuser alice insecure-password alicepw
            frontend site\nbind 127.0.0.1:{}\n{}\n{route}\n{text}",
            self.port,
            self.if_login("http-request auth unless { http_auth(users) }")
        )
    }
}
