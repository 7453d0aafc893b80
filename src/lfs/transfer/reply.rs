//! The replies of `git-lfs-transfer`.

use crate::git::pktline::{self, FLUSH};
use crate::lfs::locks::LfsLock;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use std::fs::File;
use std::io::Read;

const DELIMITER: &[u8] = b"0001";

pub struct Reply {
    status: u16,
    arguments: Vec<String>,
    body: Body,
}

enum Body {
    None,
    Lines(Vec<String>),
    Object(File, u64),
}

pub fn advertise(exchange: &mut Exchange) -> Result<(), Failure> {
    exchange.write(&[&line("version=1"), &line("locking"), FLUSH].concat())?;
    exchange.flush()
}

impl Reply {
    pub fn new(status: u16) -> Self {
        Self { status, arguments: Vec::new(), body: Body::None }
    }

    /// Without a line of text, git-lfs would take a refused lock or list for a success.
    pub fn refusal(failure: &Failure) -> Self {
        Self::new(failure.kind.status()).with_lines(vec![failure.text.clone()])
    }

    pub fn object(file: File, size: u64) -> Self {
        Self { body: Body::Object(file, size), ..Self::new(200).with("size", &size.to_string()) }
    }

    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.arguments.push(format!("{name}={value}"));
        self
    }

    pub fn with_lock(self, lock: &LfsLock) -> Self {
        self.with("id", &lock.id)
            .with("path", &lock.path)
            .with("locked-at", &lock.locked_at)
            .with("ownername", &lock.owner_name())
    }

    pub fn with_lines(self, lines: Vec<String>) -> Self {
        Self { body: Body::Lines(lines), ..self }
    }

    /// After a failure, the reply is cut off, and nothing more can be sent.
    pub fn send(self, exchange: &mut Exchange) -> Result<(), Failure> {
        exchange.write(&line(&format!("status {}", self.status)))?;
        self.arguments.iter().try_for_each(|argument| exchange.write(&line(argument)))?;
        match self.body {
            Body::None => {}
            Body::Lines(lines) => {
                exchange.write(DELIMITER)?;
                lines.iter().try_for_each(|text| exchange.write(&line(text)))?;
            }
            Body::Object(file, size) => {
                exchange.write(DELIMITER)?;
                send_object(file, size, exchange)?;
            }
        }
        exchange.write(FLUSH)?;
        exchange.flush()
    }
}

fn send_object(mut file: File, mut left: u64, exchange: &mut Exchange) -> Result<(), Failure> {
    /// The protocol's packets are one byte shorter than git's.
    const MAX_DATA_BYTES: usize = pktline::MAX_PAYLOAD - 1;
    let mut buffer = vec![0; MAX_DATA_BYTES];
    while left > 0 {
        let piece = &mut buffer[..left.min(MAX_DATA_BYTES as u64) as usize];
        file.read_exact(piece).map_err(|error| {
            Failure::internal("the object cannot be read", format_args!("cannot read an LFS object: {error}"))
        })?;
        exchange.write(format!("{:04x}", piece.len() + 4).as_bytes())?;
        exchange.write(piece)?;
        left -= piece.len() as u64;
    }
    Ok(())
}

fn line(text: &str) -> Vec<u8> {
    pktline::packet(&[text.as_bytes(), b"\n"])
}
