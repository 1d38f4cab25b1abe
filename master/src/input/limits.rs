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
