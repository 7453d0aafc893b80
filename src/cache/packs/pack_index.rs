//! Reading a pack's index, in version 2 of gitformat-pack(5).

use std::collections::HashMap;

const SIGNATURE: &[u8] = b"\xfftOc\0\0\0\x02";
/// For each first byte, how many names start with it or a lower one.
const FAN_OUT: usize = 256 * 4;
/// Marks an offset that is in a further table, which only a pack above 2 GiB has.
const LARGE: u32 = 1 << 31;

/// How many bytes each object takes in the pack, by its name.
pub fn entry_sizes(index: &[u8], id_length: usize, pack_length: u64) -> Option<HashMap<&[u8], u64>> {
    let (fan_out, rest) = index.strip_prefix(SIGNATURE)?.split_at_checked(FAN_OUT)?;
    let count = u32::from_be_bytes(*fan_out.last_chunk()?) as usize;
    let (ids, rest) = rest.split_at_checked(count.checked_mul(id_length)?)?;
    let (_checksums, rest) = rest.split_at_checked(count * 4)?;
    let offsets = rest.get(..count * 4)?.as_chunks().0.iter().map(|offset| u32::from_be_bytes(*offset));

    let mut entries: Vec<(u32, &[u8])> = offsets.zip(ids.chunks(id_length.max(1))).collect();
    entries.sort_unstable();
    // The pack ends in a checksum as long as a name.
    let (mut end, mut sizes) = (pack_length.checked_sub(id_length as u64)?, HashMap::with_capacity(count));
    for (offset, id) in entries.into_iter().rev() {
        if offset >= LARGE {
            return None;
        }
        sizes.insert(id, end.checked_sub(offset.into())?);
        end = offset.into();
    }
    Some(sizes)
}
