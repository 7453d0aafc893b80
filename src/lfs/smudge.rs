//! `lfs-smudge`, the filter that puts LFS files into an archive in place of git-lfs. It reads only
//! the repository's own objects, and no settings.

use super::store::{ObjectStore, Oid};
use crate::git::pktline::{self, FLUSH, MAX_PAYLOAD, Packet, packet};
use crate::repository::Repository;
use anyhow::{Context, Result, anyhow};
use bstr::ByteSlice;
use std::io::{self, BufRead, Read, Write};
use std::path::Path;

/// The specification requires a pointer to be smaller than this.
const MAX_POINTER_BYTES: usize = 1024;
const POINTER_VERSION_LINE: &[u8] = b"version https://git-lfs.github.com/spec/v1";

/// Speaks git's protocol for long-running filters, in the git directory. Anything but a pointer to an
/// object that is there stays as it is.
pub fn run(input: &mut impl BufRead, out: &mut impl Write) -> Result<()> {
    let store = ObjectStore::of(&Repository::at(Path::new(".")).context("this is not a git directory")?)?;
    for lines in [&["git-filter-server\n", "version=2\n"][..], &["capability=smudge\n"]] {
        read_section(input)?;
        send_section(lines, out)?;
    }
    while !input.fill_buf()?.is_empty() {
        let (_command, content) = (read_section(input)?, read_section(input)?);
        let object = parse_pointer(&content).map_or(Ok(None), |oid| store.open(&oid));
        let Some((mut file, _)) = object.map_err(|failure| anyhow!(failure.text))? else {
            // Git then keeps the content as it is, and says nothing.
            send_section(&["status=error\n"], out)?;
            continue;
        };
        send_section(&["status=success\n"], out)?;
        let mut buffer = vec![0; MAX_PAYLOAD];
        while let count @ 1.. = file.read(&mut buffer)? {
            out.write_all(&packet(&[&buffer[..count]]))?;
        }
        out.write_all(FLUSH)?;
        // An empty list leaves the status as it was.
        send_section(&[], out)?;
    }
    Ok(())
}

/// Reads up to a flush, and returns as much of the data as a pointer could fill.
fn read_section(input: &mut impl Read) -> io::Result<Vec<u8>> {
    let (mut start, mut raw) = (Vec::new(), Vec::new());
    while let Packet::Data(data) = pktline::read(input, &mut raw)? {
        start.extend(data.iter().take(MAX_POINTER_BYTES - start.len()));
        raw.clear();
    }
    Ok(start)
}

fn send_section(lines: &[&str], out: &mut impl Write) -> io::Result<()> {
    lines.iter().try_for_each(|line| out.write_all(&packet(&[line.as_bytes()])))?;
    out.write_all(FLUSH)?;
    out.flush()
}

/// Returns the object that `pointer` names. A pointer with more than three lines is not accepted:
/// it has extensions, whose programs would have to undo a change to the file.
fn parse_pointer(pointer: &[u8]) -> Option<Oid> {
    let [POINTER_VERSION_LINE, oid, size] = ByteSlice::lines(pointer).collect::<Vec<_>>()[..] else {
        return None;
    };
    let is_pointer = size.starts_with(b"size ") && pointer.len() < MAX_POINTER_BYTES;
    Oid::parse(oid.strip_prefix(b"oid sha256:")?).filter(|_| is_pointer)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pointer(extension: &str, oid: &str) -> Vec<u8> {
        [POINTER_VERSION_LINE, format!("\n{extension}oid sha256:{oid}\nsize 12\n").as_bytes()].concat()
    }

    #[test]
    fn a_pointer_names_its_object() {
        let oid = "ab".repeat(32);
        assert_eq!(parse_pointer(&pointer("", &oid)).unwrap().to_string(), oid);
    }

    #[test]
    fn a_pointer_with_an_extension_is_left_alone() {
        let oid = "ab".repeat(32);
        assert_eq!(parse_pointer(&pointer(&format!("ext-0-zip sha256:{oid}\n"), &oid)), None);
    }

    #[test]
    fn an_id_must_be_64_hex_digits_in_lower_case() {
        for oid in ["AB".repeat(32), "ab".repeat(31), "../.".repeat(16)] {
            assert_eq!(parse_pointer(&pointer("", &oid)), None, "{oid}");
        }
    }

    #[test]
    fn a_large_file_that_starts_like_a_pointer_is_not_one() {
        let content = [pointer("", &"ab".repeat(32)).trim_end(), &[b'0'; 2 * MAX_POINTER_BYTES]].concat();
        let start = read_section(&mut &[&packet(&[&content]), FLUSH].concat()[..]).unwrap();
        assert_eq!(start.len(), MAX_POINTER_BYTES);
        assert_eq!(parse_pointer(&start), None);
    }
}
