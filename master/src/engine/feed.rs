//! Streaming a job's input to the workers that hold its partitions.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;
use kith_common::batch::{BATCH_BYTES, Batch, Kind};
use kith_common::ids::{PartitionId, WorkerId};
use kith_proto::Feed;
use kith_proto::request::Ask;
use kith_worker::link;

use super::Crew;
use crate::error::Result;

/// A job's input, which can be sent as often as recovery needs it.
pub(crate) trait Source: Sync {
    /// Sends it all, the same each time, and gives the number of nodes in each partition.
    fn feed(&self, feeder: &Feeder) -> Result<Vec<u32>>;

    /// Names the input if it is on the workers' shelves, in which case nothing is sent.
    fn shelved(&self) -> Option<&kith_proto::Label> {
        None
    }
}

pub(crate) struct Feeder<'a> {
    crew: &'a Crew,
    owners: &'a [WorkerId],
    bytes: AtomicUsize,
}

impl<'a> Feeder<'a> {
    pub(super) fn new(crew: &'a Crew, owners: &'a [WorkerId]) -> Self {
        Self { crew, owners, bytes: AtomicUsize::new(0) }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    /// Sends payloads of a few MiB at most, and waits until they have arrived. A partition reads
    /// what it was sent in the order of `sequence`, so many threads may send at once.
    pub fn send(
        &self,
        sequence: u64,
        payloads: impl IntoIterator<Item = (PartitionId, Kind, Bytes)>,
    ) -> Result<()> {
        let mut filling: Vec<(Feed, usize)> = vec![Default::default(); self.crew.size()];
        let mut asks = Vec::new();
        for (to, kind, payload) in payloads {
            self.bytes.fetch_add(payload.len(), Relaxed);
            let owner = self.owners[to.index()];
            let (feed, size) = &mut filling[owner.index()];
            *size += payload.len();
            let from = PartitionId::MASTER;
            feed.batches.push(link::pack(Batch { from, to, kind, sequence, messages: 0, payload }));
            if *size >= BATCH_BYTES {
                asks.push((owner, Ask::Feed(std::mem::take(&mut filling[owner.index()]).0)));
            }
        }
        let rest =
            (0..).map(WorkerId).zip(filling).filter(|(_, (feed, _))| !feed.batches.is_empty());
        asks.extend(rest.map(|(owner, (feed, _))| (owner, Ask::Feed(feed))));
        self.crew.ask(asks).map(drop)
    }
}
