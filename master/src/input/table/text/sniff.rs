//! Finds the delimiter of a text table.

use super::split::Splitter;
use crate::input::geometry;
use crate::input::table::number::is_number;
use crate::input::table::{Cell, Conventions};

/// The candidates. Where two do equally well the later wins, being rarer inside of values.
const DELIMITERS: [u8; 5] = *b" ,|;\t";
/// The rows that are looked at.
const ROWS: usize = 200;

/// The delimiter in a first line of the form `sep=;`, which Excel reads and some programs write.
pub fn declared_delimiter(text: &str) -> Option<u8> {
    let line = text.split(['\r', '\n']).next()?.trim_matches('"').as_bytes();
    let (key, rest) = line.split_at_checked(4)?;
    let (&delimiter, padding) = rest.split_first()?;
    let valid = key.eq_ignore_ascii_case(b"sep=") && padding.iter().all(|&byte| byte == delimiter);
    (valid && delimiter.is_ascii()).then_some(delimiter)
}

/// The delimiter that makes the most of a table out of `text`.
pub fn delimiter(text: &str, conventions: Conventions) -> u8 {
    // The spaces in a column of WKT are part of its values.
    let has_wkt = text.lines().take(ROWS).any(geometry::is_wkt);
    let splitter = |delimiter| Splitter { delimiter, comments: conventions.comments };
    // If tabs give all rows one length and spaces do not, the spaces are parts of names.
    let [by_tabs, by_spaces] = [b'\t', b' '].map(|delimiter| {
        let grid = splitter(delimiter).split(text, 1, ROWS, true).grid;
        grid.rows() > 0 && (0..grid.rows()).all(|row| grid.len(row) == grid.len(0).max(2))
    });
    let has_tabs = by_tabs && !by_spaces;
    let scored = DELIMITERS
        .into_iter()
        .skip((has_wkt || has_tabs).into())
        .filter_map(|delimiter| Some((score(text, splitter(delimiter))?, delimiter)));
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(b',', |best| best.1)
}

/// Rewards rows of one length, then cells that are numbers. `None` if rows are not split.
fn score(text: &str, splitter: Splitter) -> Option<f64> {
    let grid = splitter.split(text, 1, ROWS, true).grid;
    // Trailing spaces are not fields, where trailing commas may be.
    let length = |row| if splitter.delimiter == b' ' { grid.extent(row) } else { grid.len(row) };
    let mut lengths: Vec<_> = (0..grid.rows()).map(length).collect();
    let mut later = lengths.split_off(grid.rows() / 2);
    later.sort_unstable();
    let usual = *later.get(later.len() / 2).filter(|&&usual| usual > 1)?;

    let regular: Vec<_> = (0..grid.rows()).filter(|&row| length(row) == usual).collect();
    let cells = || regular.iter().flat_map(|&row| grid.cells(row)).filter(|&c| c != Cell::Empty);
    let share = |test: &dyn Fn(Cell<'_>) -> bool| {
        cells().filter(|&cell| test(cell)).count() as f64 / cells().count() as f64
    };
    // A cell that holds a rarer delimiter, or half a bracket, is likely the work of a wrong one.
    let rarer = DELIMITERS.rsplit(|&other| other == splitter.delimiter).next()?;
    let is_torn = |cell: Cell<'_>| {
        let text = cell.to_text();
        text.bytes().any(|byte| rarer.contains(&byte)) || text.contains('(') != text.contains(')')
    };
    let torn = share(&|cell| !is_number(cell) && is_torn(cell));
    Some(regular.len() as f64 / grid.rows() as f64 + 0.25 * share(&is_number) - 0.5 * torn)
}
