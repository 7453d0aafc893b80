//! Sizes and times as people write them: `"16GiB"`, `"30s"`.

use serde::Deserialize;
use std::fmt;
use std::time::Duration;

#[derive(Deserialize)]
#[serde(untagged, expecting = "it takes a number, or text with a unit")]
enum NumberOrText {
    Number(u64),
    Text(String),
}

/// A number of bytes.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "NumberOrText")]
pub struct Size(pub u64);

/// A length of time; a bare number counts seconds.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq, Hash)]
#[serde(try_from = "NumberOrText")]
pub struct Time(pub Duration);

impl TryFrom<NumberOrText> for Size {
    type Error = String;

    fn try_from(written: NumberOrText) -> Result<Self, String> {
        match written {
            NumberOrText::Number(bytes) => Ok(Self(bytes)),
            NumberOrText::Text(text) => parse_size::parse_size(&text)
                .map(Self)
                .map_err(|_| format!("{text:?} is not a size; write it like \"512MiB\"")),
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let whole = |(shift, _): &(u32, &str)| self.0 != 0 && self.0.trailing_zeros() >= *shift;
        let units = [(40, "TiB"), (30, "GiB"), (20, "MiB"), (10, "KiB")];
        let (shift, unit) = units.into_iter().find(whole).unwrap_or((0, "bytes"));
        write!(f, "{} {unit}", self.0 >> shift)
    }
}

impl Time {
    /// Keeps every sum of a time and an instant far from overflowing.
    const MAX: Duration = Duration::from_secs(365 * 24 * 3600);

    pub const fn seconds<const N: u64>() -> Self {
        Self(Duration::from_secs(N))
    }
}

impl TryFrom<NumberOrText> for Time {
    type Error = String;

    fn try_from(written: NumberOrText) -> Result<Self, String> {
        let time = match written {
            NumberOrText::Number(seconds) => Duration::from_secs(seconds),
            NumberOrText::Text(text) => crate::base::text::duration(&text)
                .ok_or_else(|| format!("{text:?} is not a time; write it like \"30s\" or \"5m\""))?,
        };
        if time.is_zero() || time > Self::MAX {
            return Err("a time must be more than zero and at most 365 days".into());
        }
        Ok(Self(time))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_is_shown_in_the_largest_unit_that_divides_it() {
        let shown = |text: &str| Size::try_from(NumberOrText::Text(text.into())).unwrap().to_string();
        assert_eq!(
            ["2048MiB", "1536MiB", "1kB", "0"].map(shown),
            ["2 GiB", "1536 MiB", "1000 bytes", "0 bytes"]
        );
    }

    #[test]
    fn a_time_is_more_than_zero_and_at_most_a_year() {
        let is_valid = |text: &str| Time::try_from(NumberOrText::Text(text.into())).is_ok();
        assert_eq!(["0s", "1s", "365d", "366d", "soon"].map(is_valid), [false, true, true, false, false]);
    }
}
