//! Inputs that are in the memory of a program that embeds Kith.

#![allow(missing_docs)]

use std::sync::Arc;

use super::array::{check_shape, npy};
use super::backing::Backing;
use super::error::{InputError, Origin};
use super::matrix::Matrix;

/// An array in C order, which is read where it lies.
#[derive(Clone)]
pub struct Array {
    pub bytes: Arc<dyn AsRef<[u8]> + Send + Sync>,
    /// Its type as NumPy writes it, such as `<f4`.
    pub descr: String,
    pub shape: [usize; 2],
}

/// A matrix in compressed sparse rows. Each array is one column.
#[derive(Clone)]
pub struct Sparse {
    pub columns: usize,
    pub indptr: Array,
    pub indices: Array,
    pub data: Array,
}

/// A column of a table. A number that is NaN is an empty cell.
pub enum Cells {
    Integers(Vec<i64>),
    Numbers(Vec<f64>),
    Texts(Vec<Option<String>>),
}

impl Array {
    pub(crate) fn matrix(self, origin: Origin) -> Result<Matrix, InputError> {
        let (element, [rows, width]) = (npy::element(&self.descr, &origin)?, self.shape);
        check_shape(&origin, rows as u64, width as u64)?;
        Ok(Matrix::packed(origin, Backing::Lent(self.bytes), element, rows, width))
    }
}
