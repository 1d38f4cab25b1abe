//! A graph as an Excel workbook. An id is always a text cell, so that a spreadsheet neither runs
//! it as a formula nor rounds it. What does not fit one sheet goes on in the next.

use std::fs::File;
use std::io;
use std::sync::Arc;

use rust_xlsxwriter::{Workbook, XlsxError};

use super::{Distances, KnnShape, Sink, Window};
use crate::input::Ids;

/// The rows of a sheet, less its header.
const SHEET_EDGES: usize = (1 << 20) - 1;

pub struct Xlsx {
    file: File,
    workbook: Workbook,
    columns: usize,
    ids: Arc<Ids>,
}

impl Xlsx {
    pub fn new(file: File, shape: KnnShape, ids: Arc<Ids>) -> io::Result<Self> {
        let mut workbook = Workbook::new();
        let sheets = (shape.rows * shape.columns()).div_ceil(SHEET_EDGES).max(1);
        (1..=sheets).try_for_each(|sheet| add_sheet(&mut workbook, sheet)).map_err(io_error)?;
        Ok(Self { file, workbook, columns: shape.columns(), ids })
    }

    fn write_edge(&mut self, edge: usize, target: u32, distance: f64) -> Result<(), XlsxError> {
        let sheet = self.workbook.worksheet_from_index(edge / SHEET_EDGES)?;
        let row = (edge % SHEET_EDGES + 1) as u32;
        sheet.write_string(row, 0, self.ids.get(edge / self.columns).to_string())?;
        sheet.write_string(row, 1, self.ids.get(target as usize).to_string())?;
        sheet.write_number(row, 2, distance).map(drop)
    }
}

fn add_sheet(workbook: &mut Workbook, number: usize) -> Result<(), XlsxError> {
    let sheet = workbook.add_worksheet_with_constant_memory()?;
    sheet.set_name(if number == 1 { "edges".into() } else { format!("edges {number}") })?;
    sheet.set_freeze_panes(1, 0)?.set_column_range_width(0, 2, 20)?;
    sheet.write_row(0, 0, ["source", "target", "distance"]).map(drop)
}

impl Sink for Xlsx {
    fn write(&mut self, first_row: usize, window: &Window) -> io::Result<()> {
        for (at, &target) in window.indices.iter().enumerate() {
            let distance = match &window.distances {
                Distances::Double(values) => values[at],
                // Through its digits, so that 0.1 does not show as 0.10000000149.
                Distances::Single(values) => {
                    zmij::Buffer::new().format(values[at]).parse().unwrap_or(values[at].into())
                }
            };
            self.write_edge(first_row * self.columns + at, target, distance).map_err(io_error)?;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.workbook.save_to_writer(&self.file).map_err(io_error)
    }
}

fn io_error(error: XlsxError) -> io::Error {
    match error {
        XlsxError::IoError(cause) => cause,
        XlsxError::MaxStringLengthExceeded => io::Error::new(
            io::ErrorKind::InvalidInput,
            "an id is longer than the 32,767 characters of a cell; write CSV or Parquet",
        ),
        other => io::Error::other(other),
    }
}
