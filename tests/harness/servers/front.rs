//! The ways in which HTTP reaches the gate: each recipe in `contrib/`, and `serve`.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Front {
    ApacheCgi,
    ApacheCgid,
    ApacheProxyFcgi,
    ApacheFcgid,
    Nginx,
    LighttpdCgi,
    LighttpdFastCgi,
    Caddy,
    Serve,
}

use Front::*;

impl Front {
    pub const ALL: [Front; 9] = [
        ApacheCgi,
        ApacheCgid,
        ApacheProxyFcgi,
        ApacheFcgid,
        Nginx,
        LighttpdCgi,
        LighttpdFastCgi,
        Caddy,
        Serve,
    ];

    /// CGI, FastCGI and plain HTTP, for behaviour that does not depend on the web server.
    pub const ONE_OF_EACH: [Front; 3] = [ApacheCgid, Nginx, Serve];

    /// The recipe's path under `contrib/`.
    pub fn recipe(self) -> Option<&'static str> {
        Some(match self {
            ApacheCgi | ApacheCgid => "apache/cgi.conf",
            ApacheProxyFcgi => "apache/proxy-fcgi.conf",
            ApacheFcgid => "apache/fcgid.conf",
            Nginx => "nginx/fastcgi.conf",
            LighttpdCgi => "lighttpd/cgi.conf",
            LighttpdFastCgi => "lighttpd/fastcgi.conf",
            Caddy => "caddy/Caddyfile",
            Serve => return None,
        })
    }

    /// Whether the web server expects a gate to be listening already.
    pub fn needs_socket(self) -> bool {
        matches!(self, ApacheProxyFcgi | Nginx | LighttpdFastCgi | Caddy)
    }
}
