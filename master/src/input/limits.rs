//! Bounds on input, each checked before memory is set aside for what it bounds.

/// Rows of points: the `indices` of a graph are 32-bit signed integers.
pub const ROWS: usize = i32::MAX as usize;
/// Values in a vector, and columns in a table.
pub const WIDTH: usize = 1 << 17;
/// Bytes in one row of a text table, or in one GeoJSON feature.
pub const ROW_BYTES: usize = 8 << 20;
/// Bytes in a part of a workbook other than a sheet, such as the text that its cells share.
pub const WORKBOOK_PART_BYTES: u64 = 96 << 20;
/// Bytes in all text ids together.
pub const ID_BYTES: usize = u32::MAX as usize;
/// Nodes that a Matrix Market file may claim beyond those that its entries could name.
pub const UNLISTED_NODES: u64 = 1 << 26;

/// A matrix may claim any number of empty rows, each of which costs memory.
pub(super) fn check_rows(
    origin: &super::Origin,
    rows: usize,
    entries: u64,
) -> Result<(), super::InputError> {
    match UNLISTED_NODES {
        limit if rows as u64 > limit + 2 * entries => {
            Err(origin.invalid(format!("it claims {rows} rows, of which over {limit} are empty")))
        }
        _ => Ok(()),
    }
}
