//! The node table: what never changes about a partition's nodes.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use crate::columns::Columns;
use crate::ids::{Local, Row};
use crate::program::{Fault, Result};
use crate::wire;

/// Positions are padded with zeros to whole SIMD registers, so kernels have no remainder loop.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Lane([u64; 4]);

/// Each node's input row and position, by local index.
///
/// A table is frozen once loaded, so partitions on one worker read each other's without a copy.
/// Another worker holds a *mirror*: a table of only the entries that were lent to it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct NodeTable {
    lanes: usize,
    #[serde(with = "wire::column")]
    rows: Vec<Row>,
    #[serde(with = "wire::column")]
    positions: Vec<Lane>,
    /// Whatever else never changes, such as a graph's edges. It is not lent.
    pub columns: Columns,
    /// In a mirror, where each local index is stored.
    #[serde(skip)]
    slots: Option<Vec<u32>>,
}

impl NodeTable {
    /// An empty table of positions with `width` values each; these must fill whole lanes.
    pub fn new<V: Pod>(width: usize, capacity: usize) -> Self {
        assert!((width * size_of::<V>()).is_multiple_of(size_of::<Lane>()));
        let lanes = width * size_of::<V>() / size_of::<Lane>();
        let positions = Vec::with_capacity(capacity * lanes);
        Self { lanes, rows: Vec::with_capacity(capacity), positions, ..Self::default() }
    }

    /// Adds an entry. A program may add landmarks, such as centroids, after its nodes.
    pub fn push<V: Pod>(&mut self, row: Row, position: &[V]) {
        self.push_bytes(row, bytemuck::cast_slice(position));
    }

    fn push_bytes(&mut self, row: Row, position: &[u8]) {
        assert_eq!(position.len(), self.lanes * size_of::<Lane>());
        self.rows.push(row);
        let lanes = position.chunks_exact(size_of::<Lane>());
        self.positions.extend(lanes.map(bytemuck::pod_read_unaligned::<Lane>));
    }

    /// The number of entries, landmarks included.
    pub fn entries(&self) -> usize {
        self.rows.len()
    }

    #[inline]
    fn slot(&self, local: Local) -> usize {
        self.slots.as_ref().map_or(local.0, |slots| slots[local.index()]) as usize
    }

    #[inline]
    pub fn row(&self, local: Local) -> Row {
        self.rows[self.slot(local)]
    }

    #[inline]
    pub fn position<V: Pod>(&self, local: Local) -> &[V] {
        let start = self.slot(local) * self.lanes;
        bytemuck::cast_slice(&self.positions[start..start + self.lanes])
    }

    /// All positions end to end, in the order stored.
    #[inline]
    pub fn positions<V: Pod>(&self) -> &[V] {
        bytemuck::cast_slice(&self.positions)
    }

    /// All rows, in the order stored.
    #[inline]
    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    /// The bytes that [`export`](Self::export) takes for one entry.
    pub fn entry_bytes(&self) -> usize {
        8 + self.lanes * size_of::<Lane>()
    }

    /// Encodes some entries for [`import`](Self::import) on another worker.
    pub fn export(&self, locals: &[Local]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(4 + locals.len() * self.entry_bytes());
        bytes.extend((self.lanes as u32).to_le_bytes());
        for &local in locals {
            bytes.extend(local.0.to_le_bytes());
            bytes.extend(self.row(local).0.to_le_bytes());
            bytes.extend_from_slice(self.position(local));
        }
        bytes
    }

    /// Adds exported entries to this mirror. Local indices must be below `limit`.
    pub fn import(&mut self, bytes: &[u8], limit: usize) -> Result<()> {
        let bad = || Fault::malformed("lent nodes do not fit their table");
        let (lanes, entries) = bytes.split_first_chunk().ok_or_else(bad)?;
        let lanes = u32::from_le_bytes(*lanes) as usize;
        if self.rows.is_empty() {
            self.lanes = lanes;
        }
        if lanes != self.lanes || !entries.len().is_multiple_of(self.entry_bytes()) {
            return Err(bad());
        }
        self.positions.reserve_exact(entries.len() / self.entry_bytes() * lanes);
        for entry in entries.chunks_exact(self.entry_bytes()) {
            let [local, row]: [u32; 2] = bytemuck::pod_read_unaligned(&entry[..8]);
            let local = Some(local as usize).filter(|&local| local < limit).ok_or_else(bad)?;
            let slots = self.slots.get_or_insert_default();
            slots.resize(slots.len().max(local + 1), u32::MAX);
            slots[local] = self.rows.len() as u32;
            self.push_bytes(Row(row), &entry[8..]);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table() -> NodeTable {
        let mut table = NodeTable::new::<f64>(4, 9);
        (0..9).for_each(|i| table.push(Row(100 - i), &[f64::from(i); 4]));
        table
    }

    #[test]
    fn a_mirror_answers_as_its_table_does() {
        let (table, mut mirror) = (table(), NodeTable::default());
        mirror.import(&table.export(&[Local(7), Local(2)]), 9).unwrap();
        mirror.import(&table.export(&[Local(0)]), 9).unwrap();
        for local in [0, 2, 7].map(Local) {
            assert_eq!(mirror.row(local), table.row(local));
            assert_eq!(mirror.position::<f64>(local), table.position::<f64>(local));
        }
    }

    #[test]
    fn a_damaged_loan_is_refused() {
        let bytes = table().export(&[Local(7)]);
        assert!(NodeTable::default().import(&bytes[..bytes.len() - 1], 9).is_err());
        assert!(NodeTable::default().import(&bytes, 7).is_err());
        assert!(NodeTable::default().import(&[], 9).is_err());
    }
}
