//! Saying what a command will do, and asking before it does.

use crate::base::log::sanitize_line;
use anyhow::{Result, ensure};
use std::io::{self, BufRead, Read, Write};

/// Prints `lines`, and fails unless `yes` is set or `question` is answered with yes. `otherwise` reads like
/// `nothing is deleted`.
pub fn ask(lines: &[String], question: &str, otherwise: &str, yes: bool, out: &mut impl Write) -> Result<()> {
    for line in lines {
        writeln!(out, "{}", sanitize_line(line))?;
    }
    out.flush()?;
    ensure!(yes || is_confirmed(question)?, "{otherwise}; answer `y`, or add --yes");
    Ok(())
}

fn is_confirmed(question: &str) -> io::Result<bool> {
    write!(io::stderr(), "{} [y/N] ", sanitize_line(question))?;
    let mut answer = String::new();
    io::stdin().lock().take(64).read_line(&mut answer)?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}
