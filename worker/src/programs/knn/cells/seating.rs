//! Where each cell's nodes are in a partition's table.

use kith_common::ids::Local;
use kith_common::wire;
use serde::{Deserialize, Serialize};

/// Nodes are stored cell by cell, each cell's hosts and then its outsiders. The table holds the
/// cells' centroids after the nodes.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Seating {
    /// Where each cell's hosts start and end.
    #[serde(with = "wire::column")]
    pub spans: Vec<[u32; 2]>,
    /// In rising order.
    #[serde(with = "wire::column")]
    pub askers: Vec<Local>,
}

impl Seating {
    pub fn askers_in(&self, cell: usize) -> &[Local] {
        let [start, end] = [cell, cell + 1].map(|cell| {
            let first = self.spans.get(cell).map_or(u32::MAX, |span| span[0]);
            self.askers.partition_point(|node| node.0 < first)
        });
        &self.askers[start..end]
    }

    pub fn cell_of(&self, node: Local) -> usize {
        self.spans.partition_point(|span| span[0] <= node.0) - 1
    }
}
