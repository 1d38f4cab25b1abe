//! What waits on a worker for a superstep to begin.

use std::collections::BTreeMap;

use kith_common::batch::Batch;
use kith_common::ids::PartitionId;
use kith_common::table::NodeTable;

/// Everything addressed to this worker's partitions for one superstep.
#[derive(Default)]
pub(super) struct Mail {
    inboxes: BTreeMap<PartitionId, Vec<Batch>>,
    /// What other workers' partitions have lent.
    pub mirrors: BTreeMap<PartitionId, NodeTable>,
    /// Deliveries from other workers, and the messages in them.
    pub parcels: u64,
    pub received: u64,
}

impl Mail {
    pub fn add(&mut self, batch: Batch) {
        self.inboxes.entry(batch.to).or_default().push(batch);
    }

    pub fn peek(&self, partition: PartitionId) -> &[Batch] {
        self.inboxes.get(&partition).map_or(&[], Vec::as_slice)
    }

    /// A partition's batches, in an order that does not depend on how they arrived.
    pub fn take(&mut self, partition: PartitionId) -> Vec<Batch> {
        let mut inbox = self.inboxes.remove(&partition).unwrap_or_default();
        inbox.sort_unstable_by_key(|batch| (batch.from, batch.sequence, batch.kind.0));
        inbox
    }
}
