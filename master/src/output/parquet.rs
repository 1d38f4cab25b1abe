//! A graph as a Parquet table of `source`, `target` and `distance`, one row group a window.

use std::fs::File;
use std::io;
use std::sync::Arc;

use parquet::basic::{Compression, Encoding};
use parquet::column::writer::ColumnWriter;
use parquet::data_type::{ByteArray, DoubleType, FloatType};
use parquet::errors::{ParquetError, Result};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use super::{Distances, KnnShape, Sink, Window};
use crate::input::{Id, Ids};

/// Ids that are looked up before they are handed to the encoder.
const BATCH: usize = 8192;

pub struct Parquet {
    writer: SerializedFileWriter<File>,
    columns: usize,
    ids: Arc<Ids>,
}

impl Parquet {
    pub fn new(file: File, shape: KnnShape, ids: Arc<Ids>) -> io::Result<Self> {
        let (id, note) = if ids.are_text() { ("binary", "(STRING)") } else { ("int64", "") };
        let distance = if shape.double { "double" } else { "float" };
        let schema = parse_message_type(&format!(
            "message graph {{ required {id} source {note}; required {id} target {note}; \
             required {distance} distance; }}"
        ))?;
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_dictionary_enabled(false)
            .set_encoding(Encoding::PLAIN)
            .set_column_compression("distance".into(), Compression::UNCOMPRESSED);
        let writer = SerializedFileWriter::new(file, schema.into(), properties.build().into());
        Ok(Self { writer: writer.map_err(io_error)?, columns: shape.columns(), ids })
    }

    fn write_group(&mut self, first_row: usize, window: &Window) -> Result<()> {
        let mut group = self.writer.next_row_group()?;
        let edges = 0..window.indices.len();
        let sources: Vec<_> = edges.map(|edge| (first_row + edge / self.columns) as u32).collect();
        let mut id_columns = [&sources, &window.indices].into_iter();
        while let Some(mut column) = group.next_column()? {
            match (id_columns.next(), &window.distances) {
                (Some(rows), _) => write_ids(column.untyped(), &self.ids, rows)?,
                (None, Distances::Single(values)) => {
                    column.typed::<FloatType>().write_batch(values, None, None)?;
                }
                (None, Distances::Double(values)) => {
                    column.typed::<DoubleType>().write_batch(values, None, None)?;
                }
            }
            column.close()?;
        }
        group.close().map(drop)
    }
}

fn write_ids(column: &mut ColumnWriter<'_>, ids: &Ids, rows: &[u32]) -> Result<()> {
    let (mut integers, mut texts) = (Vec::new(), Vec::new());
    for batch in rows.chunks(BATCH) {
        integers.clear();
        texts.clear();
        for &row in batch {
            match ids.get(row as usize) {
                Id::Integer(value) => integers.push(value),
                Id::Text(text) => texts.push(ByteArray::from(text)),
            }
        }
        match column {
            ColumnWriter::Int64ColumnWriter(out) => out.write_batch(&integers, None, None)?,
            ColumnWriter::ByteArrayColumnWriter(out) => out.write_batch(&texts, None, None)?,
            _ => unreachable!("the schema makes ids integers or text"),
        };
    }
    Ok(())
}

impl Sink for Parquet {
    fn write(&mut self, first_row: usize, window: &Window) -> io::Result<()> {
        self.write_group(first_row, window).map_err(io_error)
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.writer.close().map(drop).map_err(io_error)
    }
}

/// Unwraps the system's own error, such as a full disk.
fn io_error(error: ParquetError) -> io::Error {
    match error {
        ParquetError::External(cause) => cause.downcast().map_or_else(io::Error::other, |e| *e),
        other => other.into(),
    }
}
