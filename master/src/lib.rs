//! Kith.

mod input;
mod output;
