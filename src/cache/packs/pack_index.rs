//! Reads a pack's index, in version 2 of gitformat-pack(5).

use std::collections::HashMap;

const SIGNATURE: &[u8] = b"\xfftOc\0\0\0\x02";
/// The fan-out table has a four-byte count for each first byte of an object id.
const FAN_OUT_BYTES: usize = 256 * 4;
/// This bit marks an offset that is in a further table, which only a pack above 2 GiB has.
const LARGE_OFFSET: u32 = 1 << 31;

/// Returns how many bytes each object takes in the pack, by its id.
pub fn entry_sizes(index: &[u8], id_length: usize, pack_length: u64) -> Option<HashMap<&[u8], u64>> {
    let (fan_out, rest) = index.strip_prefix(SIGNATURE)?.split_at_checked(FAN_OUT_BYTES)?;
    let count = u32::from_be_bytes(*fan_out.last_chunk()?) as usize;
    let (ids, rest) = rest.split_at_checked(count.checked_mul(id_length)?)?;
    let (_checksums, rest) = rest.split_at_checked(count * 4)?;
    let offsets = rest.get(..count * 4)?.as_chunks().0.iter().map(|offset| u32::from_be_bytes(*offset));

    let mut entries: Vec<(u32, &[u8])> = offsets.zip(ids.chunks(id_length.max(1))).collect();
    entries.sort_unstable();
    // The pack ends in a checksum that is as long as an id.
    let (mut end, mut sizes) = (pack_length.checked_sub(id_length as u64)?, HashMap::with_capacity(count));
    for (offset, id) in entries.into_iter().rev() {
        if offset >= LARGE_OFFSET {
            return None;
        }
        sizes.insert(id, end.checked_sub(offset.into())?);
        end = offset.into();
    }
    Some(sizes)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the index of two objects whose ids are `aa` and `bb`.
    fn index(offsets: [u32; 2]) -> Vec<u8> {
        let fan_out = [&[0; FAN_OUT_BYTES - 4][..], &2u32.to_be_bytes()].concat();
        [SIGNATURE, &fan_out, b"aabb", &[0; 8], offsets.map(u32::to_be_bytes).as_flattened()].concat()
    }

    #[test]
    fn an_entry_reaches_to_the_next_one_or_to_the_checksum() {
        let expected = HashMap::from([(&b"bb"[..], 28), (&b"aa"[..], 58)]);
        assert_eq!(entry_sizes(&index([40, 12]), 2, 100), Some(expected));
    }

    #[test]
    fn an_index_that_is_cut_short_or_points_past_the_pack_is_refused() {
        let whole = index([40, 12]);
        assert!((0..whole.len()).all(|length| entry_sizes(&whole[..length], 2, 100).is_none()));
        assert!(entry_sizes(&whole, 2, 30).is_none());
        assert!(entry_sizes(&index([LARGE_OFFSET, 12]), 2, u64::MAX).is_none());
    }
}
