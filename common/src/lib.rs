//! What Kith's master, workers and programs share: ids, metrics and their kernels, the node table,
//! the successor graph, the partitioners and the program traits. Nothing here does I/O.
//!
//! These modules serve Kith's own crates and may change in any release.

#[cfg(target_endian = "big")]
compile_error!("batches are little-endian, and are read in place");

#[doc(hidden)]
pub mod adjacency;
#[doc(hidden)]
pub mod algebra;
#[doc(hidden)]
pub mod attribute;
#[doc(hidden)]
pub mod batch;
#[doc(hidden)]
pub mod bits;
#[doc(hidden)]
pub mod columns;
#[doc(hidden)]
pub mod directory;
#[doc(hidden)]
pub mod filter;
#[doc(hidden)]
pub mod frame;
#[doc(hidden)]
pub mod geodesy;
#[doc(hidden)]
pub mod graph;
#[doc(hidden)]
pub mod ids;
#[doc(hidden)]
pub mod kdtree;
#[doc(hidden)]
pub mod kernel;
#[doc(hidden)]
pub mod lattice;
#[doc(hidden)]
pub mod partition;
#[doc(hidden)]
pub mod profile;
#[doc(hidden)]
pub mod program;
#[doc(hidden)]
pub mod projection;
#[doc(hidden)]
pub mod random;
#[doc(hidden)]
pub mod space;
#[doc(hidden)]
pub mod table;
#[doc(hidden)]
pub mod tour;
#[doc(hidden)]
pub mod wire;
