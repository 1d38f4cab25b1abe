//! What `bfs` and `sssp` share: lengths of paths, improved by messages and by a local Dijkstra.
//!
//! A partition follows its own edges as far as they lead before it tells the others, as in GRAPE
//! (Fan et al., 2017). So a deep graph takes a superstep for each border crossed, not for each hop.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bytemuck::{Pod, Zeroable};
use kith_common::adjacency::Part;
use kith_common::batch::{Batch, Kind};
use kith_common::ids::{Local, NodeId};
use kith_common::program::{Result, Step};
use kith_common::wire;
use serde::{Deserialize, Serialize};

const REACHES: Kind = Kind(1);
pub(super) const UNREACHED: u64 = u64::MAX;

/// A path to a node of the receiving partition.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Reach {
    node: Local,
    parent: u32,
    length: u64,
}

/// For each node the least length, and of the parents that give it the smallest.
#[derive(Default, Serialize, Deserialize)]
pub struct Paths {
    #[serde(with = "wire::column")]
    pub(super) lengths: Vec<u64>,
    #[serde(with = "wire::column")]
    pub(super) parents: Vec<u32>,
}

impl Paths {
    /// Gives the source, if it is in this partition.
    pub(super) fn start(&mut self, source: NodeId, graph: &Part) -> Vec<u32> {
        *self = Self { lengths: vec![UNREACHED; graph.size], parents: vec![u32::MAX; graph.size] };
        let own = graph.local(source).filter(|&node| self.offer(node, 0, source.0));
        own.map(|node| node as u32).into_iter().collect()
    }

    /// Says whether the node's length fell.
    #[inline]
    fn offer(&mut self, node: usize, length: u64, parent: u32) -> bool {
        let before = self.lengths[node];
        if (length, parent) < (before, self.parents[node]) {
            (self.lengths[node], self.parents[node]) = (length, parent);
        }
        length < before
    }

    /// Takes in the messages, and gives the nodes whose length fell.
    pub(super) fn receive(&mut self, step: &Step) -> Result<Vec<u32>> {
        let reaches = step.records::<Reach>(REACHES)?;
        let shorter = reaches.filter(|it| self.offer(it.node.index(), it.length, it.parent));
        let mut nodes: Vec<_> = shorter.map(|reach| reach.node.0).collect();
        nodes.sort_unstable();
        nodes.dedup();
        Ok(nodes)
    }

    /// Extends the paths to `nodes` by one edge or, with `far`, until they leave the partition.
    /// `extend` gives a length after the edge at a place.
    pub(super) fn advance(
        &mut self,
        nodes: Vec<u32>,
        far: bool,
        extend: impl Fn(u64, usize) -> u64,
        graph: &Part,
        step: &mut Step,
    ) -> Result<()> {
        if nodes.is_empty() {
            return Ok(());
        }
        let entry = |node: u32| Reverse((self.lengths[node as usize], node as usize));
        let mut queue: BinaryHeap<_> = nodes.into_iter().map(entry).collect();
        let mut reaches = step.by_partition();
        while let Some(Reverse((before, node))) = queue.pop() {
            if before > self.lengths[node] {
                continue;
            }
            for place in graph.out.places(node) {
                let (to, length, parent) =
                    (NodeId(graph.out.target(place)), extend(before, place), graph.address(node));
                match graph.local(to).filter(|_| far) {
                    Some(to) if self.offer(to, length, parent) => queue.push(Reverse((length, to))),
                    Some(_) => {}
                    None => {
                        let (partition, node) = step.layout.locate(to);
                        reaches[partition.index()].push(Reach { node, parent, length });
                    }
                }
            }
        }
        combine(&mut reaches);
        step.scatter(REACHES, reaches)
    }
}

/// Keeps the best path to each node.
fn combine(reaches: &mut [Vec<Reach>]) {
    let mut places = Vec::new();
    for reaches in reaches.iter_mut().filter(|reaches| reaches.len() > 16) {
        let mut kept = 0;
        for at in 0..reaches.len() {
            let reach = reaches[at];
            places.resize(places.len().max(reach.node.index() + 1), 0u32);
            let place = &mut places[reach.node.index()];
            match reaches[..kept].get_mut(*place as usize).filter(|best| best.node == reach.node) {
                Some(best) if (reach.length, reach.parent) < (best.length, best.parent) => {
                    *best = reach
                }
                Some(_) => {}
                None => (reaches[kept], *place, kept) = (reach, kept as u32, kept + 1),
            }
        }
        reaches.truncate(kept);
    }
}

pub(super) fn explain(
    batch: &Batch,
    length: impl Fn(u64) -> f64,
) -> Result<Vec<(Option<Local>, String)>> {
    let words =
        |reach: &Reach| (Some(reach.node), format!("a path of length {}", length(reach.length)));
    Ok(batch.records()?.iter().map(words).collect())
}
