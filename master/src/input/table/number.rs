//! Numbers as people write them: with either decimal mark, and with thousands grouped.

use serde::{Deserialize, Serialize};

use super::Cell;

/// What programs write for a value that they do not have.
const MISSING: [&str; 11] =
    ["", "na", "n/a", "#n/a", "<na>", "null", "none", "nil", "\\n", "-", "?"];
/// What groups thousands under either decimal mark.
const GROUPERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// The decimal mark of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Decimal {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
    /// Nothing has shown which, so a point is a decimal mark and a comma is refused.
    Unknown,
    /// Nothing has shown which, and the file is of a kind where either is usual: both are refused.
    Doubtful,
    /// The values are below a thousand, as degrees are, so either mark is a decimal mark.
    Either,
}

/// Why a cell is not a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NotANumber {
    /// It is empty, or says that it is.
    Missing,
    /// It is a number under another decimal mark.
    OtherMark,
    /// It is something else.
    Malformed,
}

impl Decimal {
    /// The value of `cell`, which may be NaN or infinite.
    #[inline]
    pub fn read(self, cell: Cell<'_>) -> Result<f64, NotANumber> {
        match cell {
            Cell::Number(value) => Ok(value),
            Cell::Integer(value) => Ok(value as f64),
            Cell::Empty => Err(NotANumber::Missing),
            Cell::Text(text) => self.parse(text.trim_ascii()).ok_or_else(|| why_not(text.trim())),
            Cell::List(_) | Cell::Bytes(_) => Err(NotANumber::Malformed),
        }
    }

    #[inline]
    fn parse(self, text: &str) -> Option<f64> {
        match self {
            Self::Point => plain(text).or_else(|| spelled(text, '.', ',')),
            Self::Comma => spelled(text, ',', '.'),
            Self::Unknown => plain(text).or_else(|| spelled(text, '.', ' ')),
            Self::Doubtful if Self::Point.parse(text).is_some() => {
                Self::Unknown.parse(text).filter(|_| Self::shown_by(text) != Some(Self::Doubtful))
            }
            Self::Doubtful => None,
            Self::Either => Self::Unknown.parse(text).or_else(|| spelled(text, ',', ' ')),
        }
    }

    /// What `text` says of its column's mark. `Doubtful` stands for the likes of `1.234`.
    pub(super) fn shown_by(text: &str) -> Option<Self> {
        if !text.contains(['.', ',']) {
            return None;
        }
        match (Self::Point.parse(text), Self::Comma.parse(text)) {
            (Some(_), Some(_)) => Some(Self::Doubtful),
            (Some(_), None) => Some(Self::Point),
            (None, Some(_)) => Some(Self::Comma),
            (None, None) => None,
        }
    }
}

#[inline]
fn plain(text: &str) -> Option<f64> {
    fast_float2::parse(text).ok()
}

/// Parses a number with the decimal `mark`, whose groups of thousands must be well formed.
fn spelled(text: &str, mark: char, grouper: char) -> Option<f64> {
    let mut bytes = [0; 64];
    let mut length = 0;
    let mut push =
        |byte: u8| bytes.get_mut(length).map(|slot| (*slot, length) = (byte, length + 1));
    let (mut run, mut grouped, mut whole_part, mut zero_first) = (0, false, true, false);
    for char in text.trim().chars() {
        if char.is_ascii_digit() {
            zero_first |= char == '0' && run == 0 && !grouped;
            run += 1;
            push(char as u8)?;
        } else if char == grouper || GROUPERS.contains(&char) {
            // Two digits between marks are the Indian grouping, as in 12,34,567.
            let fits = (1 + usize::from(grouped)..=3).contains(&run);
            (whole_part && fits && !zero_first).then_some(())?;
            (run, grouped) = (0, true);
        } else if char == '−' || char == '-' || char == '+' {
            push(if char == '+' { b'+' } else { b'-' })?;
        } else {
            (!(whole_part && grouped) || run == 3).then_some(())?;
            whole_part = false;
            push(if char == mark {
                b'.'
            } else {
                char.is_ascii_alphabetic().then_some(char as u8)?
            })?;
        }
    }
    (!(whole_part && grouped) || run == 3).then_some(())?;
    fast_float2::parse(&bytes[..length]).ok()
}

#[cold]
fn why_not(text: &str) -> NotANumber {
    if MISSING.iter().any(|word| text.eq_ignore_ascii_case(word)) {
        NotANumber::Missing
    } else if Decimal::shown_by(text).is_some() {
        NotANumber::OtherMark
    } else {
        NotANumber::Malformed
    }
}

/// Whether `cell` is a number under some decimal mark.
pub fn is_number(cell: Cell<'_>) -> bool {
    matches!(Decimal::Point.read(cell), Ok(_) | Err(NotANumber::OtherMark))
}

/// Whether `cell` is empty, or says that it is.
pub fn is_missing(cell: Cell<'_>) -> bool {
    Decimal::Point.read(cell) == Err(NotANumber::Missing)
}

#[cfg(test)]
mod tests {
    use super::Decimal::*;
    use super::NotANumber::*;
    use super::*;

    #[test]
    fn reads_each_spelling_under_its_own_mark_only() {
        for (decimal, text, expected) in [
            (Point, "1,234.5", Ok(1234.5)),
            (Point, "12,34,567", Ok(1_234_567.0)),
            (Point, "−1 234.5e1", Ok(-12345.0)),
            (Point, "1,5", Err(OtherMark)),
            (Point, "0,123", Err(OtherMark)),
            (Point, "1 2", Err(Malformed)),
            (Point, "2024-01-02", Err(Malformed)),
            (Comma, "1.234,5", Ok(1234.5)),
            (Comma, "1.234", Ok(1234.0)),
            (Comma, "-1,5E-2", Ok(-0.015)),
            (Comma, "1.5", Err(OtherMark)),
            (Comma, "01.02.2024", Err(Malformed)),
            (Unknown, "1.234", Ok(1.234)),
            (Unknown, "1,234", Err(OtherMark)),
            (Doubtful, "1.234", Err(OtherMark)),
            (Doubtful, "1234", Ok(1234.0)),
            (Either, "52,520", Ok(52.52)),
            (Either, "52.520", Ok(52.52)),
            (Point, " N/A ", Err(Missing)),
        ] {
            assert_eq!(decimal.read(Cell::Text(text)), expected, "{text} under {decimal:?}");
        }
    }
}
