//! An exact nearest-neighbour search in a few dimensions: a balanced k-d tree over one partition.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::graph::{self, Edge, SuccessorGraph};
use crate::ids::{Local, NodeId, Row};
use crate::space::Metric;
use crate::wire;

/// The most points in a leaf.
const LEAF: usize = 24;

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
    pub fn best_edge(&self, metric: Metric, other: &Self) -> Edge<f64> {
        let gaps: [f64; D] = std::array::from_fn(|axis| {
            larger(
                larger(self.low[axis] - other.high[axis], other.low[axis] - self.high[axis]),
                0.0,
            )
        });
        Edge::new(metric.norm(gaps.into_iter()), self.first_row, NodeId(0))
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
fn smaller(a: f64, b: f64) -> f64 {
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
}

impl<const D: usize> KdTree<D> {
    /// Puts the points in the order of the leaves, and builds the tree over that order.
    pub fn build(points: &mut [([f64; D], Row)]) -> Self {
        let depth = points.len().div_ceil(LEAF).next_power_of_two().ilog2();
        let mut tree = Self { points: points.len(), depth, bounds: Vec::new() };
        tree.bounds.extend(Bounds::<D>::EMPTY.flatten());
        for branch in 1..2 << depth {
            let span = tree.span(branch);
            let inside = &mut points[span.clone()];
            let bounds = Bounds::around(inside.iter().copied());
            tree.bounds.extend(bounds.flatten());
            if branch < 1 << depth {
                let (axis, middle) = (bounds.widest_axis(), tree.span(2 * branch).len());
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
}

/// Searches in a tree and the points that it was built on.
pub struct Search<'a, const D: usize> {
    pub tree: &'a KdTree<D>,
    pub metric: Metric,
    pub points: &'a [[f64; D]],
    pub rows: &'a [Row],
    /// The address of the first point.
    pub first: NodeId,
    /// Counts the pairs compared.
    pub evaluations: u64,
}

impl<const D: usize> Search<'_, D> {
    /// Improves the list of a point that is not in the tree.
    pub fn guest(&mut self, point: [f64; D], list: &mut [Edge<f64>]) {
        self.descend(KdTree::<D>::ROOT, &Bounds::point(point, Row(u32::MAX)), list);
    }

    /// Fills the empty lists of the tree's own points in one leaf.
    pub fn leaf(&mut self, leaf: usize, lists: &mut SuccessorGraph<f64>) {
        for index in self.tree.span(leaf) {
            self.member(leaf, index, lists.list_mut(Local::at(index)));
        }
    }

    fn member(&mut self, leaf: usize, index: usize, list: &mut [Edge<f64>]) {
        let query = Bounds::point(self.points[index], self.rows[index]);
        self.scan(leaf, &query, list);
        let mut branch = leaf;
        while branch > KdTree::<D>::ROOT {
            let best = self.tree.bounds(branch ^ 1).best_edge(self.metric, &query);
            if best.beats(list[list.len() - 1]) {
                self.descend(branch ^ 1, &query, list);
            }
            branch /= 2;
        }
    }

    fn descend(&mut self, branch: usize, query: &Bounds<D>, list: &mut [Edge<f64>]) {
        if branch >= self.tree.leaves().start {
            return self.scan(branch, query, list);
        }
        let best = [0, 1].map(|i| self.tree.bounds(2 * branch + i).best_edge(self.metric, query));
        let nearer = usize::from(best[1].beats(best[0]));
        for side in [nearer, 1 - nearer] {
            if best[side].beats(list[list.len() - 1]) {
                self.descend(2 * branch + side, query, list);
            }
        }
    }

    #[inline]
    fn scan(&mut self, leaf: usize, query: &Bounds<D>, list: &mut [Edge<f64>]) {
        let span = self.tree.span(leaf);
        self.evaluations += span.len() as u64;
        let limit = list[list.len() - 1].key;
        let (mut near, mut count) = ([(0.0, 0); LEAF + 1], 0);
        for (index, point) in span.clone().zip(&self.points[span]) {
            let norm = self.metric.norm((0..D).map(|axis| (point[axis] - query.low[axis]).abs()));
            near[count] = (norm, index);
            count += usize::from(norm <= limit);
        }
        for &(norm, index) in &near[..count] {
            if self.rows[index] != query.first_row && norm <= list[list.len() - 1].key {
                let key = self.metric.refine(&self.points[index], &query.low, norm);
                let node = NodeId(self.first.0 + index as u32);
                graph::insert(list, Edge::new(key, self.rows[index], node));
            }
        }
    }
}
