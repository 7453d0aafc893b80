//! Passes cgit's reply on to the visitor. Its headers are read, and ours are sent in their place.

use crate::request::client::Head;
use crate::request::exchange::{Exchange, HTML};
use crate::request::failure::Failure;
use crate::web::headers;
use bstr::ByteSlice;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

/// This much is held back, so that for most pages a failure can still be shown as a page.
const MAX_HELD_BYTES: usize = 256 << 10;

/// A browser may show these types of file. All others are downloaded.
const INLINE_CONTENT_TYPES: [&str; 5] = ["text/plain", "text/html", "text/xml", "image/", "video/"];

pub struct Relay<'a, 'b> {
    pub exchange: &'a mut Exchange<'b>,
    /// These are the parts of our page before and after cgit's.
    around: (&'a str, &'a str),
    /// A download is saved under this name.
    file_name: &'a [u8],
    clone_url: &'a str,
    held: Vec<u8>,
    is_page: bool,
}

impl<'a, 'b> Relay<'a, 'b> {
    pub fn new(
        exchange: &'a mut Exchange<'b>,
        around: (&'a str, &'a str),
        file_name: &'a [u8],
        clone_url: &'a str,
    ) -> Self {
        Self { exchange, around, file_name, clone_url, held: Vec::new(), is_page: false }
    }

    pub fn accept(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        if self.exchange.has_started() {
            return self.exchange.write(bytes);
        }
        self.held.extend(bytes);
        if self.held.len() < MAX_HELD_BYTES { Ok(()) } else { self.start() }
    }

    pub fn finish(mut self) -> Result<(), Failure> {
        if !self.exchange.has_started() {
            self.start()?;
        }
        if self.is_page { self.exchange.write(self.around.1.as_bytes()) } else { Ok(()) }
    }

    fn start(&mut self) -> Result<(), Failure> {
        let output = std::mem::take(&mut self.held);
        let unreadable = || Failure::internal("cgit failed", "web.cgit did not answer as a CGI program does");
        let (lines, body) = output.split_once_str("\n\n").ok_or_else(unreadable)?;
        let header = |name: &str| {
            let value =
                lines.lines().find_map(|line| line.strip_prefix(name.as_bytes())?.strip_prefix(b": "))?;
            value.to_str().ok().filter(|value| value.bytes().all(|byte| matches!(byte, b' '..=b'~')))
        };
        let status = match header("Status") {
            Some(line) => line.get(..3).and_then(|code| code.parse().ok()).ok_or_else(unreadable)?,
            None => 200,
        };
        let mut head = Head::new(status);
        let content_type = header("Content-Type").unwrap_or("text/plain");
        // The raw view lists a folder in a whole document of its own, and gives it the folder's id as a tag.
        self.is_page = content_type.starts_with("text/html") && header("ETag").is_none();
        if self.is_page {
            headers::for_cgit_page(self.exchange);
            self.exchange.prepare(head.with("Content-Type", HTML), self.around.0.into());
            // cgit encodes the clone link again, and cannot be given one with a space in it.
            let link = |url: &str| format!("rel='vcs-git' href='{url}'");
            let encoded_twice = link(&self.clone_url.replace('%', "%25"));
            return self.exchange.write(&body.replace(encoded_twice, link(self.clone_url)));
        }

        headers::for_content(self.exchange);
        head = head.with("Content-Type", content_type);
        for name in ["Content-Length", "Location"] {
            head.headers.extend(header(name).map(|value| (name, value.to_owned())));
        }
        if !INLINE_CONTENT_TYPES.iter().any(|start| content_type.starts_with(start)) {
            let name = percent_encode(self.file_name, NON_ALPHANUMERIC);
            head = head.with("Content-Disposition", format_args!("attachment; filename*=UTF-8''{name}"));
        }
        self.exchange.prepare(head, Vec::new());
        self.exchange.write(body)
    }
}
