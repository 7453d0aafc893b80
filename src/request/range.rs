//! The part of an object that a `Range` header asks for.

use super::variables::Variables;
use bstr::ByteSlice;
use std::ops::Range;

/// Returns the range that is asked for, of an object whose `ETag` is `tag`. It is empty if it lies
/// outside the object.
///
/// `None` means the whole object, which RFC 9110 allows as the answer to a malformed range or to
/// several.
pub fn wanted(variables: &Variables, tag: &str, size: u64) -> Option<Range<u64>> {
    if variables.non_empty("HTTP_IF_RANGE").is_some_and(|known| known != tag.as_bytes()) {
        return None;
    }
    let (unit, range) = variables.non_empty("HTTP_RANGE")?.to_str().ok()?.split_once('=')?;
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

#[cfg(test)]
mod tests {
    use super::*;

    fn of_100_bytes(header: &str) -> Option<Range<u64>> {
        wanted(&Variables::of(&[("HTTP_RANGE", header)]), "tag", 100)
    }

    #[test]
    fn a_range_is_cut_to_the_object() {
        assert_eq!(of_100_bytes("bytes=10-19"), Some(10..20));
        assert_eq!(of_100_bytes("bytes=90-"), Some(90..100));
        assert_eq!(of_100_bytes("bytes=-500"), Some(0..100));
        assert_eq!(of_100_bytes("bytes=0-99999999999999999999999"), Some(0..100));
        assert!(of_100_bytes("bytes=100-").unwrap().is_empty());
    }

    #[test]
    fn a_malformed_range_or_several_mean_the_whole_object() {
        for header in ["bytes=5-4", "bytes=0-1,5-6", "bytes=+1-2", "lines=1-2", "bytes=-"] {
            assert_eq!(of_100_bytes(header), None, "{header}");
        }
    }

    #[test]
    fn a_range_of_another_version_means_the_whole_object() {
        let variables = Variables::of(&[("HTTP_RANGE", "bytes=1-2"), ("HTTP_IF_RANGE", "old")]);
        assert_eq!(wanted(&variables, "new", 100), None);
    }
}
