//! The requests that show what a caller may do. None of them can change a repository.

use super::client::{Login, RepositoryClient};
use super::curl::{HttpReply, HttpRequest};
use super::report::{Answer, Answers};
use crate::git::pktline::{FLUSH, packet};
use crate::request::exchange::LFS_JSON;
use crate::request::route::Service;
use anyhow::Result;
use bstr::ByteSlice;
use serde_json::{Value, json};

/// This is above git's `http.postBuffer` and nginx's default limit, and below what git-http-backend
/// takes in a fetch.
const LARGE_REQUEST_BYTES: usize = 3 << 20;
/// Nobody knows any content with this SHA-256.
const NO_OBJECT: &str = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

/// Runs the trials, and keeps the results that hold for the site as a whole.
#[derive(Default)]
pub struct Trials {
    has_found_git: bool,
    first_odd_reply: Option<String>,
    /// Each is tried once, by the first caller who may use the service.
    large_fetch: Option<Result<(), String>>,
    large_push: Option<Result<(), String>>,
}

impl Trials {
    pub fn all(&mut self, client: &mut RepositoryClient, login: Option<&Login>) -> Result<Answers> {
        let (read, tip) = self.read(client, login)?;
        let dumb = dumb(client, login, tip.as_deref())?;
        let push = self.push(client, login)?;
        let batch = lfs_batch(client, login)?;
        let has_lfs = batch.status == 200 && batch.has_type(LFS_JSON);
        Ok(Answers { read, dumb, push, lfs_upload: lfs_upload(client, login, &batch)?, has_lfs })
    }

    /// Returns what came back, if no repository answered as git does or asked for a login.
    pub fn reply_instead_of_git(&self) -> Option<&str> {
        self.first_odd_reply.as_deref().filter(|_| !self.has_found_git)
    }

    /// Returns whether large chunked requests get through, or why not. Returns `None` if nobody may
    /// send one.
    pub fn chunked(&self) -> Option<Result<(), String>> {
        let tried = [&self.large_push, &self.large_fetch].into_iter().flatten();
        tried.cloned().reduce(Result::and)
    }

    /// Tries to fetch. Also returns the id of one ref.
    fn read(
        &mut self,
        client: &mut RepositoryClient,
        login: Option<&Login>,
    ) -> Result<(Answer, Option<String>)> {
        let service = Service::UploadPack;
        let refs = client.get("GET", "info/refs?service=git-upload-pack", login)?;
        let is_git = refs.has_type(&service.content_type("advertisement"));
        self.has_found_git |= is_git || matches!(refs.status, 401 | 403);
        self.first_odd_reply.get_or_insert_with(|| refs.describe());

        let call = client.ask(&post(client, service, FLUSH.into()), login)?;
        let answer =
            git_answer(&refs, service, "advertisement").combine(git_answer(&call, service, "result"));
        let tip = first_id(&refs).filter(|id| id.bytes().any(|digit| digit != b'0'));
        if let Some(tip) = tip.as_ref().filter(|_| answer == Answer::Yes && self.large_fetch.is_none()) {
            self.large_fetch = Some(large_fetch(client, login, tip));
        }
        Ok((answer, tip))
    }

    fn push(&mut self, client: &mut RepositoryClient, login: Option<&Login>) -> Result<Answer> {
        let service = Service::ReceivePack;
        let refs = client.get("GET", "info/refs?service=git-receive-pack", login)?;
        // Git itself sends this push of nothing ahead of a large one.
        let call = client.ask(&post(client, service, FLUSH.into()), login)?;
        let answer = match git_answer(&call, service, "result") {
            Answer::No => Answer::No,
            other => other.combine(git_answer(&refs, service, "advertisement")),
        };
        if let Some(id) = first_id(&refs).filter(|_| answer == Answer::Yes && self.large_push.is_none()) {
            let body = [filler("shallow", id.len()), FLUSH.into()].concat();
            self.large_push = Some(send_chunked(client, login, service, body).map(drop));
        }
        Ok(answer)
    }
}

fn post(client: &RepositoryClient, service: Service, body: Vec<u8>) -> HttpRequest {
    HttpRequest {
        method: "POST",
        url: format!("{}/git-{}", client.url, service.name()),
        headers: vec![format!("Content-Type: {}", service.content_type("request"))],
        body: Some(body),
    }
}

fn git_answer(reply: &HttpReply, service: Service, part: &str) -> Answer {
    answer(reply, reply.has_type(&service.content_type(part)) && !reply.has_error_packet())
}

fn answer(reply: &HttpReply, looks_right: bool) -> Answer {
    match reply.status {
        200 if looks_right => Answer::Yes,
        500.. => Answer::Error,
        _ => Answer::No,
    }
}

fn is_id(text: &[u8]) -> bool {
    matches!(text.len(), 40 | 64) && text.iter().all(u8::is_ascii_hexdigit)
}

