//! How a node is compared with another partition's nodes: it goes there as a guest.
//!
//! Its owner lends its position and says what its worst edge is. The host keeps a list for the
//! guest under that ceiling, and so offers back at most k edges, each of which beats the worst.

use kith_common::batch::{Batch, Kind};
use kith_common::graph::{Edge, Offer, SuccessorGraph};
use kith_common::ids::{Local, NodeId, PartitionId, Row};
use kith_common::program::{Result, Step};
use kith_common::space::Scalar;

use super::Task;

/// A node that comes as a guest: `to` is its index at home, and `edge` its worst.
pub(super) type Visit<V> = Offer<V>;

pub(super) const OFFERS: Kind = Kind(0);

/// Sends nodes to `host`, where they arrive in this order.
pub(super) fn visit<V: Scalar>(
    step: &mut Step,
    kind: Kind,
    host: PartitionId,
    lists: &SuccessorGraph<V>,
    nodes: Vec<Local>,
) -> Result<()> {
    let visits = nodes.iter().map(|&to| Visit { to, edge: lists.worst(to) }).collect();
    step.lend(host, nodes);
    step.send(host, kind, visits)
}

/// A node, with what a comparison needs of it.
#[derive(Clone, Copy)]
pub(super) struct Member<'a, V> {
    pub position: &'a [V],
    pub row: Row,
    pub node: NodeId,
    /// Where its list is, among the partition's own or among the guests'.
    pub list: Local,
}

impl<'a, V: Scalar> Member<'a, V> {
    #[inline]
    pub fn own(step: &Step<'a>, local: Local) -> Self {
        let node = step.layout.address(step.partition, local);
        Self { position: step.nodes.position(local), row: step.nodes.row(local), node, list: local }
    }

    /// An edge that leads to this node.
    #[inline]
    pub fn at(&self, key: V) -> Edge<V> {
        Edge::new(key, self.row, self.node)
    }
}

/// A partition's guests in one superstep, in the order of their owners and then as sent.
pub(super) struct Guests<'a, V: Scalar> {
    pub members: Vec<Member<'a, V>>,
    pub lists: SuccessorGraph<V>,
    /// The number of each partition's first guest.
    pub first: Vec<usize>,
}

impl<'a, V: Scalar> Guests<'a, V> {
    pub fn receive(step: &Step<'a>, kind: Kind, k: usize) -> Result<Self> {
        let count = step.received(kind).map(|batch| batch.messages as usize).sum();
        let (mut members, mut ceilings) = (Vec::with_capacity(count), Vec::with_capacity(count));
        let mut first = vec![0; if count > 0 { step.layout.partition_count() } else { 0 }];
        let mut owner = None;
        for batch in step.received(kind) {
            if owner.replace(batch.from) != Some(batch.from) {
                first[batch.from.index()] = members.len();
            }
            let table = step.borrowed(batch.from);
            for &Visit { to: local, edge } in batch.records::<Visit<V>>()? {
                let (node, list) =
                    (step.layout.address(batch.from, local), Local::at(members.len()));
                members.push(Member {
                    position: table.position(local),
                    row: table.row(local),
                    node,
                    list,
                });
                ceilings.push(edge);
            }
        }
        Ok(Self { members, lists: SuccessorGraph::under(ceilings, k), first })
    }

    /// Offers each guest's owner what was found for it.
    pub fn send_home(self, step: &mut Step, kind: Kind) -> Result<()> {
        if self.members.is_empty() {
            return Ok(());
        }
        let mut offers = step.by_partition();
        for guest in self.members.iter().filter(|guest| !self.lists.list(guest.list).is_empty()) {
            let (owner, to) = step.layout.locate(guest.node);
            offers[owner.index()]
                .extend(self.lists.successors(guest.list).map(|edge| Offer { to, edge }));
        }
        step.scatter(kind, offers)
    }
}

/// Applies the offers of one kind.
pub(super) fn accept<V: Scalar>(
    step: &Step,
    kind: Kind,
    lists: &mut SuccessorGraph<V>,
) -> Result<()> {
    step.received(kind).try_for_each(|batch| batch.records().map(|offers| lists.accept(offers)))
}

/// Puts offers into words, and takes a batch of any other kind for visits.
pub(super) fn explain<V: Scalar>(
    task: &Task,
    batch: &Batch,
) -> Result<Vec<(Option<Local>, String)>> {
    super::explain(batch, |&Offer::<V> { to, edge }| {
        let (row, distance) = (edge.row, task.space.distance(edge.key.into()));
        match batch.kind {
            OFFERS => (Some(to), format!("offer of row {row} at {distance}")),
            _ => (None, format!("visit of the sender's node {to}, whose worst is at {distance}")),
        }
    })
}
