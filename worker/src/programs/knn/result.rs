//! How the master reads a kNN graph: a window of input rows at a time, from every partition.

use std::ops::Range;

use bytes::Bytes;
use kith_common::graph::Edge;
use kith_common::ids::{Local, Row};
use kith_common::program::{Fault, Result};
use kith_common::space::{Metric, Scalar, is_zero};
use kith_common::table::NodeTable;
use kith_common::wire;
use serde::{Deserialize, Serialize};

use super::Task;

/// The rows whose neighbours are wanted.
pub type Request = Range<u32>;

/// Stands for a neighbour that has not been found yet, in the graph of a paused job.
pub const MISSING: u32 = u32::MAX;

/// Distances are f64 for places, and f32 for all else.
pub fn distance_bytes(task: &Task) -> usize {
    if task.space.metric == Metric::Geodesic { 8 } else { 4 }
}

/// One node of a partition's answer, as little-endian bytes.
pub struct Entry<'a> {
    pub row: u32,
    pub neighbours: &'a [u8],
    pub distances: &'a [u8],
}

impl<'a> Entry<'a> {
    /// Each neighbour's row, and its distance as text.
    pub fn edges(&self) -> impl Iterator<Item = (u32, String)> + use<'a> {
        let width = self.distances.len() / (self.neighbours.len() / 4);
        let text = |bytes: &[u8]| match bytes.len() {
            4 => bytemuck::pod_read_unaligned::<f32>(bytes).to_string(),
            _ => bytemuck::pod_read_unaligned::<f64>(bytes).to_string(),
        };
        let rows = self.neighbours.chunks(4).map(bytemuck::pod_read_unaligned);
        rows.zip(self.distances.chunks(width).map(text))
    }
}

fn entry_bytes(task: &Task) -> usize {
    4 + task.k * (4 + distance_bytes(task))
}

pub fn entries<'a>(
    task: &Task,
    piece: &'a [u8],
) -> Result<impl Iterator<Item = Entry<'a>> + use<'a>> {
    if !piece.len().is_multiple_of(entry_bytes(task)) {
        return Err(Fault::malformed("a piece of the result is cut short"));
    }
    let k = task.k;
    Ok(piece.chunks_exact(entry_bytes(task)).map(move |entry| {
        let (neighbours, distances) = entry[4..].split_at(4 * k);
        Entry { row: bytemuck::pod_read_unaligned(&entry[..4]), neighbours, distances }
    }))
}

/// A partition's nodes in the order of their rows.
#[derive(Serialize, Deserialize)]
pub(super) struct RowOrder(#[serde(with = "wire::column")] Vec<[u32; 2]>);

impl RowOrder {
    /// `rows` are by local index.
    pub fn new(rows: &[Row]) -> Self {
        let mut keys: Vec<u64> =
            (0..).zip(rows).map(|(i, row)| u64::from(row.0) << 32 | i).collect();
        keys.sort_unstable();
        Self(keys.into_iter().map(|key| [(key >> 32) as u32, key as u32]).collect())
    }

    /// Answers a [`Request`]. `list` gives a node's edges, nearest first.
    pub fn answer<V: Scalar, L: AsRef<[Edge<V>]>>(
        &self,
        task: &Task,
        table: &NodeTable,
        request: &[u8],
        list: impl Fn(Local) -> L,
    ) -> Result<Bytes> {
        let window: Request = wire::decode(request)?;
        let [start, end] = [window.start, window.end].map(|r| self.0.partition_point(|n| n[0] < r));
        let nodes = &self.0[start..end.max(start)];
        let double = distance_bytes(task) == 8;
        let mut words = Vec::<u32>::with_capacity(nodes.len() * entry_bytes(task) / 4);
        let mut found = Vec::with_capacity(task.k);
        for (at, &[row, local]) in nodes.iter().enumerate() {
            if let Some(&[_, soon]) = nodes.get(at + 4) {
                kith_common::kernel::prefetch(list(Local(soon)).as_ref());
            }
            found.clear();
            if task.space.metric.is_angular() && is_zero(table.position::<V>(Local(local))) {
                // Such a row is at 1 from every other, so the lowest rows win.
                found.extend((0..).filter(|&other| other != row).take(task.k).map(|i| (1.0, i)));
            } else {
                found.extend(list(Local(local)).as_ref().iter().map(|edge| {
                    let distance = task.space.distance(edge.key.into());
                    (if double { distance } else { f64::from(distance as f32) }, edge.row.0)
                }));
                found.resize(task.k, (f64::INFINITY, MISSING));
                // Different keys may round to one distance, and ties go to the lower row.
                if !found.is_sorted() {
                    found.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
                }
            }
            words.push(row);
            words.extend(found.iter().map(|(_, row)| row));
            if double {
                words.extend(found.iter().flat_map(|found| bytemuck::cast::<_, [u32; 2]>(found.0)));
            } else {
                words.extend(found.iter().map(|found| (found.0 as f32).to_bits()));
            }
        }
        Ok(kith_common::batch::payload(words))
    }
}
