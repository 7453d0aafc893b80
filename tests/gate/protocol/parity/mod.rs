//! The same requests to git-http-backend and to the gate, with every git on the machine.

mod differences;
mod dumb;
mod repositories;
mod settings;
mod smart;

use bstr::ByteSlice;

use crate::harness::*;

/// Tells `story` once for each git.
#[track_caller]
fn with_every_git(story: impl Fn(&Sandbox, &Jury) + Sync) {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        story(&sandbox, &Jury::new(&sandbox));
    });
}

/// Puts a request to the original, then to the gate as CGI, FastCGI and `serve`.
struct Jury<'a> {
    sandbox: &'a Sandbox,
    resident: Resident<'a>,
    serve: Site<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Via {
    Cgi,
    FastCgi,
    Serve,
}

impl<'a> Jury<'a> {
    fn new(sandbox: &'a Sandbox) -> Self {
        Self { sandbox, resident: sandbox.fastcgi(&[]), serve: sandbox.serve(&[]) }
    }

    /// The gate's replies, each obtained when the iterator reaches it.
    fn ours(&self, request: &Request) -> impl Iterator<Item = (Via, Reply)> {
        let is_possible = |via: &Via| *via != Via::Serve || request.needs_no_variables();
        [Via::Cgi, Via::FastCgi, Via::Serve].into_iter().filter(is_possible).map(|via| match via {
            Via::Cgi => (via, self.sandbox.cgi(request)),
            Via::FastCgi => (via, self.resident.call(request)),
            Via::Serve => (via, self.serve.call(request)),
        })
    }

    /// Asserts that all answer 200 with the same headers, bytes and stderr. Returns the reply.
    #[track_caller]
    fn same(&self, request: &Request) -> Reply {
        self.same_undoing(request, || {})
    }

    /// As [`Self::same`], for a request that changes something. `undo` runs after each answer.
    #[track_caller]
    fn same_undoing(&self, request: &Request, mut undo: impl FnMut()) -> Reply {
        let original = self.sandbox.original_cgi(request);
        assert_eq!(original.status, 200, "{request:?}\n{original:?}");
        undo();
        for (via, ours) in self.ours(request) {
            undo();
            let context = format!("{via:?} {request:?}\noriginal: {original:?}\n    ours: {ours:?}");
            assert_eq!(ours.status, 200, "{context}");
            assert_eq!(headers(&ours, via), headers(&original, via), "{context}");
            let has_no_body = via == Via::Serve && request.method == "HEAD";
            assert!(
                if has_no_body { ours.body.is_empty() } else { content(&ours) == content(&original) },
                "{context}"
            );
            assert!(via == Via::Serve || ours.stderr == original.stderr, "{context}");
        }
        original
    }

    /// Asserts that all refuse with `status` and log the same lines. Only the gate says why in the body.
    #[track_caller]
    fn same_refusal(&self, request: &Request, status: u16) {
        self.refusal(request, status, status);
    }

    /// Asserts each side's status, and that the gate logs whatever the original logs. Returns the cause
    /// that the gate gives its client.
    #[track_caller]
    fn refusal(&self, request: &Request, original_status: u16, our_status: u16) -> String {
        let original = self.sandbox.original_cgi(request);
        assert_eq!(original.status, original_status, "{request:?}\n{original:?}");
        let mut cause = String::new();
        for (via, ours) in self.ours(request) {
            let context = format!("{via:?} {request:?}\noriginal: {original:?}\n    ours: {ours:?}");
            assert_eq!(ours.status, our_status, "{context}");
            assert_eq!(ours.header("Cache-Control"), Some("no-cache, max-age=0, must-revalidate"));
            cause = ours.refusal(our_status);
            assert_lacks(&cause, self.sandbox.root().to_str().unwrap());
            if via != Via::Serve {
                assert_logs_as(&original, &ours, &context);
            }
        }
        cause
    }
}

/// The gate may add lines, such as a hint, but drops and changes none. Excepted are zlib's own remarks,
/// and git's advice on `safe.directory`, for which the gate has its own.
#[track_caller]
fn assert_logs_as(original: &Reply, ours: &Reply, context: &str) {
    let lines = original.stderr.lines().take_while(|line| !line.starts_with("To add an exception"));
    for line in lines.filter(|line| !line.starts_with("error: inflate")) {
        assert!(ours.stderr.lines().any(|our| our == line), "{line:?} is not logged: {context}");
    }
}

/// The body in two parts: a pack on the side band, whose cutting into packets depends on timing, and
/// all the rest.
fn content(reply: &Reply) -> (Vec<u8>, Vec<u8>) {
    let is_fetch = reply.header("Content-Type") == Some("application/x-git-upload-pack-result");
    match reply.body.find("\x01PACK").filter(|_| is_fetch) {
        Some(band) => {
            let (before, packets) = reply.body.split_at(band - 4);
            let others = pkt::payloads(packets).into_iter().filter(|payload| payload[0] != 1).flatten();
            let rest = before.iter().chain(others).chain(&packets[packets.len() - 4..]);
            (pkt::band(packets, 1), rest.copied().collect())
        }
        None => (Vec::new(), reply.body.clone()),
    }
}

/// Sorted, without those that the transport adds, and with each date in one notation.
fn headers(reply: &Reply, via: Via) -> Vec<(String, String)> {
    let is_transport = |name: &str| {
        via == Via::Serve && matches!(name, "connection" | "transfer-encoding" | "content-length" | "date")
    };
    let mut headers = reply.headers.clone();
    headers.retain(|(name, _)| !is_transport(name));
    for (name, value) in &mut headers {
        match name.as_str() {
            "last-modified" => *value = format!("{:?}", instant(value)),
            "date" | "expires" if !value.contains("1980") => {
                let ahead = instant(value).duration_since(instant(reply.header("Date").unwrap())).unwrap();
                *value = format!("in {} days", ahead.as_secs_f64() / 86400.0);
            }
            _ => {}
        }
    }
    headers.sort();
    headers
}

/// Reads HTTP's notation, and the original's, which has `+0000` and no leading zero.
fn instant(date: &str) -> std::time::SystemTime {
    let mut words: Vec<String> = date.replace("+0000", "GMT").split(' ').map(Into::into).collect();
    words[1] = format!("{:0>2}", words[1]);
    httpdate::parse_http_date(&words.join(" ")).unwrap()
}
