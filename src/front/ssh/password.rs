//! Reading a new password from an SSH client.

use crate::base::log::to_stderr;
use crate::identity::credentials::MAX_CREDENTIAL_BYTES;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use rustix::stdio::stdin;
use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};
use std::io::Read;
use zeroize::Zeroizing;

/// This is enough to tell that a line is too long, even with a carriage return.
const MAX_LINE_BYTES: usize = MAX_CREDENTIAL_BYTES + 2;

/// Reads one line, or on a terminal asks twice and shows nothing. `restrict` gives a key no terminal.
pub fn read(exchange: &mut Exchange) -> Result<Zeroizing<Vec<u8>>, Failure> {
    let Ok(usual) = tcgetattr(stdin()) else {
        return ask("Type the new password and press Enter. Your terminal may show it.", exchange);
    };
    let mut silent = usual.clone();
    silent.local_modes.remove(LocalModes::ECHO);
    tcsetattr(stdin(), OptionalActions::Now, &silent)
        .map_err(|error| Failure::internal("the terminal cannot hide the password", error))?;
    let answers = ask("New password:", exchange).and_then(|first| Ok((first, ask("Again:", exchange)?)));
    let _ = tcsetattr(stdin(), OptionalActions::Now, &usual);
    match answers? {
        (first, second) if first == second => Ok(first),
        _ => Err(Failure::new(FailureKind::BadRequest, "the passwords differ")),
    }
}

fn ask(prompt: &str, exchange: &mut Exchange) -> Result<Zeroizing<Vec<u8>>, Failure> {
    to_stderr(prompt);
    let (mut line, mut byte) = (Zeroizing::new(Vec::with_capacity(MAX_LINE_BYTES)), [0]);
    exchange.expect_stream();
    while line.len() < MAX_LINE_BYTES {
        match exchange.read(&mut byte).map_err(|error| Failure::unreadable_body(&error))? {
            1 if byte != *b"\n" => line.extend(byte),
            _ => break,
        }
    }
    exchange.end_body();
    line.pop_if(|last| *last == b'\r');
    Ok(line)
}
