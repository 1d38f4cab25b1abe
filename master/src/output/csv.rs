//! A table as delimited text: ids exactly as they came, numbers in their shortest exact form.

use std::io::{self, Write};

use rayon::prelude::*;

use super::table::{Column, Schema, Sink, Values};
use crate::input::{Id, Ids};

/// Rows that one thread formats at a time.
const PIECE_ROWS: usize = 16 << 10;

pub struct Csv<W> {
    out: W,
    delimiter: u8,
    schema: Schema,
    /// One buffer for each piece in flight, kept for the next rows.
    pieces: Vec<Vec<u8>>,
}

impl<W: Write> Csv<W> {
    pub fn new(mut out: W, delimiter: u8, schema: Schema) -> io::Result<Self> {
        let mut header = Vec::new();
        for (name, _) in &schema.columns {
            push_text(&mut header, name, delimiter);
            header.push(delimiter);
        }
        end_row(&mut header);
        out.write_all(&header)?;
        let pieces = vec![Vec::new(); (2 * rayon::current_num_threads()).min(16)];
        Ok(Self { out, delimiter, schema, pieces })
    }
}

impl<W: Write + Send> Sink for Csv<W> {
    fn write(&mut self, columns: &[Column], rows: usize) -> io::Result<()> {
        let (schema, delimiter) = (&self.schema, self.delimiter);
        let format = |text: &mut Vec<u8>, first: usize| {
            text.clear();
            for row in first..rows.min(first + PIECE_ROWS) {
                for (at, column) in columns.iter().enumerate() {
                    if column.has(row) {
                        push_cell(text, &column.values, row, schema.ids_of(at), delimiter);
                    }
                    text.push(delimiter);
                }
                end_row(text);
            }
        };
        for first in (0..rows).step_by(PIECE_ROWS * self.pieces.len()) {
            let pieces = self.pieces.par_iter_mut().enumerate();
            pieces.for_each(|(piece, text)| format(text, first + piece * PIECE_ROWS));
            self.pieces.iter().try_for_each(|text| self.out.write_all(text))?;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.out.flush()
    }
}

/// Puts a line end in place of the last delimiter.
#[inline]
fn end_row(out: &mut Vec<u8>) {
    out.pop();
    out.push(b'\n');
}

#[inline]
fn push_cell(out: &mut Vec<u8>, values: &Values, row: usize, ids: &Ids, delimiter: u8) {
    let (mut integer, mut float) = (itoa::Buffer::new(), zmij::Buffer::new());
    let plain = match values {
        Values::Ids(nodes) => match ids.get(nodes[row] as usize) {
            Id::Integer(value) => integer.format(value),
            Id::Text(text) => return push_text(out, text, delimiter),
        },
        Values::Integers(values) => integer.format(values[row]),
        Values::Singles(values) => float.format(values[row]),
        Values::Doubles(values) => float.format(values[row]),
        Values::Texts(values) => return push_text(out, &values[row], delimiter),
        Values::Truths(values) if values[row] => "true",
        Values::Truths(_) => "false",
    };
    out.extend_from_slice(plain.as_bytes());
}

/// Appends a field, in quotes wherever a reader would otherwise change it.
fn push_text(out: &mut Vec<u8>, text: &str, delimiter: u8) {
    let special = |byte| matches!(byte, b'"' | b'\n' | b'\r') || byte == delimiter;
    if text.bytes().any(special) || text.trim() != text || text.starts_with(['#', '%']) {
        out.push(b'"');
        out.extend_from_slice(text.replace('"', "\"\"").as_bytes());
        out.push(b'"');
    } else {
        out.extend_from_slice(text.as_bytes());
    }
}
