//! Searching a tree for one point at a time.

use super::{Bounds, KdTree, LEAF};
use crate::graph::{self, Edge};
use crate::ids::{NodeId, Row};
use crate::space::Ruler;

/// A tree and the points that it was built on.
pub struct Search<'a, const D: usize> {
    pub tree: &'a KdTree<D>,
    pub ruler: Ruler,
    pub points: &'a [[f64; D]],
    pub rows: &'a [Row],
    /// The address of the first point.
    pub first: NodeId,
    /// Counts the pairs compared.
    pub evaluations: u64,
}

impl<const D: usize> Search<'_, D> {
    /// Improves a point's list with the tree's points other than that of its own row.
    pub fn improve(&mut self, point: [f64; D], row: Row, list: &mut [Edge<f64>]) {
        self.descend(KdTree::<D>::ROOT, &Bounds::point(point, row), list);
    }

    /// Calls `found` with each leaf that holds points whose key to a box may be within `reach`.
    pub fn near(
        &self,
        branch: usize,
        bounds: &Bounds<D>,
        reach: f64,
        found: &mut impl FnMut(usize),
    ) {
        if self.tree.bounds(branch).best_edge(self.ruler, bounds).key > reach {
        } else if branch >= self.tree.leaves().start {
            found(branch);
        } else {
            [0, 1].into_iter().for_each(|side| self.near(2 * branch + side, bounds, reach, found));
        }
    }

    /// Calls `found` with the points of each leaf whose [reach](KdTree::reaches) a point in a box could beat.
    pub fn reaching(&self, there: &Bounds<D>, reaches: &[Edge<f64>], mut found: impl FnMut(usize)) {
        let mut branch = KdTree::<D>::ROOT;
        loop {
            if there.best_edge(self.ruler, &self.tree.bounds(branch)).beats(reaches[branch]) {
                if branch < self.tree.leaves().start {
                    branch *= 2;
                    continue;
                }
                self.tree.span(branch).for_each(&mut found);
            }
            // On to the right sibling of the nearest left child above.
            branch = (branch >> branch.trailing_ones()) + 1;
            if branch == KdTree::<D>::ROOT {
                return;
            }
        }
    }

    #[inline]
    pub(super) fn edge(&self, key: f64, index: usize) -> Edge<f64> {
        Edge::new(key, self.rows[index], NodeId(self.first.0 + index as u32))
    }

    /// Fills the empty list of one of the tree's own points.
    pub(super) fn member(&mut self, leaf: usize, index: usize, list: &mut [Edge<f64>]) {
        let query = Bounds::point(self.points[index], self.rows[index]);
        self.scan(leaf, &query, list);
        let mut branch = leaf;
        while branch > KdTree::<D>::ROOT {
            let best = self.tree.bounds(branch ^ 1).best_edge(self.ruler, &query);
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
        let best = [0, 1].map(|i| self.tree.bounds(2 * branch + i).best_edge(self.ruler, query));
        let nearer = usize::from(best[1].beats(best[0]));
        for side in [nearer, 1 - nearer] {
            if best[side].beats(list[list.len() - 1]) {
                self.descend(2 * branch + side, query, list);
            }
        }
    }

    /// Improves the list of the point that `query` is with the points of one leaf.
    #[inline]
    fn scan(&mut self, leaf: usize, query: &Bounds<D>, list: &mut [Edge<f64>]) {
        let span = self.tree.span(leaf);
        self.evaluations += span.len() as u64;
        let limit = list[list.len() - 1].key;
        let (mut near, mut count) = ([(0.0, 0); LEAF + 1], 0);
        for (index, point) in span.clone().zip(&self.points[span]) {
            let norm = self.ruler.norm(point, &query.low);
            near[count] = (norm, index);
            count += usize::from(norm <= limit);
        }
        for &(norm, index) in &near[..count] {
            if self.rows[index] != query.first_row && norm <= list[list.len() - 1].key {
                let key = self.ruler.metric.refine(&self.points[index], &query.low, norm);
                graph::insert(list, self.edge(key, index));
            }
        }
    }
}
