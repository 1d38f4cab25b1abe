//! NN-Descent's local join for positions that do not fit in memory, after Chiluka, Kermarrec and
//! Olivares (2014). It gives the same graph as the join in memory.
//!
//! The ties are sorted by the node in the middle, so one pass over them gives every pair of
//! neighbours' neighbours. A pair goes to the owner of its lower node, which drops repeats. No
//! position travels: the pairs of two partitions are scored when the runtime has their tables meet.

use bytemuck::{Pod, Zeroable};
use bytes::Bytes;
use kith_common::batch::{self, Batch, Kind, MEETING, MET};
use kith_common::graph::{Edge, Offer, SuccessorGraph};
use kith_common::ids::{Local, NodeId, Row};
use kith_common::program::{Result, Step};
use kith_common::space::Scalar;
use kith_common::table::NodeTable;

use super::Task;
use super::guests::OFFERS;
use super::join::{self, Round};

const CANDIDATES: Kind = Kind(20);

/// A node of the receiving partition, and the address of one to compare it with.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Candidate {
    pub node: Local,
    pub other: NodeId,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Pair {
    sent: Local,
    own: Local,
    /// The key that the sender's node has a use for.
    worst: f64,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Scored {
    pair: Pair,
    key: f64,
    row: Row,
    padding: u32,
}

/// The memory that the pairs of one node take in a round.
pub fn node_bytes(k: usize) -> usize {
    let circle = 3 * join::sample_size(k);
    circle * circle / 2 * (size_of::<Candidate>() + size_of::<Pair>() + size_of::<Scored>())
}

/// Sends out the pairs whose lower node is in this wave.
pub(super) fn propose(round: &Round, (wave, waves): (u32, u32), step: &mut Step) -> Result<()> {
    let mut candidates = step.by_partition();
    round.each_pair(|a, b| {
        if a.min(b).0 % waves == wave {
            let (owner, node) = step.layout.locate(a.min(b));
            candidates[owner.index()].push(Candidate { node, other: a.max(b) });
        }
    });
    step.scatter(CANDIDATES, candidates)
}

pub(super) fn proposed(step: &Step) -> Result<Vec<Candidate>> {
    Ok(step.records(CANDIDATES)?.copied().collect())
}

/// Sends each distinct candidate to be scored.
pub(super) fn arrange<V: Scalar>(
    mut candidates: Vec<Candidate>,
    lists: &SuccessorGraph<V>,
    step: &mut Step,
) -> Result<()> {
    candidates.sort_unstable();
    candidates.dedup();
    let mut pairs: Vec<Vec<Pair>> = step.by_partition();
    for Candidate { node, other } in candidates {
        let (owner, own) = step.layout.locate(other);
        pairs[owner.index()].push(Pair { sent: node, own, worst: lists.worst(node).key.into() });
    }
    step.layout.partitions().zip(pairs).try_for_each(|(to, pairs)| {
        let mut entries: Vec<_> = pairs.iter().map(|pair| pair.sent).collect();
        entries.dedup();
        step.meet(to, entries, pairs)
    })
}

pub(super) fn score<V: Scalar>(
    task: &Task,
    pairs: &[u8],
    sender: &NodeTable,
    own: &NodeTable,
) -> Result<Bytes> {
    let kernel = task.space.kernel::<V>();
    let scored = |&pair: &Pair| {
        let key = kernel(sender.position(pair.sent), own.position(pair.own)).into();
        Scored { pair, key, row: sender.row(pair.sent), padding: 0 }
    };
    Ok(batch::payload(batch::records(pairs)?.iter().map(scored).collect()))
}

/// Offers each scored pair to the sender's node and, if `mutual`, to this partition's. Counts them.
pub(super) fn settle<V: Scalar>(
    mutual: bool,
    lists: &mut SuccessorGraph<V>,
    step: &mut Step,
) -> Result<u64> {
    let mut count = 0;
    for batch in step.received(MET) {
        let mut offers = Vec::new();
        for &Scored { pair: Pair { sent, own, worst }, key, row, .. } in batch.records()? {
            if mutual {
                lists.offer(
                    own,
                    Edge::new(V::narrow(key), row, step.layout.address(batch.from, sent)),
                );
            }
            if key <= worst {
                let node = step.layout.address(step.partition, own);
                offers.push(Offer {
                    to: sent,
                    edge: Edge::new(V::narrow(key), step.nodes.row(own), node),
                });
            }
            count += 1;
        }
        step.send(batch.from, OFFERS, offers)?;
    }
    Ok(count)
}

pub(super) fn explain<V: Scalar>(
    task: &Task,
    batch: &Batch,
) -> Result<Vec<(Option<Local>, String)>> {
    match batch.kind {
        CANDIDATES => super::explain(batch, |it: &Candidate| {
            (Some(it.node), format!("candidate at address {}", it.other))
        }),
        MEETING => super::explain(batch, |it: &Pair| {
            (Some(it.own), format!("to be compared with the sender's node {}", it.sent))
        }),
        _ => join::explain::<V>(task, batch),
    }
}
