//! Requests to one repository. As with git, a login is sent only where the request fails without one.

use super::curl::{Curl, HttpReply, HttpRequest};
use crate::base::os;
use crate::request::escape_path;
use anyhow::{Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use std::cell::Cell;
use std::collections::HashMap;
use zeroize::Zeroizing;

pub struct Login {
    header: Zeroizing<String>,
    /// A made-up login switches to this header, with an empty password, after the first refusal. A
    /// site that checks no password lets that in too, and directories do not count it towards a
    /// lock-out.
    empty_password_header: Option<Zeroizing<String>>,
    was_refused: Cell<bool>,
    /// Whether a site that asked for a login went on to judge this one's name.
    pub was_accepted: Cell<bool>,
}

/// The gate gives these answers only to somebody who has logged in. A web server may answer a wrong
/// password with 403 too, but does so with a page.
fn refuses_a_user(reply: &HttpReply) -> bool {
    reply.status == 404 || (reply.status == 403 && reply.has_type("text/plain"))
}

fn basic(name: &str, password: &[u8]) -> Zeroizing<String> {
    let pair = Zeroizing::new([name.as_bytes(), b":", password].concat());
    Zeroizing::new(format!("Basic {}", STANDARD.encode(&*pair)))
}

impl Login {
    pub fn real(name: &str, password: &[u8]) -> Self {
        Self {
            header: basic(name, password),
            empty_password_header: None,
            was_refused: Cell::new(false),
            was_accepted: Cell::new(false),
        }
    }

    pub fn made_up(name: &str) -> Self {
        let password = hex::encode(os::random::<16>());
        Self { empty_password_header: Some(basic(name, b"")), ..Self::real(name, password.as_bytes()) }
    }

    fn header(&self) -> &str {
        self.empty_password_header.as_ref().filter(|_| self.was_refused.get()).unwrap_or(&self.header)
    }
}

pub struct RepositoryClient<'a> {
    pub curl: &'a Curl,
    /// The repository's URL.
    pub url: String,
    /// The path of a file under `objects/` that some caller could get.
    pub object: Option<String>,
    /// The replies without a login, by URL. They are the same for every caller.
    anonymous: HashMap<String, HttpReply>,
}

impl<'a> RepositoryClient<'a> {
    pub fn new(curl: &'a Curl, repository: &[u8]) -> Self {
        let path = escape_path(repository);
        let url = format!("{}/{}", curl.base, path.trim_matches('/')).trim_end_matches('/').to_owned();
        Self { curl, url, object: None, anonymous: HashMap::new() }
    }

    pub fn get(&mut self, method: &'static str, path: &str, login: Option<&Login>) -> Result<HttpReply> {
        self.ask(
            &HttpRequest { method, url: format!("{}/{path}", self.url), ..HttpRequest::default() },
            login,
        )
    }

    pub fn ask(&mut self, call: &HttpRequest, login: Option<&Login>) -> Result<HttpReply> {
        if !self.anonymous.contains_key(&call.url) {
            self.anonymous.insert(call.url.clone(), self.send(call, None)?);
        }
        if login.is_some() && self.needs_login(&call.url) {
            let reply = self.send(call, login)?;
            if let Some(login) =
                login.filter(|_| self.anonymous[&call.url].status == 401 && refuses_a_user(&reply))
            {
                login.was_accepted.set(true);
            }
            return Ok(reply);
        }
        Ok(self.anonymous[&call.url].clone())
    }

    /// Whether `url` has been refused without a login. gitolite refuses with an error packet.
    pub fn needs_login(&self, url: &str) -> bool {
        self.anonymous.get(url).is_some_and(|reply| reply.is_refusal() || reply.has_error_packet())
    }

    pub fn send(&self, call: &HttpRequest, login: Option<&Login>) -> Result<HttpReply> {
        let reply = self.curl.send(call, login.map(Login::header))?;
        ensure!(
            reply.status != 429,
            "{} answers 429, too many requests or failed logins; check the password, and try again later",
            self.curl.base
        );
        if let Some(login) = login.filter(|_| reply.status == 401) {
            login.was_refused.set(true);
        }
        Ok(reply)
    }
}
