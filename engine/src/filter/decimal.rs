//! Numbers with all their digits, for the few that neither a 64-bit integer nor an `f64` holds.

use std::cmp::Ordering;
use std::fmt;

/// The number 0.`digits` times ten to the `exponent`. Equal numbers have equal fields.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Decimal {
    /// -1, 0 or 1.
    sign: i8,
    exponent: i64,
    digits: Box<str>,
}

impl Decimal {
    pub fn parse(text: &str) -> Option<Self> {
        let (mantissa, power) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let magnitude = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
        let (whole, fraction) = magnitude.split_once('.').unwrap_or((magnitude, ""));
        let all = [whole, fraction].concat();
        if all.is_empty() || !all.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let significant = all.trim_start_matches('0');
        let point = significant.len() as i64 - fraction.len() as i64;
        let exponent = power.parse::<i64>().ok()?.saturating_add(point);
        let sign = if mantissa.starts_with('-') { -1 } else { 1 };
        Some(match significant.trim_end_matches('0') {
            "" => Self::default(),
            digits => Self { sign, exponent, digits: digits.into() },
        })
    }

    /// Whether this is a way to write `nearest`, as programs print floats. From 2^53 on, a number
    /// may as well be one of several integers that share that float.
    pub fn names(&self, nearest: f64) -> bool {
        /// So many tell any `f64` from all others.
        const MOST_DIGITS: usize = 17;
        let is_in_range = (f64::MIN_POSITIVE..(1u64 << 53) as f64).contains(&nearest.abs());
        self.sign == 0 || is_in_range && self.digits.len() <= MOST_DIGITS
    }
}

/// As JSON. A whole number of up to 256 bits is written out.
impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MOST_WRITTEN_OUT: i64 = 78;
        let (sign, digits) = (if self.sign < 0 { "-" } else { "" }, &self.digits);
        if (digits.len() as i64..=MOST_WRITTEN_OUT).contains(&self.exponent) {
            write!(f, "{sign}{digits:0<width$}", width = self.exponent.max(1) as usize)
        } else {
            write!(f, "{sign}0.{digits}e{}", self.exponent)
        }
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Self) -> Ordering {
        let sizes = (self.exponent, &self.digits).cmp(&(other.exponent, &other.digits));
        self.sign.cmp(&other.sign).then(if self.sign < 0 { sizes.reverse() } else { sizes })
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
