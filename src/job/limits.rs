//! The `limit` statements that bear on a request, and how a client is told of them.

use super::Job;
use crate::acl::LimitKind;
use crate::config::Size;
use std::fmt;

/// The most that one push or one LFS object may have.
#[derive(Clone, Copy)]
pub struct PushLimit {
    pub size: Size,
    /// This names what an administrator would have to change.
    setting: &'static str,
}

impl Job<'_> {
    pub fn limit(&self, limit_kind: LimitKind) -> Option<Size> {
        Some(self.allowed.case().rules?.limit(limit_kind)?.size)
    }

    pub fn push_limit(&self) -> PushLimit {
        let ceiling = self.config.limits.push_size;
        match self.limit(LimitKind::Push) {
            Some(size) if size.0 < ceiling.0 => PushLimit { size, setting: "limit push" },
            _ => PushLimit { size: ceiling, setting: "limits.push_size" },
        }
    }
}

impl fmt::Display for PushLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the limit of {} ({})", self.size, self.setting)
    }
}

pub fn repository_is_full(total: u64, limit: Size) -> String {
    format!("the repository would hold {}, more than the limit of {limit} (limit repo)", human_size(total))
}

/// Writes a size with its unit. It rounds up, so that what is above a limit never reads as the
/// limit itself.
pub fn human_size(bytes: u64) -> String {
    let units = [(40, "TiB"), (30, "GiB"), (20, "MiB"), (10, "KiB")];
    let Some((shift, unit)) = units.into_iter().find(|(shift, _)| bytes >> shift > 0) else {
        return format!("{bytes} bytes");
    };
    let tenths = (u128::from(bytes) * 10).div_ceil(1 << shift);
    format!("{}.{} {unit}", tenths / 10, tenths % 10)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_byte_above_a_limit_reads_as_more_than_the_limit() {
        assert_eq!(human_size(1023), "1023 bytes");
        assert_eq!(human_size(1 << 20), "1.0 MiB");
        assert_eq!(human_size((1 << 20) + 1), "1.1 MiB");
    }
}
