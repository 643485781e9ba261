//! Dates as people and spreadsheets write them, turned into ISO 8601.

use jiff::civil::{Date, Time};
use jiff::fmt::temporal::Pieces;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// What comes first in `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    Day,
    Month,
}

pub fn is_iso(text: &str) -> bool {
    text.as_bytes().get(4) == Some(&b'-') && Pieces::parse(text).is_ok()
}

/// `text` in ISO 8601. Without an `order`, it has to name its month or to start with its year.
pub fn read(text: &str, order: Option<Order>) -> Option<String> {
    let text = text.trim();
    if is_iso(text) {
        return Some(text.to_owned());
    }
    let (day, time) =
        text.split_at(text.find(':').map_or(Some(text.len()), |colon| text[..colon].rfind(' '))?);
    let date = date(day, order)?;
    Some(if time.is_empty() {
        date.to_string()
    } else {
        date.to_datetime(clock(time)?).to_string()
    })
}

fn date(text: &str, order: Option<Order>) -> Option<Date> {
    let is_weekday = |word: &&str| {
        ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
            .iter()
            .any(|day| word.to_lowercase().starts_with(day))
    };
    let words = text
        .split(['/', '.', '-', ' ', ','])
        .filter(|word| !word.is_empty())
        .skip_while(is_weekday);
    let [a, b, c] = Vec::from_iter(words).try_into().ok()?;
    let named = |word: &str| {
        MONTHS
            .iter()
            .position(|month| word.len() >= 3 && month.starts_with(&word.to_lowercase()))
            .map(|at| at as i8 + 1)
    };
    let [year, month, day] = match order {
        _ if named(a).is_some() => [c, a, b],
        _ if a.len() == 4 => [a, b, c],
        _ if named(b).is_some() => [c, b, a],
        // Such as `1.2.10`, which is as likely a version.
        None => return None,
        Some(Order::Day) => [c, b, a],
        Some(Order::Month) => [c, a, b],
    };
    // Spreadsheets take two digits for a year from 1930 to 2029.
    let year = match (year.len(), year.parse::<u16>().ok()? as i16) {
        (4, year) => year,
        (2, year) => year + if year < 30 { 2000 } else { 1900 },
        _ => return None,
    };
    let day = ["st", "nd", "rd", "th"].iter().find_map(|end| day.strip_suffix(end)).unwrap_or(day);
    Date::new(year, named(month).or_else(|| month.parse().ok())?, day.parse().ok()?).ok()
}

fn clock(text: &str) -> Option<Time> {
    let text = text.trim().to_lowercase();
    let half = [("am", 0), ("pm", 12)]
        .into_iter()
        .find_map(|(end, hours)| Some((text.strip_suffix(end)?.trim(), hours)));
    let (hour, rest) = half.map_or(&*text, |(text, _)| text).split_once(':')?;
    let hour: u8 = hour.parse().ok().filter(|hour| half.is_none() || (1..=12).contains(hour))?;
    // The parser would take an offset, and drop it.
    let rest = Some(rest)
        .filter(|rest| rest.bytes().all(|byte| byte.is_ascii_digit() || b":.".contains(&byte)))?;
    format!("{:02}:{rest}", half.map_or(hour, |(_, hours)| hour % 12 + hours)).parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_are_read_in_their_order_or_not_at_all() {
        for text in [
            "31 Jan 2024",
            "31-Jan-24",
            "January 31st, 2024",
            "Wed, 31 jan 2024",
            "2024/01/31",
            "2024-1-31",
        ] {
            assert_eq!(read(text, None).as_deref(), Some("2024-01-31"), "{text}");
        }
        assert_eq!(
            read("1/2/24 12:05 AM", Some(Order::Month)).as_deref(),
            Some("2024-01-02T00:05:00")
        );
        assert_eq!(
            read("01.02.1999 7:05:09", Some(Order::Day)).as_deref(),
            Some("1999-02-01T07:05:09")
        );
        assert_eq!(read("01/02/2024", None), None);
        for text in [
            "31/01/2024",
            "2/30/2024",
            "1/2/2024 13:00 pm",
            "1/2/2024 10:00+02",
            "1/2",
            "May 2024",
            "12:30",
        ] {
            assert_eq!(read(text, Some(Order::Month)), None, "{text}");
        }
    }
}
