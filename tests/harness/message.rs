//! A hand-made request and its reply, the same for every transport.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fmt;
use std::io::Write;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use bstr::ByteSlice;
use flate2::{Compression, write::GzEncoder};

use super::pkt;

#[derive(Clone)]
pub struct Request {
    pub method: String,
    /// The percent-encoded path and query, below the site's prefix.
    pub target: String,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    overrides: Vec<(String, Option<OsString>)>,
}

impl Request {
    pub fn new(method: &str, target: &str) -> Self {
        Self {
            method: method.into(),
            target: target.into(),
            headers: vec![],
            body: vec![],
            overrides: vec![],
        }
    }

    pub fn get(target: &str) -> Self {
        Self::new("GET", target)
    }

    pub fn discovery(repo: &str, service: &str) -> Self {
        Self::get(&format!("/{repo}/info/refs?service={service}"))
    }

    pub fn rpc(repo: &str, service: &str, body: impl Into<Vec<u8>>) -> Self {
        Self::new("POST", &format!("/{repo}/{service}"))
            .header("Content-Type", &format!("application/x-{service}-request"))
            .body(body)
    }

    pub fn ls_refs(repo: &str) -> Self {
        Self::rpc(repo, "git-upload-pack", pkt::command("ls-refs", &["peel", "symrefs"])).v2()
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.retain(|(other, _)| other != name);
        self.headers.push((name.into(), value.into()));
        self
    }

    pub fn body(mut self, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        self
    }

    pub fn v2(self) -> Self {
        self.header("Git-Protocol", "version=2")
    }

    pub fn login(self, user: &str, password: &str) -> Self {
        self.header(
            "Authorization",
            &format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}"))),
        )
    }

    pub fn gzipped(self) -> Self {
        let body = gzip(&self.body);
        self.header("Content-Encoding", "gzip").body(body)
    }

    /// Sets a CGI variable. Over HTTP the web server decides those, and this has no effect.
    pub fn var(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.overrides.push((name.into(), Some(value.as_ref().into())));
        self
    }

    pub fn without_var(mut self, name: &str) -> Self {
        self.overrides.push((name.into(), None));
        self
    }

    /// Whether HTTP alone can carry this request.
    pub fn needs_no_variables(&self) -> bool {
        self.overrides.is_empty()
    }

    pub(super) fn unsets(&self, name: &str) -> bool {
        self.overrides.iter().any(|(other, value)| other == name && value.is_none())
    }

    /// What a web server that exports all of `root` would send.
    pub fn cgi_variables(&self, root: &Path) -> BTreeMap<String, OsString> {
        let (path, query) = self.target.split_once('?').unwrap_or((&self.target, ""));
        let mut variables = BTreeMap::<String, OsString>::new();
        let mut set = |name: &str, value: OsString| variables.insert(name.into(), value);
        set("GATEWAY_INTERFACE", "CGI/1.1".into());
        set("SERVER_PROTOCOL", "HTTP/1.1".into());
        set("REMOTE_ADDR", "127.0.0.1".into());
        set("REQUEST_METHOD", (&self.method).into());
        set("SCRIPT_NAME", "/git".into());
        set("PATH_INFO", OsString::from_vec(percent_encoding::percent_decode_str(path).collect()));
        set("QUERY_STRING", query.into());
        set("GIT_PROJECT_ROOT", root.into());
        set("GIT_HTTP_EXPORT_ALL", "1".into());
        if self.method == "POST" || !self.body.is_empty() {
            set("CONTENT_LENGTH", self.body.len().to_string().into());
        }
        for (name, value) in &self.headers {
            let prefix = if name == "Content-Type" { "" } else { "HTTP_" };
            set(&format!("{prefix}{}", name.to_uppercase().replace('-', "_")), value.into());
        }
        for (name, value) in &self.overrides {
            match value {
                Some(value) => variables.insert(name.clone(), value.clone()),
                None => variables.remove(name),
            };
        }
        variables
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{} {} {:?} {:?} {}",
            self.method,
            self.target,
            self.headers,
            self.overrides,
            excerpt(&self.body)
        )
    }
}

#[derive(Clone)]
pub struct Reply {
    pub status: u16,
    /// Names are in lower case. CGI's `Status` is not among them.
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    /// CGI's stderr, or FastCGI's stderr stream.
    pub stderr: String,
}

impl Reply {
    #[track_caller]
    pub fn from_cgi(stdout: &[u8], stderr: String) -> Self {
        let Some((head, body)) = stdout.split_once_str("\r\n\r\n") else {
            panic!("the reply has no headers: {}\n{stderr}", excerpt(stdout));
        };
        let mut reply = Self { status: 200, headers: vec![], body: body.into(), stderr };
        for line in head.to_str_lossy().lines() {
            let (name, value) = line.split_once(':').unwrap_or_else(|| panic!("not a header: {line:?}"));
            match (name.to_lowercase(), value.trim()) {
                (name, value) if name == "status" => reply.status = value[..3].parse().unwrap(),
                (name, value) => reply.headers.push((name, value.into())),
            }
        }
        reply
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(other, _)| other.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.as_str())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// Asserts the status, and returns the body as text.
    #[track_caller]
    pub fn expect(&self, status: u16) -> String {
        assert_eq!(self.status, status, "{self:?}");
        self.text()
    }

    /// Asserts the status and a plain-text cause, and returns the cause.
    #[track_caller]
    pub fn refusal(&self, status: u16) -> String {
        let cause = self.expect(status);
        let is_plain = self.header("Content-Type").is_some_and(|kind| kind.starts_with("text/plain"));
        assert!(is_plain && !cause.trim().is_empty(), "no plain-text cause: {self:?}");
        cause
    }

    /// Asserts that this is a complete answer to a fetch on the side band, and returns the pack.
    #[track_caller]
    pub fn pack(&self) -> Vec<u8> {
        self.expect(200);
        let pack = pkt::band(&self.body, 1);
        assert!(pack.starts_with(b"PACK") && self.body.ends_with(pkt::FLUSH), "no pack: {self:?}");
        pack
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {:?} {}, stderr {:?}", self.status, self.headers, excerpt(&self.body), self.stderr)
    }
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn excerpt(bytes: &[u8]) -> String {
    format!("{} bytes \"{}\"", bytes.len(), bytes[..bytes.len().min(400)].escape_ascii())
}
