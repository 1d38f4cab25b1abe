//! Formats that hold a bare matrix, which is read where it lies.

pub mod npy;
pub mod npz;
pub mod vecs;

use super::error::{InputError, Origin};
use super::limits;

/// Refuses a shape that is past the limits.
pub fn check_shape(origin: &Origin, rows: u64, width: u64) -> Result<(), InputError> {
    if rows > limits::ROWS as u64 {
        return Err(origin.invalid(format!("it has more than the limit of {} rows", limits::ROWS)));
    }
    if width > limits::WIDTH as u64 || (width == 0 && rows > 0) {
        let limit = limits::WIDTH;
        return Err(origin.invalid(format!("a row has {width} values, and may have 1 to {limit}")));
    }
    Ok(())
}
