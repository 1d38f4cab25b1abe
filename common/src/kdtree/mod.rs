//! An exact nearest-neighbour search in a few dimensions: a balanced k-d tree over one partition.

mod search;
mod swarm;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::graph::Edge;
use crate::ids::{NodeId, Row};
use crate::space::Ruler;
use crate::wire;
pub use search::Search;
pub use swarm::Swarm;

/// The most points in a leaf.
const LEAF: usize = crate::kernel::swarm::LANES;

/// A box around some points, and the lowest of their rows, which settles ties without a visit.
#[derive(Clone, Copy, Debug)]
pub struct Bounds<const D: usize> {
    pub low: [f64; D],
    pub high: [f64; D],
    pub first_row: Row,
}

impl<const D: usize> Bounds<D> {
    const EMPTY: Self =
        Self { low: [f64::INFINITY; D], high: [f64::NEG_INFINITY; D], first_row: Row(u32::MAX) };

    #[inline]
    pub fn point(point: [f64; D], row: Row) -> Self {
        Self { low: point, high: point, first_row: row }
    }

    #[inline]
    pub fn around(points: impl Iterator<Item = ([f64; D], Row)>) -> Self {
        points.fold(Self::EMPTY, |bounds, (point, row)| Self {
            low: std::array::from_fn(|axis| smaller(point[axis], bounds.low[axis])),
            high: std::array::from_fn(|axis| larger(point[axis], bounds.high[axis])),
            first_row: row.min(bounds.first_row),
        })
    }

    pub fn widest_axis(&self) -> usize {
        let extent = |axis: usize| self.high[axis] - self.low[axis];
        (1..D).fold(0, |widest, axis| if extent(axis) > extent(widest) { axis } else { widest })
    }

    /// The best edge that a point in `other` could have to a point in this box.
    #[inline(always)]
    pub fn best_edge(&self, ruler: Ruler, other: &Self) -> Edge<f64> {
        let gaps: [f64; D] = std::array::from_fn(|axis| {
            let (above, below) =
                (self.low[axis] - other.high[axis], other.low[axis] - self.high[axis]);
            larger(smaller(larger(above, below), ruler.period + smaller(above, below)), 0.0)
        });
        Edge::new(ruler.metric.norm(gaps.into_iter()), self.first_row, NodeId(0))
    }

    /// As numbers, for a program's plan or state.
    pub fn flatten(&self) -> impl Iterator<Item = f64> + use<D> {
        self.low.into_iter().chain(self.high).chain([f64::from(self.first_row.0)])
    }

    /// The `index`-th of several flattened boxes.
    #[inline(always)]
    pub fn nth(flat: &[f64], index: usize) -> Self {
        let flat = &flat[index * (2 * D + 1)..][..2 * D + 1];
        Self {
            low: std::array::from_fn(|axis| flat[axis]),
            high: std::array::from_fn(|axis| flat[D + axis]),
            first_row: Row(flat[2 * D] as u32),
        }
    }
}

// Unlike `f64::min` and `f64::max`, these need not care about NaN, so each is one instruction.
#[inline(always)]
pub(crate) fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// A complete binary tree: branch 1 is the root, and branch `i` has children `2i` and `2i + 1`.
#[derive(Serialize, Deserialize)]
pub struct KdTree<const D: usize> {
    points: usize,
    depth: u32,
    #[serde(with = "wire::column")]
    bounds: Vec<f64>,
    /// The axis along which each branch is split.
    #[serde(with = "wire::column")]
    axes: Vec<u8>,
}

impl<const D: usize> KdTree<D> {
    /// Puts the points in the order of the leaves, and builds the tree over that order.
    pub fn build(points: &mut [([f64; D], Row)]) -> Self {
        let depth = points.len().div_ceil(LEAF).next_power_of_two().ilog2();
        let mut tree = Self { points: points.len(), depth, bounds: Vec::new(), axes: vec![0] };
        tree.bounds.reserve_exact((2 * D + 1) * (2 << depth));
        tree.bounds.extend(Bounds::<D>::EMPTY.flatten());
        for branch in 1..2 << depth {
            let span = tree.span(branch);
            let inside = &mut points[span.clone()];
            let bounds = Bounds::around(inside.iter().copied());
            tree.bounds.extend(bounds.flatten());
            if branch < 1 << depth {
                let (axis, middle) = (bounds.widest_axis(), tree.span(2 * branch).len());
                tree.axes.push(axis as u8);
                if bounds.low[axis] == bounds.high[axis] {
                    inside.select_nth_unstable_by_key(middle, |point| point.1);
                } else {
                    inside.select_nth_unstable_by(middle, |a, b| a.0[axis].total_cmp(&b.0[axis]));
                }
            }
        }
        tree
    }

    pub const ROOT: usize = 1;

    pub fn leaves(&self) -> Range<usize> {
        1 << self.depth..2 << self.depth
    }

    /// The points under a branch.
    #[inline]
    pub fn span(&self, branch: usize) -> Range<usize> {
        let level = branch.ilog2();
        let place = branch - (1 << level);
        (place * self.points) >> level..((place + 1) * self.points) >> level
    }

    #[inline(always)]
    pub fn bounds(&self, branch: usize) -> Bounds<D> {
        Bounds::nth(&self.bounds, branch)
    }

    /// Each branch's *reach*: the worst of its leaves' edges, which are given in order.
    pub fn reaches(&self, leaves: Vec<Edge<f64>>) -> Vec<Edge<f64>> {
        let mut all = [vec![Edge::VACANT; leaves.len()], leaves].concat();
        (1..self.leaves().start).rev().for_each(|at| all[at] = all[2 * at].worse(all[2 * at + 1]));
        all
    }

    #[inline]
    fn nearer_child(&self, branch: usize, point: &[f64; D]) -> usize {
        let axis = usize::from(self.axes[branch]);
        2 * branch + usize::from(point[axis] >= self.bounds[(2 * branch + 1) * (2 * D + 1) + axis])
    }
}
