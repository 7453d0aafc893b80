//! Asking for a password.

use crate::identity::credentials::MAX_CREDENTIAL_BYTES;
use anyhow::{Context, Result, ensure};
use std::io::{BufRead, Read};
use zeroize::Zeroizing;

/// Reads the first line of stdin, or asks twice on the terminal, since a typo could lock someone
/// out.
pub fn read(prompt: &str, from_stdin: bool) -> Result<Zeroizing<Vec<u8>>> {
    let mut password = Zeroizing::new(Vec::with_capacity(2 * MAX_CREDENTIAL_BYTES));
    if from_stdin {
        std::io::stdin().lock().take(MAX_CREDENTIAL_BYTES as u64 + 3).read_until(b'\n', &mut password)?;
        password.pop_if(|last| *last == b'\n');
        password.pop_if(|last| *last == b'\r');
    } else {
        let ask = |prompt| {
            let answer = rpassword::prompt_password(prompt).map(Zeroizing::new);
            answer.context("cannot ask for the password; without a terminal, use --password-stdin")
        };
        password.extend(ask(prompt)?.as_bytes());
        ensure!(ask("Again: ")?.as_bytes() == &password[..], "the passwords differ");
    }
    ensure!(!password.is_empty(), "the password is empty");
    ensure!(
        password.len() <= MAX_CREDENTIAL_BYTES,
        "the password is longer than {MAX_CREDENTIAL_BYTES} bytes"
    );
    Ok(password)
}
