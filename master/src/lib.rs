//! Kith builds neighbour graphs and analyses them, on one machine or on a cluster.
//!
//! This crate is the master: the command line, the file formats, the barrier, recovery, and the
//! launching of workers. Data flows one way: `input`, a job such as `knn`, `engine`, `output`.

mod cli;
mod cluster;
mod engine;
mod error;
mod input;
mod job;
mod knn;
mod output;
mod progress;
mod report;

pub use cli::main;
