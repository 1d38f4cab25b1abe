//! Reads users' files. `docs/formats.md` describes what is accepted.
//!
//! A [`source::Source`] undoes compression and recognises the format. Arrays become a [`Matrix`]
//! directly. Every other format is a [`table::Table`], from which `points` and `graph` pick
//! their columns.

mod array;
mod element;
mod error;
mod geometry;
mod graph;
mod hosts;
mod ids;
mod limits;
mod matrix;
mod matrix_market;
mod points;
mod source;
mod store;
pub(crate) mod table;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use error::InputError;
pub(crate) use graph::{EdgeBlock, Edges, Graph, GraphOptions, read_graph, read_vertex_table};
pub(crate) use hosts::{Host, read_hosts};
pub(crate) use ids::{Id, Ids};
pub(crate) use matrix::Matrix;
pub(crate) use points::{Kind, PointOptions, Points, read_points};
