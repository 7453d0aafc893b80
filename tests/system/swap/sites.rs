//! Sites as people run them before the swap: each kind in git-http-backend(1), and kinds from public reports.

use super::{add_users, guide};
use crate::harness::*;

/// Who gets in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Who {
    Anyone,
    Users,
    Alice,
    Nobody,
}
use Who::*;

#[derive(Clone)]
pub struct Setup {
    pub front: Front,
    /// `LOGIN` stands for Apache's password directives, and `/sandbox` for the test's folder.
    pub text: String,
    /// A script at `/sandbox/cgi/wrapper`.
    pub wrapper: String,
    /// Runs in the root, once the repositories are there.
    pub preparation: &'static str,
    /// The guide's sections that apply.
    pub steps: &'static [&'static str],
    /// Each repository, who reads it and who pushes.
    pub access: Vec<(&'static str, Who, Who)>,
}

const PUBLIC: &str = "public.git";
const PRIVATE: &str = "private/app.git";
const LOGIN: &str =
    "AuthType Basic\nAuthName Git\nAuthUserFile /sandbox/users\nAuthGroupFile /sandbox/groups";
const ANYONE_PUSHES: &str = "git -C public.git config http.receivepack true";

const APACHE: &str = "# Load: setenvif rewrite access_compat authz_groupfile
    SetEnv GIT_PROJECT_ROOT /srv/git
    SetEnv GIT_HTTP_EXPORT_ALL
    SetEnvIf Git-Protocol .* GIT_PROTOCOL=$0
    <Directory /usr/lib/git-core>\nRequire all granted\n</Directory>\n";
const ALIAS: &str = "ScriptAlias /git/ /usr/lib/git-core/git-http-backend/\n";
const PRIVATE_FOLDER: &str = "<Location /git/private>\nLOGIN\nRequire group committers\n</Location>\n";
const GITWEB: &str = "ScriptAlias /git/ /usr/share/gitweb/gitweb.cgi/
    SetEnv GITWEB_CONFIG /sandbox/gitweb.conf
    <Directory /usr/share/gitweb>\nRequire all granted\n</Directory>\n";
const STATIC_OBJECTS: &str = r"<Directory /srv/git>
    Require all granted
    </Directory>
    AliasMatch ^/git/(.*/objects/([0-9a-f]{2}/[0-9a-f]{38}|pack/pack-[0-9a-f]{40}\.(pack|idx)))$ /srv/git/$1
    ";
const GIT_PATHS: &str = "HEAD|info/refs|objects/info/[^/]+|git-(upload|receive)-pack";

impl Setup {
    fn new(front: Front, parts: &[&str], access: &[(&'static str, Who, Who)]) -> Self {
        let steps: &[&str] = if front.needs_socket() { &[guide::FCGIWRAP] } else { &[guide::CGI] };
        Self {
            front,
            text: parts.concat(),
            wrapper: String::new(),
            preparation: "",
            steps,
            access: access.into(),
        }
    }

    pub fn edited(mut self, old: &str, new: &str) -> Self {
        assert!(self.text.contains(old) || self.wrapper.contains(old), "{old:?} is not in the site");
        (self.text, self.wrapper) = (self.text.replace(old, new), self.wrapper.replace(old, new));
        self
    }

    /// Makes the users and the repositories.
    pub fn furnish(&self, sandbox: &Sandbox) {
        add_users(sandbox);
        for name in [PUBLIC, PRIVATE] {
            sandbox.repo(name).sh("git repack -adq");
        }
        sandbox.write("gitweb.conf", format!("$projectroot = '{}';", sandbox.root().display()));
        sandbox.write("cgitrc", format!("virtual-root=/git\nscan-path={}\n", sandbox.root().display()));
        sandbox.sh(&format!("cd $ROOT\n{}", self.preparation));
        sandbox.make_folder("lib");
        sandbox.sh("ln $GATE $SANDBOX/lib/git-http-backend || cp $GATE $SANDBOX/lib/git-http-backend");
    }

    /// With the guide's changes.
    pub fn swapped(&self) -> Self {
        let mut after = self.clone();
        for step in self.steps {
            let changed = (guide::apply(step, &after.text), guide::apply(step, &after.wrapper));
            assert!(changed != (after.text, after.wrapper), "{step:?} changes nothing");
            (after.text, after.wrapper) = changed;
        }
        after
    }

    pub fn start<'a>(&self, sandbox: &'a Sandbox) -> Site<'a> {
        let place = |text: &str| {
            text.replace("LOGIN", LOGIN)
                .replace("/usr/lib/git-core", sandbox.git.exec_path.to_str().unwrap())
                .replace("/usr/lib/git-http-gate", "/sandbox/lib")
                .replace("/sandbox", sandbox.path("").to_str().unwrap())
                .replace("/run/fcgiwrap.socket", "/run/git-http-gate.sock")
        };
        sandbox.write_script("cgi/wrapper", &place(&self.wrapper));
        let site = sandbox.site(self.front).recipe(&place(&self.text));
        if self.text.contains("/run/fcgiwrap.socket") { site.original().start() } else { site.start() }
    }
}

