//! Summing a value over each node's in-edges.
//!
//! Node by node, nearly every edge would miss the cache. So a partition's edges are put in the order
//! of their sources' *strips*: runs of nodes whose values fit the first-level cache.

use kith_common::adjacency::Part;
use kith_common::kernel::prefetch;

const STRIP_BITS: u32 = 11;
/// A strip's edges are taken from so many places in turn, so that a hub's sum is not waited for.
const LANES: usize = 4;

pub(super) enum Puller {
    /// For a graph with masked edges, which is not to be copied, and for one too sparse to gain.
    Direct,
    Strips {
        /// Each is its own node's local index, and then the source's place in its strip.
        edges: Vec<u32>,
        /// Where each strip's edges end.
        ends: Vec<u32>,
    },
}

impl Puller {
    pub fn new(graph: &Part, nodes: usize) -> Self {
        let (side, strips, mut room) = (&graph.inward, (nodes >> STRIP_BITS) + 1, Vec::new());
        if side.is_masked() || graph.size >> (32 - STRIP_BITS) > 0 || side.room() < 64 * strips {
            return Self::Direct;
        }
        let mut ends = vec![0u32; strips];
        (0..side.room()).for_each(|place| ends[(side.target(place) >> STRIP_BITS) as usize] += 1);
        let mut total = 0;
        ends.iter_mut().for_each(|count| total += std::mem::replace(count, total));
        let mut edges = vec![0; side.room()];
        for node in 0..graph.size {
            for &source in side.of(node, &mut room) {
                let end = &mut ends[(source >> STRIP_BITS) as usize];
                edges[*end as usize] = ((node as u32) << STRIP_BITS) | (source % (1 << STRIP_BITS));
                *end += 1;
            }
        }
        Self::Strips { edges, ends }
    }

    /// `values` has one for each node of the graph.
    pub fn sums(&self, graph: &Part, values: &[f64]) -> Vec<f64> {
        let Self::Strips { edges, ends } = self else {
            let mut room = Vec::new();
            let sum =
                |node| graph.inward.of(node, &mut room).iter().map(|&it| values[it as usize]).sum();
            return (0..graph.size).map(sum).collect();
        };
        let (mut sums, mut start) = (vec![0.0; graph.size], 0);
        for (strip, &end) in values.chunks(1 << STRIP_BITS).zip(ends) {
            let edges = &edges[std::mem::replace(&mut start, end as usize)..end as usize];
            if edges.len() > strip.len() / 8 {
                prefetch(strip);
            }
            let mut add = |edge: u32| {
                sums[(edge >> STRIP_BITS) as usize] += strip[edge as usize % (1 << STRIP_BITS)]
            };
            let length = edges.len() / LANES;
            let lanes: [&[u32]; LANES] =
                std::array::from_fn(|lane| &edges[lane * length..][..length]);
            (0..length).for_each(|at| lanes.iter().for_each(|lane| add(lane[at])));
            edges[LANES * length..].iter().for_each(|&edge| add(edge));
        }
        sums
    }
}
