//! Kith's worker: the superstep runtime, the exchange with peers, and the built-in programs.

#[doc(hidden)]
pub mod link;
#[doc(hidden)]
pub mod net;
#[doc(hidden)]
pub mod programs;
mod registry;
#[doc(hidden)]
pub mod runtime;

#[doc(hidden)]
pub use registry::Entry;
pub use registry::Registry;