fn apache(parts: &[&str], access: &[(&'static str, Who, Who)]) -> Setup {
    Setup::new(Front::ApacheCgid, &[&[APACHE], parts].concat(), access)
}

const WITH_PRIVATE: &[(&str, Who, Who)] = &[(PUBLIC, Anyone, Nobody), (PRIVATE, Alice, Alice)];

pub fn apache_open() -> Setup {
    apache(&[ALIAS], &[(PUBLIC, Anyone, Nobody)])
}

pub fn apache_rewrite() -> Setup {
    let rules = "RewriteEngine On
        RewriteCond %{REQUEST_URI} /git-receive-pack$ [OR]
        RewriteCond %{QUERY_STRING} service=git-receive-pack
        RewriteRule ^/git/ - [E=PUSHING:yes]
        <LocationMatch ^/git/>
            Order Deny,Allow\nDeny from env=PUSHING\nSatisfy Any\nLOGIN\nRequire group committers
        </LocationMatch>\n";
    apache(&[ALIAS, rules], &[(PUBLIC, Anyone, Alice)])
}

const PUSH_ONLY: &str =
    "<LocationMatch ^/git/.*/git-receive-pack$>\nLOGIN\nRequire group committers\n</LocationMatch>\n";

pub fn apache_receivepack() -> Setup {
    Setup { preparation: ANYONE_PUSHES, ..apache(&[ALIAS, PUSH_ONLY], &[(PUBLIC, Anyone, Alice)]) }
}

pub fn apache_private() -> Setup {
    apache(&[ALIAS, PRIVATE_FOLDER], WITH_PRIVATE)
}

fn beside_gitweb(before: &str, paths: &str) -> Setup {
    let alias = format!("ScriptAliasMatch \"^/git/(.*/({paths}))$\" /usr/lib/git-core/git-http-backend/$1\n");
    Setup {
        steps: &[guide::CGI, guide::VIEWER],
        ..apache(&[before, &alias, GITWEB, PRIVATE_FOLDER], WITH_PRIVATE)
    }
}

pub fn apache_gitweb() -> Setup {
    beside_gitweb(
        "",
        &format!(
            r"{GIT_PATHS}|objects/[0-9a-f]{{2}}/[0-9a-f]{{38}}|objects/pack/pack-[0-9a-f]{{40}}\.(pack|idx)"
        ),
    )
}

pub fn apache_static() -> Setup {
    apache(&[STATIC_OBJECTS, ALIAS, PRIVATE_FOLDER], WITH_PRIVATE)
}

pub fn apache_static_gitweb() -> Setup {
    beside_gitweb(STATIC_OBJECTS, GIT_PATHS)
}

pub fn apache_namespaces() -> Setup {
    let alias = "SetEnvIf Request_URI ^/git/([^/]*) GIT_NAMESPACE=$1
        ScriptAliasMatch ^/git/[^/]*(.*) /usr/lib/git-core/git-http-backend/public.git$1\n";
    let preparation = "cd public.git; git config http.receivepack true
        git update-ref refs/namespaces/one/refs/heads/main main
        git symbolic-ref refs/namespaces/one/HEAD refs/namespaces/one/refs/heads/main";
    Setup { preparation, ..apache(&[alias, PUSH_ONLY], &[("one", Anyone, Alice)]) }
}

pub fn apache_files() -> Setup {
    apache(
        &[ALIAS, "<Files git-http-backend>\nLOGIN\nRequire valid-user\n</Files>"],
        &[(PUBLIC, Users, Users)],
    )
}

pub fn apache_wrapper() -> Setup {
    let text = "DocumentRoot /sandbox/site
        ScriptAlias /cgi/ /sandbox/cgi/
        <Directory /sandbox/cgi>\nRequire all granted\n</Directory>
        <Directory /sandbox/site>\nAllowOverride All\nRequire all granted\n</Directory>
        <Directory /sandbox/site/git>\nLOGIN\nRequire valid-user\n</Directory>";
    Setup {
        wrapper: "export REMOTE_USER=$REDIRECT_REMOTE_USER\nexec /usr/lib/git-core/git-http-backend".into(),
        preparation: "mkdir -p ../site/git
            printf 'RewriteEngine On\\nRewriteRule ^(.*)$ /cgi/wrapper/$1\\n' >../site/git/.htaccess",
        ..apache(&[text], &[(PUBLIC, Users, Users)])
    }
}

pub fn apache_fcgiwrap() -> Setup {
    let text = r#"# Load: authz_groupfile
        ProxyPass /git/ "unix:/run/fcgiwrap.socket|fcgi://localhost/"
        SetEnvIf Request_URI . proxy-fcgi-pathinfo=unescape
        ProxyFCGISetEnvIf true SCRIPT_FILENAME /usr/lib/git-core/git-http-backend
        SetEnv GIT_PROJECT_ROOT /srv/git
        SetEnv GIT_HTTP_EXPORT_ALL
        "#;
    Setup::new(Front::ApacheProxyFcgi, &[text, PRIVATE_FOLDER], WITH_PRIVATE)
}

fn lighttpd(conditions: &[&str], access: &[(&'static str, Who, Who)]) -> Setup {
    let mut text = r#"server.modules += ("mod_setenv", "mod_auth", "mod_authn_file", "mod_alias", "mod_cgi")
        auth.backend = "htpasswd"
        auth.backend.htpasswd.userfile = "/sandbox/users"
        alias.url = ("/git" => "/usr/lib/git-core/git-http-backend")
        $HTTP["url"] =~ "^/git" {
            cgi.assign = ("" => "")
            setenv.set-environment = ("GIT_PROJECT_ROOT" => "/srv/git", "GIT_HTTP_EXPORT_ALL" => "1")
        }
        "#
    .to_owned();
    let login =
        r#"auth.require = ("/" => ("method" => "basic", "realm" => "Git", "require" => "valid-user"))"#;
    for condition in conditions {
        text += &format!("{condition} {{\n{login}\n}}\n");
    }
    Setup::new(Front::LighttpdCgi, &[&text], access)
}

pub fn lighttpd_open() -> Setup {
    lighttpd(&[], &[(PUBLIC, Anyone, Nobody)])
}

pub fn lighttpd_push_login() -> Setup {
    let conditions = [
        r#"$HTTP["querystring"] =~ "service=git-receive-pack""#,
        r#"$HTTP["url"] =~ "^/git/.*/git-receive-pack$""#,
    ];
    lighttpd(&conditions, &[(PUBLIC, Anyone, Users)])
}

pub fn lighttpd_private() -> Setup {
    lighttpd(&[r#"$HTTP["url"] =~ "^/git/private""#], &[(PUBLIC, Anyone, Nobody), (PRIVATE, Users, Users)])
}

const NGINX_LOGIN: &str = "auth_basic Git; auth_basic_user_file /sandbox/users;";

fn nginx(outside: &str, first: &str, access: &[(&'static str, Who, Who)]) -> Setup {
    let rest = "
        client_max_body_size 0;
        fastcgi_param SCRIPT_FILENAME /usr/lib/git-core/git-http-backend;
        include /etc/nginx/fastcgi_params;
        fastcgi_param GIT_HTTP_EXPORT_ALL '';
        fastcgi_param GIT_PROJECT_ROOT /srv/git;
        fastcgi_param PATH_INFO $repository_path;
        fastcgi_pass unix:/run/fcgiwrap.socket;
    }";
    Setup::new(Front::Nginx, &[outside, "location ~ ^/git(?<repository_path>/.*)$ {\n", first, rest], access)
}

pub fn nginx_no_user() -> Setup {
    nginx("", "fastcgi_param REMOTE_USER '';", &[(PUBLIC, Anyone, Nobody)])
}

pub fn nginx_auth_request() -> Setup {
    // The headers of alice and bob.
    let verifier = "location = /verified {
        internal;
        if ($http_authorization ~ '^Basic (YWxpY2U6c2VjcmV0|Ym9iOnNlY3JldA==)$') { return 204; }
        return 401;
    }\n";
    let first = "auth_request /verified; add_header WWW-Authenticate 'Basic realm=Git' always;
        auth_request_set $name sso-$remote_user; fastcgi_param REMOTE_USER $name;";
    nginx(verifier, first, &[(PUBLIC, Users, Users)])
}

pub fn nginx_push_login() -> Setup {
    let realm = "set $realm off; if ($request_uri ~ git-receive-pack$) { set $realm Git; }\n";
    nginx(realm, "auth_basic $realm; auth_basic_user_file /sandbox/users;", &[(PUBLIC, Anyone, Users)])
}

/// cgit has an fcgiwrap of its own, which the swap leaves alone.
pub fn nginx_cgit(cgit_socket: &std::path::Path) -> Setup {
    let cgit = format!(
        "{NGINX_LOGIN}
        location ~ ^/git(?<page>/.*)$ {{
            fastcgi_param SCRIPT_FILENAME /usr/lib/cgit/cgit.cgi;
            fastcgi_param CGIT_CONFIG /sandbox/cgitrc;
            fastcgi_param PATH_INFO $page;
            include /etc/nginx/fastcgi_params;
            fastcgi_pass unix:{};
        }}",
        cgit_socket.display()
    );
    let mut setup = nginx("", "", &[(PUBLIC, Users, Users)]).edited(
        "repository_path>/.*",
        "repository_path>/.*/(HEAD|info/refs|objects/.+|git-(upload|receive)-pack)",
    );
    setup.text += &cgit;
    Setup { steps: &[guide::FCGIWRAP, guide::VIEWER], ..setup }
}

pub fn nginx_gitolite() -> Setup {
    let preparation = "export HOME=$SANDBOX/gitolite USER=git; mkdir $HOME; ln -s $ROOT $HOME/repositories
        git config --global user.name T; git config --global user.email t@example.test
        mkdir public.git/hooks private/app.git/hooks; gitolite setup -a admin
        printf 'repo public\\nR = bob\\nRW+ = alice\\nrepo private/app\\nRW+ = alice\\n' >$HOME/.gitolite/conf/gitolite.conf
        gitolite setup";
    let first = format!("{NGINX_LOGIN} fastcgi_param GITOLITE_HTTP_HOME /sandbox/gitolite;");
    let setup = nginx("", &first, &[(PUBLIC, Users, Alice), (PRIVATE, Alice, Alice)]);
    Setup {
        preparation,
        ..setup.edited("/usr/lib/git-core/git-http-backend", "/usr/share/gitolite3/gitolite-shell")
    }
}

pub fn caddy_login(sandbox: &Sandbox) -> Setup {
    let hash = sandbox.sh("htpasswd -nbB -C 4 user secret | cut -d: -f2");
    let text = format!(
        "git.example.com {{
            basicauth {{\nalice {hash}\nbob {hash}\n}}
            reverse_proxy /git/* unix//run/fcgiwrap.socket {{
                transport fastcgi {{
                    split /git
                    env SCRIPT_FILENAME /usr/lib/git-core/git-http-backend
                    env GIT_PROJECT_ROOT /srv/git
                    env GIT_HTTP_EXPORT_ALL 1
                }}
            }}
        }}"
    );
    Setup::new(Front::Caddy, &[&text], &[(PUBLIC, Users, Users)])
}
