//! Text that people write and read.

use std::fmt::Display;
use std::ops::{Bound, RangeBounds};
use std::str::FromStr;
use std::time::Duration;

/// Each unit and its nanoseconds, in ascending order.
const UNITS: [(&str, u128); 7] = [
    ("ns", 1),
    ("us", 1_000),
    ("µs", 1_000),
    ("ms", 1_000_000),
    ("s", 1_000_000_000),
    ("m", 60_000_000_000),
    ("h", 3_600_000_000_000),
];

/// A year. Adding this to a 64-bit clock of nanoseconds cannot overflow in practice.
const LONGEST: Duration = Duration::from_secs(365 * 24 * 3600);

/// Why a text is not a duration.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseDurationError {
    /// The text does not start with a decimal number.
    #[error("`{}` is not a duration (write a number and a unit, such as 500us, 25ms or 1.5s)", printable(.0))]
    Malformed(String),
    /// A number other than zero has no unit.
    #[error("`{0}` has no unit (write {0}us, {0}ms or {0}s)")]
    MissingUnit(String),
    /// The unit is not known.
    #[error("`{}` is not a unit of time (use ns, us, ms, s, m or h)", printable(.0))]
    UnknownUnit(String),
    /// The text starts with a minus sign.
    #[error("a duration cannot be negative (the shortest is 0)")]
    Negative,
    /// The duration is longer than a year.
    #[error("the duration is too long (the longest is 8760h, a year)")]
    TooLong,
}

/// Parses `500us`, `25ms`, `1.5s` and the like. Only zero needs no unit.
///
/// The units are `ns`, `us`, `ms`, `s`, `m` and `h`. Parts of a nanosecond are dropped.
pub fn parse_duration(text: &str) -> Result<Duration, ParseDurationError> {
    let text = text.trim();
    if text.starts_with('-') {
        return Err(ParseDurationError::Negative);
    }
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let number = &text[..text.len() - unit.len()];
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if fraction.contains('.') || (whole.is_empty() && fraction.is_empty()) {
        return Err(ParseDurationError::Malformed(text.to_owned()));
    }
    let unit_nanos = match unit.trim_start() {
        "" if number.chars().all(|c| matches!(c, '0' | '.')) => return Ok(Duration::ZERO),
        "" => return Err(ParseDurationError::MissingUnit(number.to_owned())),
        unit => match UNITS.iter().find(|(name, _)| *name == unit) {
            Some(&(_, nanos)) => nanos,
            None => return Err(ParseDurationError::UnknownUnit(unit.to_owned())),
        },
    };
    let scaled = |digit: u8| u128::from(digit - b'0') * unit_nanos;
    let nanos = whole
        .bytes()
        .fold(0u128, |sum, digit| {
            sum.saturating_mul(10).saturating_add(scaled(digit))
        })
        .saturating_add(
            fraction
                .bytes()
                .rfold(0, |sum, digit| (sum + scaled(digit)) / 10),
        );
    if nanos > LONGEST.as_nanos() {
        return Err(ParseDurationError::TooLong);
    }
    Ok(Duration::from_nanos(nanos as u64))
}

/// Writes a duration as [`parse_duration`] reads it, rounded to three decimals
/// of the largest unit, up to seconds, that it reaches.
pub fn format_duration(duration: Duration) -> String {
    let (unit, unit_nanos) = match duration.as_nanos() {
        0 => return "0s".to_owned(),
        1..1_000 => ("ns", 1),
        1_000..1_000_000 => ("us", 1_000),
        1_000_000..999_999_500 => ("ms", 1_000_000),
        _ => ("s", 1_000_000_000),
    };
    let thousandths = (duration.as_nanos() * 1000 + unit_nanos / 2) / unit_nanos;
    let number = format!("{}.{:03}", thousandths / 1000, thousandths % 1000);
    format!(
        "{}{unit}",
        number.trim_end_matches('0').trim_end_matches('.')
    )
}

/// A parser for a flag that takes a whole number in `allowed`, such as `1..` or `1..=1000`.
///
/// Its errors say what to write, where those of `T` would speak of digits and types.
pub fn whole_number<T: FromStr + PartialOrd + Display>(
    allowed: impl RangeBounds<T> + Clone,
) -> impl Fn(&str) -> Result<T, String> + Clone {
    move |text| {
        let text = text.trim();
        let parsed = text.parse().ok();
        let is_digits = text.bytes().all(|it| it.is_ascii_digit());
        let overflows = parsed.is_none() && is_digits && text.contains(|it| it != '0');
        parsed.filter(|it| allowed.contains(it)).ok_or_else(|| {
            let range = match (allowed.start_bound(), allowed.end_bound()) {
                (Bound::Included(least), Bound::Included(most)) => {
                    format!(" from {least} to {most}")
                }
                _ if overflows => return "the number is too large; write a smaller one".into(),
                (Bound::Included(least), Bound::Unbounded) => format!(", {least} or more"),
                _ => String::new(),
            };
            format!("write a whole number{range}")
        })
    }
}

/// Escapes the characters that could steer a terminal, break a line or reorder text.
pub fn printable(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        let is_separator = matches!(c, '\u{2028}' | '\u{2029}');
        let is_bidi = matches!(
            c,
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
        );
        if c.is_control() || is_separator || is_bidi {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    escaped
}

#[cfg(test)]
mod tests;
