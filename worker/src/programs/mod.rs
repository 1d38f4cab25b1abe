//! The built-in programs. They see `kith-common` alone, and nothing of sockets or workers.

pub mod knn;

use crate::Registry;

pub(crate) fn register(registry: Registry) -> Registry {
    registry
        .with_partition_program::<knn::tree::Tree<4>>()
        .with_partition_program::<knn::tree::Tree<8>>()
        .with_partition_program::<knn::cells::Cells>()
        .with_partition_program::<knn::descent::Descent<f32>>()
        .with_partition_program::<knn::descent::Descent<f64>>()
        .with_partition_program::<knn::successors::Successors<f32>>()
        .with_partition_program::<knn::successors::Successors<f64>>()
}
