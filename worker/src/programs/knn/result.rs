//! How the master reads a kNN graph: a window of input rows at a time, from every partition.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use bytes::Bytes;
use kith_common::graph::Edge;
use kith_common::ids::{Local, Row};
use kith_common::program::Result;
use kith_common::space::{Metric, RIGHT_ANGLE, Scalar, is_zero};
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

/// An edge in an answer for a store. There a node is its row, its cell, the number of its finds, and
/// those, nearest first.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
pub struct Find {
    pub key: f64,
    pub row: u32,
}

/// The cell and the finds in what follows a node's row.
#[inline]
pub fn finds(record: &[u8]) -> (u32, &[Find]) {
    (word(record, 0), bytemuck::cast_slice(&record[8..]))
}

#[inline]
fn word(bytes: &[u8], at: usize) -> u32 {
    bytemuck::pod_read_unaligned(&bytes[4 * at..][..4])
}

/// The size of a node with k edges in an answer.
pub fn record_bytes(task: &Task) -> usize {
    if task.for_store {
        12 + task.k * size_of::<Find>()
    } else {
        4 + task.k * (4 + distance_bytes(task))
    }
}

/// Each node of an answer: its row, and what follows that. One that is cut short ends them.
pub fn records<'a>(
    task: &Task,
    mut piece: &'a [u8],
) -> impl Iterator<Item = (u32, &'a [u8])> + use<'a> {
    let fixed = (!task.for_store).then(|| record_bytes(task));
    std::iter::from_fn(move || {
        let size =
            fixed.or_else(|| Some(12 + word(piece.get(..12)?, 2) as usize * size_of::<Find>()));
        piece.split_off(..size?).map(|record| (word(record, 0), &record[4..]))
    })
}

/// Appends the rows of some edges and then their distances, given their keys and rows.
#[inline]
pub fn push_neighbours(task: &Task, found: &mut [(f64, u32)], words: &mut Vec<u32>) {
    let double = distance_bytes(task) == 8;
    if double {
        // Places are not scaled, and a missing edge is infinite either way.
        found.iter_mut().for_each(|(key, _)| *key = key.sqrt());
    } else {
        for (key, _) in found.iter_mut().filter(|found| found.1 != MISSING) {
            *key = f64::from(task.space.distance(*key) as f32);
        }
    }
    // Different keys may round to one distance, and ties go to the lower row.
    let rises = found.windows(2).fold(true, |all, pair| all & (pair[0].0 < pair[1].0));
    if !rises {
        found.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    }
    let start = words.len();
    words.resize(start + found.len() * (2 + usize::from(double)), 0);
    let (rows, distances) = words[start..].split_at_mut(found.len());
    rows.iter_mut().zip(&*found).for_each(|(row, found)| *row = found.1);
    if double {
        distances
            .as_chunks_mut::<2>()
            .0
            .iter_mut()
            .zip(found)
            .for_each(|(to, found)| *to = bytemuck::cast(found.0));
    } else {
        distances.iter_mut().zip(found).for_each(|(to, found)| *to = (found.0 as f32).to_bits());
    }
}

/// The neighbours in what follows a node's row, each with its distance as text.
pub fn edges<'a>(task: &Task, record: &'a [u8]) -> impl Iterator<Item = (u32, String)> + use<'a> {
    let (rows, distances) = record.split_at(4 * task.k);
    let text = |bytes: &[u8]| match bytes.len() {
        4 => bytemuck::pod_read_unaligned::<f32>(bytes).to_string(),
        _ => bytemuck::pod_read_unaligned::<f64>(bytes).to_string(),
    };
    let edges = rows
        .chunks(4)
        .map(|row| word(row, 0))
        .zip(distances.chunks(distance_bytes(task)).map(text));
    edges.filter(|(row, _)| *row != MISSING)
}

/// A partition's nodes in the order of their rows.
#[derive(Serialize, Deserialize)]
pub struct RowOrder(#[serde(with = "wire::column")] Vec<[u32; 2]>);

impl RowOrder {
    /// `rows` are by local index.
    pub fn new(rows: &[Row]) -> Self {
        let mut keys: Vec<u64> =
            (0..).zip(rows).map(|(i, row)| u64::from(row.0) << 32 | i).collect();
        keys.sort_unstable();
        Self(keys.into_iter().map(|key| [(key >> 32) as u32, key as u32]).collect())
    }

    fn span(&self, rows: &Range<u32>) -> &[[u32; 2]] {
        let [start, end] = [rows.start, rows.end].map(|r| self.0.partition_point(|n| n[0] < r));
        &self.0[start..end.max(start)]
    }

    /// The nodes with some rows.
    pub fn within(&self, rows: &Range<u32>) -> impl Iterator<Item = (Row, Local)> + use<'_> {
        self.span(rows).iter().map(|&[row, local]| (Row(row), Local(local)))
    }

    /// Answers a [`Request`]. `list` gives a node's edges, nearest first, and `cell` its cell.
    pub(super) fn answer<V: Scalar, L: AsRef<[Edge<V>]>>(
        &self,
        task: &Task,
        table: &NodeTable,
        request: &[u8],
        list: impl Fn(Local) -> L,
        cell: impl Fn(Local) -> u32,
    ) -> Result<Bytes> {
        let nodes = self.span(&wire::decode(request)?);
        let mut words = Vec::<u32>::with_capacity(nodes.len() * record_bytes(task) / 4);
        let mut found = Vec::with_capacity(task.k);
        for (at, &[row, local]) in nodes.iter().enumerate() {
            if let Some(&[_, soon]) = nodes.get(at + 10) {
                kith_common::kernel::prefetch(list(Local(soon)).as_ref());
            }
            found.clear();
            if task.space.metric.is_angular()
                && is_zero(task.space.own(table.position::<V>(Local(local))))
            {
                // Such a row is at 1 from every other, so the lowest rows win.
                found.extend(
                    (0..).filter(|&other| other != row).take(task.k).map(|i| (RIGHT_ANGLE, i)),
                );
            } else {
                let list = list(Local(local));
                let edges = list.as_ref().iter().take_while(|edge| !edge.is_vacant());
                found.extend(edges.map(|edge| (edge.key.into(), edge.row.0)));
            }
            words.push(row);
            if task.for_store {
                words.extend([cell(Local(local)), found.len() as u32]);
                words.extend(
                    found
                        .iter()
                        .flat_map(|&(key, row)| bytemuck::cast::<_, [u32; 3]>(Find { key, row })),
                );
            } else {
                found.resize(task.k, (f64::INFINITY, MISSING));
                push_neighbours(task, &mut found, &mut words);
            }
        }
        Ok(kith_common::batch::payload(words))
    }
}
