//! The body of a POST to upload-pack or upload-archive.

use crate::base::spool::Spool;
use crate::git::pktline::{self, Packet};
use crate::git::process::CHUNK;
use crate::job::Job;
use crate::request::body::Body;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use bstr::ByteSlice;
use sha2::{Digest, Sha256};
use std::io::{ErrorKind, Read};

/// This is enough of a request to hold its command and capabilities, and an `ls-refs` for 30 short names.
const PREFIX_BYTES: usize = 8192;

/// A request's whole body. Git answers while it still reads, and a web server does not read while it
/// still writes, so the body has to wait somewhere.
pub struct FetchBody {
    pub bytes: Spool,
    pub prefix: Vec<u8>,
    pub digest: [u8; 32],
}

impl FetchBody {
    pub fn read(job: &Job, exchange: &mut Exchange) -> Result<Self, Failure> {
        let (limit, declared) = (job.allowed.settings.max_request, exchange.unread());
        let too_large = |size: String| {
            let advice = "try setting GIT_HTTP_MAX_REQUEST_BUFFER";
            Failure::fatal(
                FailureKind::TooLarge,
                format_args!("request was larger than our maximum size ({limit}){size}; {advice}"),
            )
        };
        if let Some(size) = declared.filter(|size| *size > limit) {
            return Err(too_large(format!(": {size}")));
        }
        let unreadable = |error: std::io::Error| match error.kind() {
            ErrorKind::FileTooLarge => too_large(String::new()),
            _ => Failure::unreadable_body(&error),
        };
        // Git's limit is on what is sent. Its requests inflate about twofold.
        let gzipped = job.request.is_gzipped();
        let inflated = if gzipped { limit.saturating_mul(4) } else { limit };
        let mut body = Body::new(exchange, gzipped, inflated).map_err(unreadable)?;
        let (mut bytes, mut prefix, mut hash) = (Spool::default(), Vec::new(), Sha256::new());
        let mut buffer =
            vec![0; declared.map_or(CHUNK / 4, |size| size.clamp(1024, CHUNK as u64 / 4) as usize)];
        loop {
            let count = body.read(&mut buffer).map_err(unreadable)?;
            if count == 0 {
                return Ok(Self { bytes, prefix, digest: hash.finalize().into() });
            }
            bytes.add(&buffer[..count]);
            hash.update(&buffer[..count]);
            prefix.extend(&buffer[..count.min(PREFIX_BYTES - prefix.len())]);
        }
    }
}

/// Returns the lines before a request's first flush or delimiter.
fn first_lines(mut request: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (Packet::Data(line), rest) = pktline::split(request).ok()?? else { return None };
        request = rest;
        Some(line.strip_suffix(b"\n").unwrap_or(line))
    })
}

pub fn is_ls_refs(prefix: &[u8]) -> bool {
    first_lines(prefix).any(|line| line == b"command=ls-refs")
}

/// Returns the `ref-prefix` arguments of an `ls-refs`, or `None` if it goes on after `request`.
pub fn ref_prefixes(mut request: &[u8]) -> Option<Vec<&[u8]>> {
    let mut prefixes = Vec::new();
    loop {
        let (packet, rest) = pktline::split(request).ok()??;
        match packet {
            Packet::Flush => return Some(prefixes),
            Packet::Marker => {}
            Packet::Data(line) => {
                // Git reads a line only up to a NUL.
                let line = line.split(|byte| matches!(byte, b'\0' | b'\n')).next()?;
                prefixes.extend(line.strip_prefix(b"ref-prefix "));
            }
        }
        request = rest;
    }
}

/// Names the usual mistakes in a request that was written by hand.
pub fn hint_for_mistake(prefix: &[u8]) -> &'static str {
    if prefix.contains_str("\r\n") {
        " (lines must end with LF, not CRLF)"
    } else if first_lines(prefix).any(|line| line == b"done") {
        " (`done` must come after the flush packet that ends the wants)"
    } else {
        ""
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_counts_only_before_the_arguments() {
        assert!(is_ls_refs(b"000cagent=a\n0014command=ls-refs\n0000"));
        assert!(!is_ls_refs(b"0012command=fetch\n00010014command=ls-refs\n0000"));
        assert!(!is_ls_refs(b"0014command=ls-re"));
    }

    #[test]
    fn ref_prefixes_are_known_only_of_a_whole_request() {
        let request = b"0014command=ls-refs\n00010011ref-prefix a\n0013ref-prefix b\0c\n0000";
        assert_eq!(ref_prefixes(request).unwrap(), [b"a", b"b"]);
        assert_eq!(ref_prefixes(&request[..request.len() - 1]), None);
    }

    #[test]
    fn a_hand_written_request_gets_a_hint_for_crlf_and_for_an_early_done() {
        assert!(hint_for_mistake(b"000adone\r\n").contains("CRLF"));
        assert!(hint_for_mistake(b"0009done\n0000").contains("after the flush"));
        assert_eq!(hint_for_mistake(b"00000009done\n"), "");
    }
}
