//! The output of the commands that list.

use serde_json::Value;
use std::io::{self, BufWriter, Write};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::Args)]
pub struct Format {
    /// Print a JSON array
    #[arg(long)]
    pub json: bool,
}

impl Format {
    /// Prints one item a line, in either format.
    pub fn print<T>(
        self,
        items: &[T],
        as_line: impl Fn(&T) -> String,
        as_json: impl Fn(&T) -> Value,
        out: &mut impl Write,
    ) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        if self.json {
            let objects: Vec<String> = items.iter().map(|item| format!("\n{}", as_json(item))).collect();
            writeln!(out, "[{}\n]", objects.join(","))?;
        } else {
            for item in items {
                writeln!(out, "{}", as_line(item))?;
            }
        }
        out.flush()
    }
}
