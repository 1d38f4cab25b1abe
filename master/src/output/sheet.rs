//! A table of text, written row by row.

use std::path::Path;
use std::sync::Arc;

use super::{Column, ColumnType, OutputError, TableWriter, Target, Values};

/// Rows that are gathered before they are written.
const ROWS: usize = 1 << 15;

pub struct Sheet {
    writer: TableWriter,
    columns: Vec<Vec<String>>,
}

impl Sheet {
    pub fn create(path: &Path, header: &[&str]) -> Result<Self, OutputError> {
        let names: Vec<_> = header.iter().map(|&name| (name.into(), ColumnType::Text)).collect();
        let writer = TableWriter::create(&Target::new(path, &[])?, &names, Arc::default())?;
        Ok(Self { writer, columns: vec![Vec::new(); header.len()] })
    }

    pub fn row(&mut self, cells: &[impl AsRef<str>]) -> Result<(), OutputError> {
        for (column, cell) in self.columns.iter_mut().zip(cells) {
            column.push(cell.as_ref().into());
        }
        if self.columns[0].len() < ROWS { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> Result<(), OutputError> {
        let take = |cells| Column::from(Values::Texts(std::mem::take(cells)));
        self.writer.write(&self.columns.iter_mut().map(take).collect::<Vec<_>>())
    }

    pub fn finish(mut self) -> Result<(), OutputError> {
        self.flush()?;
        self.writer.finish()
    }
}
