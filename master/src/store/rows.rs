//! Rows as a store keeps them: the values as they were read, end to end.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::buffers;
use crate::error::Result;
use crate::input::{Backing, Data, Items, Matrix, Origin, Profiles};

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Shape {
    Dense { rows: usize, width: usize, single: bool },
    Sparse { starts: Vec<u64>, items: Items },
}

impl Shape {
    pub fn empty_like(data: &Data) -> Self {
        match data {
            Data::Dense(matrix) => {
                Self::Dense { rows: 0, width: matrix.width(), single: matrix.fits_f32() }
            }
            Data::Sparse(profiles) => {
                Self::Sparse { starts: vec![0], items: profiles.items.clone() }
            }
        }
    }

    /// No rows, of the same kind.
    pub fn emptied(&self) -> Self {
        match self {
            &Self::Dense { width, single, .. } => Self::Dense { rows: 0, width, single },
            Self::Sparse { items, .. } => Self::Sparse { starts: vec![0], items: items.clone() },
        }
    }

    /// The bytes before a row.
    pub fn offset(&self, row: usize) -> u64 {
        match self {
            &Self::Dense { width, single, .. } => {
                (row as u64).saturating_mul(width as u64).saturating_mul(if single { 4 } else { 8 })
            }
            Self::Sparse { starts, .. } => {
                starts.get(row).map_or(u64::MAX, |it| it.saturating_mul(8))
            }
        }
    }

    /// Adds some rows of the shape that this was [emptied](Self::emptied) from.
    pub fn carry(&mut self, old: &Self, carried: Range<usize>) {
        match (self, old) {
            (Self::Sparse { starts, .. }, Self::Sparse { starts: old, .. }) => {
                let before = starts[starts.len() - 1];
                starts.extend(
                    carried.clone().map(|row| before + (old[row + 1] - old[carried.start])),
                );
            }
            (Self::Dense { rows, .. }, _) => *rows += carried.len(),
            _ => unreachable!("both are of one kind"),
        }
    }

    pub fn rows(&self) -> usize {
        match self {
            Self::Dense { rows, .. } => *rows,
            Self::Sparse { starts, .. } => starts.len().saturating_sub(1),
        }
    }

    pub fn width(&self) -> usize {
        match self {
            Self::Dense { width, .. } => *width,
            Self::Sparse { items, .. } => items.count(),
        }
    }

    /// Has profiles number their items as these do, and adds the items that are new.
    pub fn take_items(&mut self, data: &mut Data) -> Result<()> {
        if let (Self::Sparse { items, .. }, Data::Sparse(profiles)) = (self, data) {
            profiles.adopt(items)?;
        }
        Ok(())
    }

    /// Adds some rows of the same kind, and hands their bytes to `write`.
    pub fn append(
        &mut self,
        data: &Data,
        rows: Range<usize>,
        write: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let (mut singles, mut doubles, mut ratings) = (Vec::new(), Vec::new(), Vec::new());
        for block in data.blocks(rows, buffers::size(1 << 19, 128)) {
            match (&mut *self, data) {
                (Self::Dense { rows, single, .. }, Data::Dense(matrix)) => {
                    *rows += block.len();
                    if *single {
                        matrix.read_f32(block, &mut singles)?;
                        write(bytemuck::cast_slice(&singles))?;
                    } else {
                        matrix.read_f64(block, &mut doubles)?;
                        write(bytemuck::cast_slice(&doubles))?;
                    }
                }
                (Self::Sparse { starts, .. }, Data::Sparse(profiles)) => {
                    let before = starts[starts.len() - 1];
                    starts.extend(
                        block
                            .clone()
                            .map(|row| before + profiles.span(block.start, row).end as u64),
                    );
                    profiles.read(block, &mut ratings)?;
                    write(bytemuck::cast_slice(&ratings))?;
                }
                _ => unreachable!("rows are checked against the store when they are handed in"),
            }
        }
        Ok(())
    }

    /// The rows that were appended, given their bytes.
    pub fn open(&self, origin: Origin, backing: Backing) -> Result<Data> {
        let rises = !matches!(self, Self::Sparse { starts, .. } if !starts.is_sorted());
        if !rises || self.offset(self.rows()) != backing.len() {
            return Err(origin.damaged("its rows do not have the size that is noted").into());
        }
        Ok(match self.clone() {
            Self::Dense { rows, width, single } => {
                Data::Dense(Matrix::of_floats(origin, backing, single, rows, width))
            }
            Self::Sparse { starts, items } => {
                Data::Sparse(Profiles::new(origin, backing, starts, items))
            }
        })
    }
}
