//! `lfs-smudge`: the filter that puts LFS files into an archive, in the place of git-lfs. It reads only
//! the repository's own objects, and no settings.

use super::store::{Oid, Store};
use crate::git::pktline::{self, FLUSH, MAX_PAYLOAD, Packet, packet};
use crate::repository::Repository;
use anyhow::{Context, Result, anyhow};
use bstr::ByteSlice;
use std::io::{self, BufRead, Read, Write};
use std::path::Path;

/// The specification's bound on a pointer's size.
const MAX_POINTER: usize = 1024;
const VERSION: &[u8] = b"version https://git-lfs.github.com/spec/v1";

/// Speaks git's protocol for long-running filters, in the git directory. Anything but a pointer to an
/// object that is there stays as it is.
pub fn run(input: &mut impl BufRead, out: &mut impl Write) -> Result<()> {
    let store = Store::of(&Repository::at(Path::new(".")).context("this is not a git directory")?)?;
    for lines in [&["git-filter-server\n", "version=2\n"][..], &["capability=smudge\n"]] {
        read_section(input)?;
        send_section(lines, out)?;
    }
    while !input.fill_buf()?.is_empty() {
        let (_command, content) = (read_section(input)?, read_section(input)?);
        let object = object_of(&content).map_or(Ok(None), |oid| store.open(&oid));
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
        start.extend(data.iter().take(MAX_POINTER - start.len()));
        raw.clear();
    }
    Ok(start)
}

fn send_section(lines: &[&str], out: &mut impl Write) -> io::Result<()> {
    lines.iter().try_for_each(|line| out.write_all(&packet(&[line.as_bytes()])))?;
    out.write_all(FLUSH)?;
    out.flush()
}

/// A pointer with more lines has extensions, whose programs would have to undo a change to the file.
fn object_of(pointer: &[u8]) -> Option<Oid> {
    let [VERSION, oid, size] = ByteSlice::lines(pointer).collect::<Vec<_>>()[..] else { return None };
    let is_pointer = size.starts_with(b"size ") && pointer.len() < MAX_POINTER;
    Oid::parse(oid.strip_prefix(b"oid sha256:")?).filter(|_| is_pointer)
}
