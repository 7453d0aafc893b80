//! Finding the symbolic refs in a reftable, whose format is in git's `technical/reftable`.
//!
//! No git command lists a symbolic ref whose target is missing, and `git symbolic-ref` takes one name at a time.
//! So the tables are read for the names that are worth asking about. What a ref holds is for git to say.

use super::Repository;
use crate::base::stamp::{MAX_FILE, open_regular, read_bounded};
use crate::request::variables::as_path;
use anyhow::{Context, Result, bail, ensure};
use bstr::ByteSlice;
use std::collections::HashSet;
use std::io::{BufReader, Read};

/// A block starts with its type and three bytes of length.
const BLOCK_HEADER_BYTES: usize = 4;

/// Returns the name of every symbolic ref, and of some that once were. Anything unexpected is an error.
pub fn symbolic_names(repository: &Repository) -> Result<HashSet<Vec<u8>>> {
    ensure!(!repository.is_linked_work_tree(), "a linked work tree has refs in two places");
    let (folder, mut names) = (repository.common.join("reftable"), HashSet::new());
    for table in read_bounded(&folder.join("tables.list"), MAX_FILE)?.lines() {
        read_table(BufReader::new(open_regular(&folder.join(as_path(table)))?.0), &mut names)?;
    }
    Ok(names)
}

fn read_table(mut table: impl Read, names: &mut HashSet<Vec<u8>>) -> Result<()> {
    // The length of the first block includes the table's header.
    let (mut header_bytes, id_bytes) = match read_array::<24>(&mut table)?[..5].as_bytes() {
        b"REFT\x01" => (24, 20),
        b"REFT\x02" if read_array(&mut table)? == *b"s256" => (28, 32),
        _ => bail!("the table is of an unknown version"),
    };
    loop {
        match read_array(&mut table)? {
            [b'r'] => {}
            // This is padding after a block.
            [0] if header_bytes == 0 => continue,
            // An index, objects, logs or the footer follow the refs.
            [b'i' | b'o' | b'g' | b'R'] => return Ok(()),
            _ => bail!("a block is of an unknown type"),
        }
        let [high, middle, low] = read_array(&mut table)?;
        let length = u32::from_be_bytes([0, high, middle, low]) as usize;
        let length = length.checked_sub(header_bytes + BLOCK_HEADER_BYTES).context("a block is too short")?;
        let mut block = vec![0; length];
        table.read_exact(&mut block)?;
        read_block(&block, id_bytes, names).context("a block is damaged")?;
        header_bytes = 0;
    }
}

fn read_block(block: &[u8], id_bytes: usize, names: &mut HashSet<Vec<u8>>) -> Option<()> {
    // The block ends with offsets of three bytes each, and their number.
    let (rest, offsets) = block.split_last_chunk()?;
    let mut records = &rest[..rest.len().checked_sub(3 * usize::from(u16::from_be_bytes(*offsets)))?];
    let mut name = Vec::new();
    while !records.is_empty() {
        let (shared_bytes, suffix_and_type) = (varint(&mut records)?, varint(&mut records)?);
        name.truncate(Some(shared_bytes).filter(|bytes| *bytes <= name.len())?);
        name.extend(records.split_off(..suffix_and_type >> 3)?);
        let _update_index = varint(&mut records)?;
        let value_bytes = match suffix_and_type & 7 {
            // These are a deletion, an id, and a tag's id with what it points to.
            ids @ 0..=2 => ids * id_bytes,
            3 => {
                names.insert(name.clone());
                varint(&mut records)?
            }
            _ => return None,
        };
        records.split_off(..value_bytes)?;
    }
    Some(())
}

fn varint(bytes: &mut &[u8]) -> Option<usize> {
    let mut value = 0_usize;
    loop {
        let byte = *bytes.split_off_first()?;
        value |= usize::from(byte & 0x7f);
        if byte < 0x80 {
            return Some(value);
        }
        value = value.checked_add(1)?.checked_mul(0x80)?;
    }
}

fn read_array<const N: usize>(source: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    source.read_exact(&mut bytes)?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `refs/a` is deleted, and `refs/ab` leads to `x`.
    const BLOCK: &[u8] = b"r\0\0\x30\0\x30refs/a\0\x06\x0bb\0\x01x\0\0\x1c\0\x01";

    fn names_in(table: &[u8]) -> Result<Vec<Vec<u8>>> {
        let mut names = HashSet::new();
        read_table(table, &mut names).map(|()| Vec::from_iter(names))
    }

    #[test]
    fn a_table_that_is_cut_short_or_of_another_version_is_an_error() {
        let table = [b"REFT\x01", &[0; 19][..], BLOCK, b"\0\0R"].concat();
        assert_eq!(names_in(&table).unwrap(), [b"refs/ab"]);
        for length in 0..table.len() {
            assert!(names_in(&table[..length]).is_err(), "{length}");
        }
        for (old, new) in [("REFT\x01", "REFT\x03"), ("\0\0R", "\0\0x"), ("\x0bb", "\x0cb"), ("\x06", "\x07")]
        {
            assert!(names_in(&table.replace(old, new)).is_err(), "{new:?}");
        }
    }

    #[test]
    fn each_further_byte_of_a_number_adds_one_before_it_shifts() {
        assert_eq!(varint(&mut &[0x80, 0x00][..]), Some(128));
        assert_eq!(varint(&mut &[0xff; 20][..]), None);
    }
}
