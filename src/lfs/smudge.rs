//! `lfs-smudge`, the filter that puts LFS files into an archive in place of git-lfs. It reads only
//! the repository's own objects, and no settings.

use super::pointer::{MAX_POINTER_BYTES, Pointer};
use super::store::ObjectStore;
use crate::git::pktline::{self, FLUSH, MAX_PAYLOAD, Packet, packet};
use crate::repository::Repository;
use anyhow::{Context, Result, anyhow};
use std::io::{self, BufRead, Read, Write};
use std::path::Path;

/// Speaks git's protocol for long-running filters, in the git directory. Anything but a pointer to an
/// object that is there stays as it is, and so does a pointer with extensions.
pub fn run(input: &mut impl BufRead, out: &mut impl Write) -> Result<()> {
    let store = ObjectStore::of(&Repository::at(Path::new(".")).context("this is not a git directory")?)?;
    for lines in [&["git-filter-server\n", "version=2\n"][..], &["capability=smudge\n"]] {
        read_section(input)?;
        send_section(lines, out)?;
    }
    while !input.fill_buf()?.is_empty() {
        let (_command, content) = (read_section(input)?, read_section(input)?);
        let pointer = Pointer::parse(&content).filter(|pointer| !pointer.has_extensions);
        let object = pointer.map_or(Ok(None), |pointer| store.open(&pointer.oid));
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lfs::pointer::tests::text;

    #[test]
    fn a_large_file_that_starts_like_a_pointer_is_not_one() {
        let content = [text(&"ab".repeat(32), 12).as_bytes(), &[b'\n'; 2 * MAX_POINTER_BYTES]].concat();
        let start = read_section(&mut &[&packet(&[&content]), FLUSH].concat()[..]).unwrap();
        assert_eq!(start.len(), MAX_POINTER_BYTES);
        assert_eq!(Pointer::parse(&start), None);
    }
}
