//! Rows of numbers that are read on demand, so that the master never holds a large input.

use std::ops::Range;

use super::backing::Backing;
use super::element::{Element, Float, Scalar, all_finite};
use super::error::{InputError, Origin, Position};

/// A row-major matrix in a [`Backing`]. Places are rows of latitude and longitude, in degrees.
#[derive(Debug)]
pub struct Matrix {
    pub(super) origin: Origin,
    pub(super) backing: Backing,
    /// The offset of the first row.
    pub(super) start: u64,
    /// Bytes that must stand before every row, as the length does in `.fvecs`.
    pub(super) row_prefix: Vec<u8>,
    pub(super) element: Element,
    pub(super) rows: usize,
    pub(super) width: usize,
}

impl Matrix {
    /// A matrix that fills `store` with nothing but its values.
    pub(super) fn packed(
        origin: Origin,
        backing: Backing,
        element: Element,
        rows: usize,
        width: usize,
    ) -> Self {
        Self { origin, backing, start: 0, row_prefix: Vec::new(), element, rows, width }
    }

    /// A matrix of `f32` if `single`, and else of `f64`, that fills `store`.
    pub fn of_floats(
        origin: Origin,
        backing: Backing,
        single: bool,
        rows: usize,
        width: usize,
    ) -> Self {
        Self::packed(
            origin,
            backing,
            Element::native(if single { Scalar::F32 } else { Scalar::F64 }),
            rows,
            width,
        )
    }

    /// All rows of a matrix of places.
    pub fn places(&self) -> Result<Vec<[f64; 2]>, InputError> {
        let mut values = Vec::new();
        self.read_f64(0..self.rows, &mut values)?;
        Ok(values.as_chunks().0.to_vec())
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Values in a row.
    pub fn width(&self) -> usize {
        self.width
    }

    /// Whether the source's type converts to `f32` without loss.
    pub fn fits_f32(&self) -> bool {
        self.element.fits_f32()
    }

    /// Replaces `out` with `rows`. Every value is finite.
    pub fn read_f32(&self, rows: Range<usize>, out: &mut Vec<f32>) -> Result<(), InputError> {
        self.read_finite(rows, out)
    }

    /// Replaces `out` with `rows`. Every value is finite.
    pub fn read_f64(&self, rows: Range<usize>, out: &mut Vec<f64>) -> Result<(), InputError> {
        self.read_finite(rows, out)
    }

    fn read_finite<T: Float>(
        &self,
        rows: Range<usize>,
        out: &mut Vec<T>,
    ) -> Result<(), InputError> {
        self.read(rows.clone(), out)?;
        if all_finite(out) {
            return Ok(());
        }
        let index = out.iter().take_while(|value| value.finite()).count();
        let (row, column) = (rows.start + index / self.width, index % self.width);
        let mut stored = Vec::<f64>::new();
        self.read(row..row + 1, &mut stored)?;
        let problem = match stored[column] {
            value if value.is_finite() => {
                format!("{value:e} is too large for a 32-bit float; scale the data down")
            }
            value => format!("column {column} is {value}; mend the row, or pass --skip-invalid"),
        };
        Err(self.origin.invalid_at(Position::Row(row as u64), problem))
    }

    /// Replaces `out` with `rows` as they are stored, finite or not.
    pub(super) fn read<T: Float>(
        &self,
        rows: Range<usize>,
        out: &mut Vec<T>,
    ) -> Result<(), InputError> {
        assert!(rows.end <= self.rows, "rows {rows:?} of a matrix of {}", self.rows);
        let stride = self.row_prefix.len() + self.width * self.element.size();
        let fill = |row: usize, bytes: &mut [u8]| {
            let offset = self.start + row as u64 * stride as u64;
            self.backing.read_at(offset, bytes).map_err(|cause| self.origin.unreadable(cause))
        };
        if self.element == Element::native(T::SCALAR) && self.row_prefix.is_empty() {
            out.resize(rows.len() * self.width, T::zeroed());
            return fill(rows.start, bytemuck::cast_slice_mut(out));
        }
        out.clear();
        out.reserve(rows.len() * self.width);
        // Small steps keep the stored bytes in the cache until they are converted.
        let step = ((128 << 10) / stride.max(1)).max(1);
        let mut bytes = Vec::new();
        for first in rows.clone().step_by(step) {
            bytes.resize(step.min(rows.end - first) * stride, 0);
            fill(first, &mut bytes)?;
            if self.row_prefix.is_empty() {
                self.element.decode(&bytes, out);
                continue;
            }
            for (row, stored) in (first as u64..).zip(bytes.chunks(stride)) {
                let values = stored.strip_prefix(&self.row_prefix[..]).ok_or_else(|| {
                    let problem =
                        format!("its length is not {}, as the first row's is", self.width);
                    self.origin.invalid_at(Position::Row(row), problem)
                })?;
                self.element.decode(values, out);
            }
        }
        Ok(())
    }
}
