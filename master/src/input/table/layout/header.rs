//! Finds where a table starts below its title, and whether its first row names the columns.
//!
//! A row of data must never pass for a title or a header, since it would vanish without a word.
//! In doubt a row is therefore data, and whatever is wrong with it is reported with its line.

use super::Style;
use crate::input::table::grid::Grid;
use crate::input::table::number::{is_missing, is_number};
use crate::input::table::{Cell, Decimal, TableOptions};

/// The rows that are looked at.
const ROWS: usize = 200;

/// The first row of the table.
pub struct Start {
    pub row: usize,
    pub is_header: bool,
}

/// Finds the start in a grid of at least one row, or names an ambiguous row and says why it is.
pub fn find(
    grid: &Grid,
    options: &TableOptions,
    style: Style,
) -> Result<Start, (usize, &'static str)> {
    let sample = Sample::new(grid, style);
    let row = if options.skip_lines.is_some() { 0 } else { sample.below_title() };
    let is_header = match options.header {
        Some(given) => given,
        None => sample.is_header(row).ok_or((
            row,
            "this row could be numbered column names or data; pass --header yes or --header no",
        ))?,
    };
    Ok(Start { row, is_header })
}

struct Sample<'a> {
    grid: &'a Grid,
    style: Style,
    rows: usize,
    /// The columns that hold numbers in the later rows, which are surely data.
    numeric: Vec<usize>,
    /// The usual number of fields in the later rows.
    width: usize,
}

impl<'a> Sample<'a> {
    fn new(grid: &'a Grid, style: Style) -> Self {
        let rows = grid.rows().min(ROWS);
        let later = rows / 2..rows;
        let mut extents: Vec<_> = later.clone().map(|row| grid.extent(row)).collect();
        extents.sort_unstable();
        let holds_numbers = |&column: &usize| {
            let cells = later.clone().map(|row| grid.cell(row, column));
            let present: Vec<_> = cells.filter(|&cell| !is_missing(cell)).collect();
            let numbers = present.iter().filter(|&&cell| is_number(cell)).count();
            numbers > 0 && 2 * numbers >= present.len()
        };
        let numeric = (0..extents[extents.len() - 1]).filter(holds_numbers).collect();
        Self { grid, style, rows, numeric, width: extents[extents.len() / 2] }
    }

    fn filled(&self, row: usize) -> usize {
        self.grid.cells(row).filter(|&cell| cell != Cell::Empty).count()
    }

    /// How many numbers `row` has where the data has numbers.
    fn numbers(&self, row: usize) -> usize {
        self.numeric.iter().filter(|&&column| is_number(self.grid.cell(row, column))).count()
    }

    fn has_header_word(&self, row: usize) -> bool {
        let words = self.style.conventions.header_words;
        self.grid
            .cells(row)
            .any(|cell| words.contains(&cell.to_text().trim().to_lowercase().as_str()))
    }

    /// Whether `row` has a field for each column, as a header has and a sentence seldom does.
    fn spans_table(&self, row: usize) -> bool {
        let last = self.rows - 1;
        let fits = self.style.delimiter.is_none() || self.grid.extent(row) <= self.grid.len(last);
        fits && self.grid.extent(row) >= self.width && 2 * self.filled(row) >= self.width
    }

    fn below_title(&self) -> usize {
        let is_data = |&row: &usize| {
            self.numbers(row) > 0 && 2 * self.numbers(row) >= self.numeric.len() && {
                self.filled(row) > 1 || self.width == 1 || self.grid.len(row) >= self.width
            }
        };
        let data = (0..self.rows).find(is_data).unwrap_or(self.rows);
        // A row that looks like data may be a title with a year in it, if a known header follows.
        let is_known = |&row: &usize| {
            self.spans_table(row) && self.numbers(row) == 0 && self.has_header_word(row)
        };
        let reach = if self.numeric.is_empty() { 0 } else { self.rows.min(data + 3) };
        let titles_only = |end: usize| (data..end).all(|row| self.numbers(row) < self.width);
        if let Some(row) = (0..data.max(reach)).find(is_known).filter(|&row| titles_only(row)) {
            return row;
        }
        let spanning: Vec<_> = (0..data).filter(|&row| self.spans_table(row)).collect();
        let fullest = spanning.iter().map(|&row| self.filled(row)).max().unwrap_or(0);
        // A pandas header lacks the name of the index, and is still a header.
        let is_full = |row: usize| {
            self.filled(row) + usize::from(self.grid.cell(row, 0) == Cell::Empty) >= fullest
        };
        let candidates: Vec<_> = spanning.into_iter().filter(|&row| is_full(row)).collect();
        let touches_next = |&&row: &&usize| {
            row + 1 < self.rows
                && self.grid.position(row).advanced(1) == self.grid.position(row + 1)
        };
        if let Some(&row) = candidates.iter().find(touches_next).or(candidates.last()) {
            return row;
        }
        // Without a header, only what is plainly prose is a title. Anything else is more likely
        // a header that does not fit its rows, which the check of their width will report.
        let is_prose = |row: usize| {
            let first = self.grid.cell(row, 0).to_text();
            first.starts_with(['#', '%'])
                || (self.filled(row) == 1 && (self.width > 2 || first.contains(' ')))
        };
        (0..data).find(|&row| !is_prose(row)).unwrap_or(data.min(self.rows - 1))
    }

    /// `None` if it cannot be told.
    fn is_header(&self, row: usize) -> Option<bool> {
        if self.numeric.is_empty() {
            // Only the words can tell, where a command takes tables of nothing but names.
            return Some(self.has_header_word(row) || !self.style.conventions.comments);
        }
        if self.numbers(row) == 0 {
            return Some(self.numeric.iter().any(|&at| !is_missing(self.grid.cell(row, at))));
        }
        let is_word = |&column: &usize| !is_number(self.grid.cell(row, column));
        let named_id = self.grid.cell(row, 0).to_text().eq_ignore_ascii_case("id");
        if named_id || (self.has_header_word(row) && self.numeric.iter().any(is_word)) {
            return Some(true);
        }
        self.numbers_the_columns(row)
    }

    /// Whether `row` is like the `0,1,2` that pandas puts above a bare array, or a run of years.
    fn numbers_the_columns(&self, row: usize) -> Option<bool> {
        let whole = |row, column| self.grid.cell(row, column).to_text().parse::<i32>().ok();
        let labelled = !is_number(self.grid.cell(row, 0));
        let columns = usize::from(labelled)..self.grid.extent(row);
        let run: Vec<_> = columns.clone().map_while(|column| whole(row, column)).collect();
        let counts = run.len() > 1 - usize::from(labelled)
            && matches!(run[0], 0 | 1800..2200)
            && run.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1]))
            && columns.skip(run.len()).all(|column| !is_number(self.grid.cell(row, column)));
        if !counts || self.style.delimiter == Some(b' ') || self.style.conventions.comments {
            return Some(false);
        }
        let below =
            || (row + 1..self.rows).flat_map(|row| self.grid.cells(row).skip(labelled.into()));
        let fractions = below().any(|cell| Decimal::shown_by(&cell.to_text()).is_some());
        match (self.grid.cell(row, 0), run.len(), fractions) {
            (Cell::Empty, ..) | (_, 3.., true) => Some(true),
            (_, ..=2, false) => Some(false),
            _ => None,
        }
    }
}
