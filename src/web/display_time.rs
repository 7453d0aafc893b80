//! Formats a time for a page, both for people and for programs.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

const SECONDS_PER_DAY: u64 = 24 * 3600;
/// This is the end of the year 9999, the last that RFC 3339 can spell.
const LATEST: Duration = Duration::from_secs(253_402_300_799);

pub struct DisplayTime {
    /// This reads like `2030-01-31T12:00:00Z`.
    pub exact: String,
    /// This reads like `3 days ago` or `in 2 hours`, or is the date if that is far off.
    pub words: String,
}

impl DisplayTime {
    pub fn new(time: SystemTime) -> Self {
        Self::seen_from(SystemTime::now(), time)
    }

    fn seen_from(now: SystemTime, time: SystemTime) -> Self {
        let time = time.clamp(UNIX_EPOCH, UNIX_EPOCH + LATEST);
        let exact = humantime::format_rfc3339_seconds(time).to_string();
        let seconds = now.duration_since(time).unwrap_or_else(|early| early.duration()).as_secs();
        let span = |unit: u64, name: &str| {
            let count = (seconds + unit / 2) / unit;
            let plural = if count == 1 { "" } else { "s" };
            if time > now {
                format!("in {count} {name}{plural}")
            } else {
                format!("{count} {name}{plural} ago")
            }
        };
        let words = match seconds {
            0..60 if time > now => "in a moment".into(),
            0..60 => "just now".into(),
            60..3600 => span(60, "minute"),
            3600..SECONDS_PER_DAY => span(3600, "hour"),
            _ if seconds < 30 * SECONDS_PER_DAY => span(SECONDS_PER_DAY, "day"),
            _ => exact[.."2030-01-31".len()].into(),
        };
        Self { exact, words }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn near_times_are_told_by_their_distance_and_far_ones_by_their_date() {
        let at = |seconds| UNIX_EPOCH + Duration::from_secs(seconds);
        let words = |seconds| DisplayTime::seen_from(at(100 * SECONDS_PER_DAY), at(seconds)).words;
        assert_eq!(words(100 * SECONDS_PER_DAY - 5), "just now");
        assert_eq!(words(100 * SECONDS_PER_DAY - 3600), "1 hour ago");
        assert_eq!(words(107 * SECONDS_PER_DAY - 1), "in 7 days");
        assert_eq!(words(0), "1970-01-01");
        assert_eq!(words(1 << 40), "9999-12-31");
    }
}
