//! One HTTP request, made by curl. An HTTP client of our own would add to every CGI start.

use super::tls;
use crate::base::log::sanitize_line;
use crate::git::pktline::{self, Packet};
use crate::git::process::Process;
use anyhow::{Context, Result, bail, ensure};
use bstr::ByteSlice;
use std::ffi::OsString;
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;
use zeroize::Zeroizing;

const CONNECT_SECONDS: u64 = 10;
const REQUEST_SECONDS: u64 = 60;
/// The start of a body tells all that is needed.
const MAX_BODY_BYTES: usize = 64 << 10;
/// curl's exit status for a certificate that it does not trust.
const EXIT_UNTRUSTED: i32 = 60;
/// curl's exit statuses for a server that hung up without a reply.
const EXITS_HUNG_UP: [i32; 2] = [52, 56];
/// Apache now and then hangs up on a request that git-http-backend refuses. None of ours does harm twice.
const MAX_ATTEMPTS: u32 = 10;

pub struct Curl {
    /// The site's URL, without a final slash.
    pub base: String,
    /// The scheme, the host and a slash.
    origin: String,
    tls_flags: Vec<OsString>,
}

#[derive(Default)]
pub struct HttpRequest {
    pub method: &'static str,
    pub url: String,
    pub headers: Vec<String>,
    pub body: Option<Vec<u8>>,
}

#[derive(Clone)]
pub struct HttpReply {
    pub status: u16,
    pub content_type: String,
    /// Where a redirect leads. It is never followed.
    pub location: String,
    pub body: Vec<u8>,
}

impl Curl {
    pub fn new(url: &str) -> Result<Self> {
        const FORM: &str = "write the URL as https://HOST/PATH, with no query";
        let parts: hyper::Uri = url.parse().ok().context(FORM)?;
        let (Some(scheme @ ("http" | "https")), Some(host)) = (parts.scheme_str(), parts.authority()) else {
            bail!(FORM);
        };
        ensure!(!host.as_str().contains('@'), "leave the login out of the URL, and use --user");
        ensure!(!url.contains(['?', '#']), FORM);
        let base = format!("{scheme}://{host}{}", parts.path().trim_end_matches('/'));
        let tls_flags = if scheme == "https" { tls::flags(&base)? } else { Vec::new() };
        Ok(Self { base, origin: format!("{scheme}://{host}/"), tls_flags })
    }

    pub fn is_on_site(&self, url: &str) -> bool {
        url.get(..self.origin.len()).is_some_and(|start| start.eq_ignore_ascii_case(&self.origin))
    }

    pub fn send(&self, call: &HttpRequest, authorization: Option<&str>) -> Result<HttpReply> {
        let mut command = self.command(call);
        let mut file = tempfile::NamedTempFile::new().context("cannot make a temporary file")?;
        if let Some(body) = &call.body {
            file.write_all(body).context("cannot write a temporary file")?;
            let mut argument = OsString::from("@");
            argument.push(file.path());
            command.arg("--data-binary").arg(argument);
        }
        // On stdin, since every user can read a command line.
        let secret =
            authorization.map(|value| Zeroizing::new(format!("header = \"Authorization: {value}\"\n")));
        let input = secret.as_ref().map_or(&[][..], |line| line.as_bytes());

        let mut attempt = 1;
        let (body, exit) = loop {
            let mut curl = Process::spawn(&mut command).context("cannot run curl; install it")?;
            let answer = curl.communicate(input, MAX_BODY_BYTES, Duration::from_secs(REQUEST_SECONDS + 5))?;
            let (body, exit) = answer.with_context(|| format!("{} gave no answer in time", self.base))?;
            if attempt == MAX_ATTEMPTS
                || !exit.status.code().is_some_and(|code| EXITS_HUNG_UP.contains(&code))
            {
                break (body, exit);
            }
            attempt += 1;
        };

        let mut lines = exit.stderr.lines().map(sanitize_line);
        let complaint = lines.clone().find_map(|line| Some(line.strip_prefix("curl: ")?.to_owned()));
        let mut field = |name: &str| lines.find_map(|line| Some(line.strip_prefix(name)?.to_owned()));
        // A server may refuse a large request, and hang up before all of it is sent.
        match field("status=").and_then(|text| text.parse().ok()) {
            Some(status) if status >= 400 || (status >= 200 && exit.status.success()) => Ok(HttpReply {
                status,
                content_type: field("type=").unwrap_or_default(),
                location: field("location=").unwrap_or_default(),
                body,
            }),
            _ if exit.status.code() == Some(EXIT_UNTRUSTED) => bail!(
                "the certificate of {} is not trusted: {}; git's http.sslCAInfo names the authority to trust",
                self.base,
                complaint.unwrap_or_default()
            ),
            _ => bail!("cannot reach {}: {}", self.base, complaint.unwrap_or(exit.status.to_string())),
        }
    }

    fn command(&self, call: &HttpRequest) -> Command {
        let mut command = Command::new("curl");
        // With a proxy or a .curlrc, another host could be contacted.
        command.args(["--disable", "--noproxy", "*", "--proto", "=http,https", "--globoff"]);
        command.args(["--silent", "--show-error", "--config", "-"]);
        command.args(["--connect-timeout", &CONNECT_SECONDS.to_string()]);
        command.args(["--max-time", &REQUEST_SECONDS.to_string()]);
        command.arg("--write-out");
        command.arg("%{stderr}\nstatus=%{http_code}\ntype=%{content_type}\nlocation=%{redirect_url}\n");
        // Some sites tell git from a browser by this header.
        command.args(["--user-agent", "git/2 (git-http-gate probe)", "--header", "Expect:"]);
        for header in &call.headers {
            command.arg("--header").arg(header);
        }
        match call.method {
            "HEAD" => command.arg("--head"),
            method => command.args(["--request", method]),
        };
        command.args(&self.tls_flags).arg("--url").arg(&call.url);
        // Git does not read these.
        command.env_remove("CURL_CA_BUNDLE").env_remove("SSL_CERT_FILE").env_remove("SSL_CERT_DIR");
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        command
    }
}

impl HttpReply {
    pub fn is_refusal(&self) -> bool {
        matches!(self.status, 401 | 403 | 404)
    }

    pub fn has_type(&self, wanted: &str) -> bool {
        self.content_type.split(';').next().is_some_and(|kind| kind.trim().eq_ignore_ascii_case(wanted))
    }

    /// The payloads of the pkt-lines at the start of the body.
    pub fn packets(&self) -> Vec<&[u8]> {
        let (mut packets, mut rest) = (Vec::new(), self.body.as_slice());
        while let Ok(Some((packet, after))) = pktline::split(rest) {
            if let Packet::Data(payload) = packet {
                packets.push(payload);
            }
            rest = after;
        }
        packets
    }

    pub fn has_error_packet(&self) -> bool {
        self.packets().iter().any(|packet| packet.starts_with(b"ERR "))
    }

    pub fn describe(&self) -> String {
        match self.status {
            300..400 => format!("it redirects to {}", self.location),
            200 => format!("it answers with {:?}, which git does not take", self.content_type),
            status => format!("it answers {status}"),
        }
    }
}
