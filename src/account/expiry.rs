//! When a token is to stop working, as people write it.

use crate::base::text;
use std::str::FromStr;
use std::time::{Duration, SystemTime};

const MAX_LIFETIME: Duration = Duration::from_secs(100 * 366 * 24 * 3600);

/// This holds `None` for `never`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expiry(pub Option<SystemTime>);

/// Takes a length of time, `never`, or a date in UTC. A date without a time of day stands for its start.
impl FromStr for Expiry {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.eq_ignore_ascii_case("never") {
            return Ok(Self(None));
        }
        let now = SystemTime::now();
        let date = humantime::parse_rfc3339(text)
            .or_else(|_| humantime::parse_rfc3339(&format!("{text}T00:00:00Z")));
        let lifetime = match date {
            Ok(date) => Some(date.duration_since(now).map_err(|_| "that date is in the past")?),
            Err(_) => text::duration(text),
        };
        let lifetime = lifetime.filter(|time| (Duration::from_secs(1)..=MAX_LIFETIME).contains(time));
        let advice = "write a time from 1s to 100y, such as 90d, a date such as 2031-01-01, or never";
        Ok(Self(Some(now + lifetime.ok_or(advice)?)))
    }
}