/// Returns the first id in the list of refs, which is all zeros in an empty repository.
fn first_id(advertisement: &HttpReply) -> Option<String> {
    let packets = advertisement.packets();
    let id = packets.iter().filter_map(|line| line.fields().next()).find(|word| is_id(word))?;
    Some(id.to_str_lossy().into_owned())
}

/// A web server may serve the files under `objects/` by itself, and under other rules.
fn dumb(client: &mut RepositoryClient, login: Option<&Login>, tip: Option<&str>) -> Result<Answer> {
    let reply = client.get("GET", "HEAD", login)?;
    let head = answer(&reply, reply.body.starts_with(b"ref: ") || is_id(reply.body.trim_ascii()));
    let fetch = |client: &mut RepositoryClient, path: &str| {
        client.get("HEAD", path, login).map(|reply| answer(&reply, !reply.has_type("text/html")))
    };
    if let Some(path) = client.object.clone() {
        return Ok(head.combine(fetch(client, &path)?));
    }
    if head == Answer::Yes {
        let packs = client.get("GET", "objects/info/packs", login)?;
        let pack = packs.body.lines().find_map(|line| line.strip_prefix(b"P pack-")?.strip_suffix(b".pack"));
        let pack = pack.filter(|id| is_id(id)).map(|id| format!("objects/pack/pack-{}.pack", id.as_bstr()));
        let loose = tip.map(|id| format!("objects/{}/{}", &id[..2], &id[2..]));
        for path in pack.into_iter().chain(loose) {
            if client.object.is_none() && fetch(client, &path)? == Answer::Yes {
                client.object = Some(path);
            }
        }
    }
    Ok(head)
}

/// Asks for the link to upload one byte.
fn lfs_batch(client: &mut RepositoryClient, login: Option<&Login>) -> Result<HttpReply> {
    let suffix = if client.url.ends_with(".git") || client.url == client.curl.base { "" } else { ".git" };
    let request = json!({ "operation": "upload", "objects": [{ "oid": NO_OBJECT, "size": 1 }] });
    let batch = HttpRequest {
        method: "POST",
        url: format!("{}{suffix}/info/lfs/objects/batch", client.url),
        headers: vec![format!("Content-Type: {LFS_JSON}"), format!("Accept: {LFS_JSON}")],
        body: Some(request.to_string().into()),
    };
    client.ask(&batch, login)
}

/// Sends no byte to the link. Only a caller who may upload is told of that mistake.
fn lfs_upload(client: &mut RepositoryClient, login: Option<&Login>, batch: &HttpReply) -> Result<Answer> {
    let offer: Value = serde_json::from_slice(&batch.body).unwrap_or_default();
    let Some(link) = offer["objects"][0]["actions"]["upload"]["href"].as_str() else {
        return Ok(answer(batch, false));
    };
    if !client.curl.is_on_site(link) {
        return Ok(Answer::Elsewhere);
    }
    let headers = vec!["Content-Type: application/octet-stream".into()];
    let reply = client
        .ask(&HttpRequest { method: "PUT", url: link.into(), headers, body: Some(Vec::new()) }, login)?;
    Ok(match reply.status {
        400 | 422 if reply.has_type(LFS_JSON) => Answer::Yes,
        _ => answer(&reply, !reply.has_type("text/html")),
    })
}

/// Returns enough lines to make a request large. They name objects that do not exist.
fn filler(word: &str, digits: usize) -> Vec<u8> {
    let mut lines = Vec::with_capacity(LARGE_REQUEST_BYTES + 100);
    while lines.len() < LARGE_REQUEST_BYTES {
        lines.extend(packet(&[format!("{word} {:08x}{}\n", lines.len(), &NO_OBJECT[8..digits]).as_bytes()]));
    }
    lines
}

/// Sends one round of negotiation. Git's answer comes only after the last line, so it proves that
/// all arrived.
fn large_fetch(client: &RepositoryClient, login: Option<&Login>, tip: &str) -> Result<(), String> {
    let format = if tip.len() == 64 { " object-format=sha256" } else { "" };
    let want = packet(&[format!("want {tip}{format}\n").as_bytes()]);
    let body = [want, FLUSH.into(), filler("have", tip.len()), FLUSH.into()].concat();
    let reply = send_chunked(client, login, Service::UploadPack, body)?;
    if reply.body.contains_str("NAK") { Ok(()) } else { Err("git did not get all of it".into()) }
}

fn send_chunked(
    client: &RepositoryClient,
    login: Option<&Login>,
    service: Service,
    body: Vec<u8>,
) -> Result<HttpReply, String> {
    let mut call = post(client, service, body);
    call.headers.push("Transfer-Encoding: chunked".into());
    // Only a login that the service has needed is known to be accepted.
    let login = login.filter(|_| client.needs_login(&call.url));
    let reply = client.send(&call, login).map_err(|error| error.to_string())?;
    if git_answer(&reply, service, "result") == Answer::Yes { Ok(reply) } else { Err(reply.describe()) }
}
