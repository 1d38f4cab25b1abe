//! What the partitions of one worker share during a superstep.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;

use bytemuck::{Pod, Zeroable};
use bytes::Bytes;

use super::Result;
use crate::batch::{self, Batch, Kind};
use crate::ids::{Layout, Local, PartitionId};

/// The kind of the batches that carry [`Count`]s.
pub const COUNTS: Kind = Kind(u32::MAX);

/// What the partitions of one worker added to a node's counter.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed(4))]
pub struct Count {
    pub node: Local,
    pub added: u64,
}

#[derive(Default)]
pub struct Board {
    notices: BTreeMap<(u32, PartitionId), Bytes>,
    pub(super) shared: [OnceLock<Result<Box<dyn Any + Send + Sync>>>; 8],
    pub(super) counters: OnceLock<Vec<AtomicU64>>,
}

impl Board {
    /// `pieces` are the batches for [`PartitionId::ALL`], sorted by sender and sequence.
    pub fn new(pieces: &[Batch]) -> Self {
        let notice = |pieces: &[Batch]| {
            let whole = match pieces {
                [only] => only.payload.clone(),
                _ => batch::joined(pieces.iter().map(|piece| &piece.payload[..])),
            };
            ((pieces[0].kind.0, pieces[0].from), whole)
        };
        let notices = pieces.chunk_by(|a, b| (a.from, a.kind) == (b.from, b.kind)).map(notice);
        Self { notices: notices.collect(), ..Self::default() }
    }

    pub(super) fn notices(&self, kind: Kind) -> impl Iterator<Item = (PartitionId, &[u8])> {
        let all = self.notices.range((kind.0, PartitionId(0))..=(kind.0, PartitionId(u32::MAX)));
        all.map(|((_, from), bytes)| (*from, &bytes[..]))
    }

    pub(super) fn notice(&self, kind: Kind, from: PartitionId) -> &[u8] {
        self.notices.get(&(kind.0, from)).map_or(&[], |bytes| bytes)
    }

    /// The counters that are not zero, for each partition that has any.
    pub fn counts(&self, layout: &Layout) -> impl Iterator<Item = (PartitionId, Vec<Count>)> {
        self.counters.get().into_iter().flat_map(move |counters| {
            layout.partitions().map(move |to| {
                let counts = (0..).map(Local).zip(&counters[layout.span(to)]).map(|(node, sum)| {
                    Count { node, added: sum.load(std::sync::atomic::Ordering::Relaxed) }
                });
                (to, counts.filter(|count| count.added > 0).collect())
            })
        })
    }
}
