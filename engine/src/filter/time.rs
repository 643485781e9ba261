//! Times and durations. They are stored as ISO 8601 text, whose bytes are only roughly in time order.

use std::ops::Range;

use jiff::civil::{Date, DateTime, Time, date};
use jiff::fmt::temporal::{Pieces, SpanParser};
use jiff::{SignedDuration, SpanRelativeTo};

const EPOCH: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);
const DAY_NANOS: i128 = 86_400_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Clock {
    Timestamp,
    Interval,
}

impl Clock {
    /// The nanoseconds that `text` stands for: for a timestamp, those since 1970 in UTC.
    pub fn read(self, text: &str) -> Option<i128> {
        match self {
            Self::Timestamp => {
                // Most other text fails here, where that costs nothing.
                text.as_bytes()
                    .first_chunk::<4>()
                    .filter(|year| year.iter().all(u8::is_ascii_digit))?;
                let pieces = Pieces::parse(text).ok()?;
                let local = pieces.date().to_datetime(pieces.time().unwrap_or(Time::midnight()));
                let offset = match pieces.to_numeric_offset() {
                    Some(offset) => offset.seconds(),
                    // The name of a zone, as in `[Europe/Paris]`, takes a database to read, and need not mean UTC.
                    None if pieces.time_zone_annotation().is_some() => return None,
                    None => 0,
                };
                Some(
                    (local.duration_since(EPOCH) - SignedDuration::from_secs(offset.into()))
                        .as_nanos(),
                )
            }
            Self::Interval => {
                text.strip_prefix('-').unwrap_or(text).strip_prefix('P')?;
                let span = SpanParser::new().parse_span(text).ok()?;
                Some(span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?.as_nanos())
            }
        }
    }

    /// What an ordinary string means if it is in a form that an import writes, and in which the order
    /// of the bytes misleads: a date with a time of day, or a duration in seconds.
    pub fn implied_by(text: &str) -> Option<(Self, i128)> {
        let in_seconds = text.trim_start_matches('-').starts_with("PT") && text.ends_with('S');
        let clock = match text.as_bytes() {
            [_, _, _, _, b'-', _, _, b'-', _, _, _, ..] => Self::Timestamp,
            _ if in_seconds || text == "P0D" => Self::Interval,
            _ => return None,
        };
        Some((clock, clock.read(text)?))
    }

    /// Ranges of text that hold every time from `low` to `high`.
    pub fn spellings(self, low: Option<i128>, high: Option<i128>) -> Vec<Range<String>> {
        let range = |start: &str, end: &str| start.to_owned()..end.to_owned();
        if self == Self::Interval {
            return vec![range("-P", "-Q"), range("P", "Q")];
        }
        // An offset is less than two days.
        let (first, last) = (low.and_then(|it| day(it, -2)), high.and_then(|it| day(it, 3)));
        let days = first.map_or("0".to_owned(), |it| it.to_string())
            ..last.map_or(":".to_owned(), |it| it.to_string());
        // Without hyphens, as in 20240501, a year's dates come after all its others.
        let compact = last.map(|it| format!("{:04}0", it.year())..format!("{:04}2", it.year()));
        [days].into_iter().chain(compact).collect()
    }
}

/// The date so many `days` after `nanos`, if its year has four digits.
fn day(nanos: i128, days: i128) -> Option<Date> {
    let seconds = (nanos.div_euclid(DAY_NANOS) + days).checked_mul(86_400)?.try_into().ok()?;
    let date = EPOCH.checked_add(SignedDuration::from_secs(seconds)).ok()?.date();
    (date.year() >= 0).then_some(date)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_named_zone_counts_by_its_offset_and_is_never_taken_for_utc() {
        let read = |text| Clock::Timestamp.read(text);
        assert_eq!(read("1970-01-01T01:00:00+01:00[Europe/Paris]"), Some(0));
        assert_eq!(read("1970-01-01T01:00:00[Europe/Paris]"), None);
    }
}
