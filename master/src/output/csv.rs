//! A graph as delimited text: ids exactly as they came, distances in their shortest exact form.

use std::io::{self, Write};
use std::sync::Arc;

use rayon::prelude::*;

use super::{Distances, KnnShape, Sink, Window};
use crate::input::{Id, Ids};

/// Edges that one thread formats at a time.
const PIECE_EDGES: usize = 16 << 10;

pub struct Csv<W> {
    out: W,
    delimiter: u8,
    columns: usize,
    ids: Arc<Ids>,
    /// One buffer for each piece in flight, kept for the next window.
    pieces: Vec<Vec<u8>>,
}

impl<W: Write> Csv<W> {
    pub fn new(mut out: W, delimiter: u8, shape: KnnShape, ids: Arc<Ids>) -> io::Result<Self> {
        writeln!(out, "source{0}target{0}distance", char::from(delimiter))?;
        let pieces = vec![Vec::new(); (2 * rayon::current_num_threads()).min(16)];
        Ok(Self { out, delimiter, columns: shape.columns(), ids, pieces })
    }

    fn write_edges<T: zmij::Float + Copy + Sync>(
        &mut self,
        first_row: usize,
        indices: &[u32],
        distances: &[T],
    ) -> io::Result<()> {
        let (ids, delimiter, columns) = (&*self.ids, self.delimiter, self.columns);
        let piece_edges = PIECE_EDGES.next_multiple_of(columns);
        let format = |text: &mut Vec<u8>, first_edge: usize| {
            let (mut source, mut number) = (Vec::new(), zmij::Buffer::new());
            text.clear();
            for start in (first_edge..indices.len().min(first_edge + piece_edges)).step_by(columns)
            {
                source.clear();
                push_id(&mut source, ids.get(first_row + start / columns), delimiter);
                for edge in start..start + columns {
                    text.extend_from_slice(&source);
                    push_id(text, ids.get(indices[edge] as usize), delimiter);
                    text.extend_from_slice(number.format(distances[edge]).as_bytes());
                    text.push(b'\n');
                }
            }
        };
        for first_edge in (0..indices.len()).step_by(piece_edges * self.pieces.len()) {
            let pieces = self.pieces.par_iter_mut().enumerate();
            pieces.for_each(|(piece, text)| format(text, first_edge + piece * piece_edges));
            self.pieces.iter().try_for_each(|text| self.out.write_all(text))?;
        }
        Ok(())
    }
}

impl<W: Write + Send> Sink for Csv<W> {
    fn write(&mut self, first_row: usize, window: &Window) -> io::Result<()> {
        match &window.distances {
            Distances::Single(values) => self.write_edges(first_row, &window.indices, values),
            Distances::Double(values) => self.write_edges(first_row, &window.indices, values),
        }
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.out.flush()
    }
}

/// Appends a field and its delimiter, in quotes wherever a reader would otherwise change it.
#[inline]
fn push_id(out: &mut Vec<u8>, id: Id<'_>, delimiter: u8) {
    let special = |byte| matches!(byte, b'"' | b'\n' | b'\r') || byte == delimiter;
    let needs_quotes = |text: &str| {
        text.bytes().any(special) || text.trim() != text || text.starts_with(['#', '%'])
    };
    match id {
        Id::Integer(value) => out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes()),
        Id::Text(text) if needs_quotes(text) => {
            out.push(b'"');
            out.extend_from_slice(text.replace('"', "\"\"").as_bytes());
            out.push(b'"');
        }
        Id::Text(text) => out.extend_from_slice(text.as_bytes()),
    }
    out.push(delimiter);
}
