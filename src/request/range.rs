//! The part of an object that a `Range` header asks for.

use super::variables::Variables;
use bstr::ByteSlice;
use std::ops::Range;

/// `tag` is the object's `ETag`.
/// `None` for the whole object, which RFC 9110 allows as the answer to a malformed range or to several.
/// Empty if nothing of the object is in the range.
pub fn wanted(variables: &Variables, tag: &str, size: u64) -> Option<Range<u64>> {
    if variables.filled("HTTP_IF_RANGE").is_some_and(|known| known != tag.as_bytes()) {
        return None;
    }
    let (unit, range) = variables.filled("HTTP_RANGE")?.to_str().ok()?.split_once('=')?;
    if !unit.eq_ignore_ascii_case("bytes") {
        return None;
    }
    let number = |digits: &str| {
        let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_number.then(|| digits.parse().unwrap_or(u64::MAX))
    };
    match range.trim().split_once('-')? {
        ("", count) => Some(size.saturating_sub(number(count)?)..size),
        (first, "") => Some(number(first)?..size),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| first..size.min(last.saturating_add(1)))
        }
    }
}
