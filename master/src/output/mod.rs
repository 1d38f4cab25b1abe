//! Writes results. A file appears whole or not at all.
//!
//! Each format is one file here, with a [`Sink`] that takes a kNN graph window by window.

mod csv;
mod draft;
mod error;
mod npz;
mod parquet;
mod sheet;
mod target;
#[cfg(test)]
mod tests;
mod xlsx;

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use crate::input::Ids;
use draft::Draft;
pub(crate) use error::OutputError;
pub(crate) use sheet::Sheet;
use target::Format;
pub(crate) use target::Target;

/// The size and type of a kNN graph.
#[derive(Clone, Copy, Debug)]
pub struct KnnShape {
    /// Rows of the matrix.
    pub rows: usize,
    /// Neighbours of each row, without the row itself.
    pub k: usize,
    /// Whether distances are `f64` rather than `f32`.
    pub double: bool,
    /// Whether each row is written as its own first neighbour.
    pub include_self: bool,
}

impl KnnShape {
    /// Neighbours written for each row.
    fn columns(self) -> usize {
        self.k + usize::from(self.include_self)
    }
}

/// The neighbours of consecutive rows: k for each, nearest first, never the row itself.
#[derive(Debug)]
pub struct Window {
    /// Rows of the matrix.
    pub indices: Vec<u32>,
    /// The distance to each of `indices`.
    pub distances: Distances,
}

/// Distances, in the type that [`KnnShape::double`] names.
#[derive(Debug)]
pub enum Distances {
    Single(Vec<f32>),
    Double(Vec<f64>),
}

/// A format's encoder.
trait Sink: Send {
    /// Takes [`KnnShape::columns`] neighbours, at least one, for each row from `first_row` on.
    fn write(&mut self, first_row: usize, window: &Window) -> io::Result<()>;
    fn finish(self: Box<Self>) -> io::Result<()>;
}

/// Writes a kNN graph. Dropping it before [`finish`](Self::finish) leaves no file.
pub struct KnnWriter {
    target: Target,
    shape: KnnShape,
    written: usize,
    sink: Box<dyn Sink>,
    /// `None` for standard output.
    draft: Option<Draft>,
}

impl KnnWriter {
    /// Starts the file.
    pub fn create(target: &Target, shape: KnnShape, ids: Arc<Ids>) -> Result<Self, OutputError> {
        let start = || -> io::Result<(Box<dyn Sink>, _)> {
            let Some(path) = &target.path else {
                return Ok((Box::new(csv::Csv::new(io::stdout(), b',', shape, ids)?), None));
            };
            let draft = Draft::new(path)?;
            let file = draft.file()?;
            let sink: Box<dyn Sink> = match target.format {
                Format::Csv => Box::new(csv::Csv::new(file, b',', shape, ids)?),
                Format::Tsv => Box::new(csv::Csv::new(file, b'\t', shape, ids)?),
                Format::Xlsx => Box::new(xlsx::Xlsx::new(file, shape, ids)?),
                Format::Npz => Box::new(npz::Npz::new(file, shape, ids)?),
                Format::Parquet => Box::new(parquet::Parquet::new(file, shape, ids)?),
            };
            Ok((sink, Some(draft)))
        };
        let (sink, draft) = start().map_err(|cause| target.failed(cause))?;
        Ok(Self { target: target.clone(), shape, written: 0, sink, draft })
    }

    /// Writes the rows that follow those written so far.
    pub fn write(&mut self, window: &Window) -> Result<(), OutputError> {
        let (count, double) = match &window.distances {
            Distances::Single(values) => (values.len(), false),
            Distances::Double(values) => (values.len(), true),
        };
        let whole_rows = count == window.indices.len() && count.is_multiple_of(self.shape.k);
        assert!(whole_rows && double == self.shape.double, "a window must fit the graph's shape");
        match count {
            0 => Ok(()),
            _ => self.write_rows(count / self.shape.k, window),
        }
    }

    fn write_rows(&mut self, rows: usize, window: &Window) -> Result<(), OutputError> {
        let (first, k) = (self.written, self.shape.k);
        self.written += rows;
        let result = if self.shape.include_self {
            let indices = prefixed(&window.indices, k, rows, |row| (first + row) as u32);
            let distances = match &window.distances {
                Distances::Single(values) => Distances::Single(prefixed(values, k, rows, |_| 0.0)),
                Distances::Double(values) => Distances::Double(prefixed(values, k, rows, |_| 0.0)),
            };
            self.sink.write(first, &Window { indices, distances })
        } else {
            self.sink.write(first, window)
        };
        result.map_err(|cause| self.target.failed(cause))
    }

    /// Completes the file and gives it its name.
    pub fn finish(mut self) -> Result<(), OutputError> {
        let KnnShape { rows, k, double, include_self } = self.shape;
        // Windows of no neighbours cannot say how many rows they stand for.
        if k == 0 && include_self {
            let distances =
                if double { Distances::Double(Vec::new()) } else { Distances::Single(Vec::new()) };
            self.write_rows(rows, &Window { indices: Vec::new(), distances })?;
        }
        assert!(k == 0 || self.written == rows, "{} of {rows} rows were written", self.written);
        let published = self.sink.finish().and_then(|()| self.draft.map_or(Ok(()), Draft::publish));
        published.map_err(|cause| self.target.failed(cause))
    }
}

/// Puts `first(row)` before each row's `k` values.
fn prefixed<T: Copy>(values: &[T], k: usize, rows: usize, first: impl Fn(usize) -> T) -> Vec<T> {
    let mut out = Vec::with_capacity(values.len() + rows);
    for row in 0..rows {
        out.push(first(row));
        out.extend_from_slice(&values[row * k..][..k]);
    }
    out
}

/// Writes a small file in one step.
pub fn write_whole(path: &Path, bytes: &[u8]) -> Result<(), OutputError> {
    let write = || {
        // A pipe or a device, such as /dev/stdout, must be written to and not replaced.
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return std::fs::write(path, bytes);
        }
        let draft = Draft::new(path)?;
        draft.file()?.write_all(bytes)?;
        draft.publish()
    };
    write().map_err(|cause| OutputError::Unwritable { file: path.display().to_string(), cause })
}
