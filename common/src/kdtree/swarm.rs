//! Answering all the points of a leaf at once, under a squared metric.
//!
//! The search runs in f32, about the leaf's first point, and keeps one neighbour more than is
//! wanted. If that one is farther than the k-th by more than any rounding, the k are the true ones.
//! A point for which it is not, as among ties, is left to the search in f64.

use super::search::Search;
use super::{Bounds, KdTree};
use crate::graph::{Edge, SuccessorGraph};
use crate::ids::Local;
use crate::kernel::swarm::{self, Axis, LANES, Marks, TAGS};

/// Far more than the relative error of a few operations in f32.
const ROUNDING: f64 = 2e-6;

/// Room for the search of one leaf, used again for the next.
#[derive(Default)]
pub struct Swarm {
    queries: Vec<Axis>,
    /// The point itself, its k neighbours, and one more.
    lists: Vec<Marks>,
    /// The point of each tag.
    tagged: Vec<u32>,
    ran_out: bool,
}

impl<const D: usize> Search<'_, D> {
    /// Fills the empty lists of the tree's own points in one leaf.
    pub fn leaf(&mut self, leaf: usize, swarm: &mut Swarm, lists: &mut SuccessorGraph<f64>) {
        let (span, k) = (self.tree.span(leaf), lists.k());
        let suits = self.ruler.metric.is_squared() && self.ruler.period.is_infinite();
        let swarmed = suits && !span.is_empty() && k <= 64 && self.swarm(leaf, k, swarm);
        let own = self.tree.bounds(leaf);
        let blur =
            ROUNDING * (0..D).map(|axis| own.high[axis] - own.low[axis]).sum::<f64>() + 1e-18;
        for (lane, index) in span.enumerate() {
            let list = lists.list_mut(Local::at(index));
            if !(swarmed && self.settle(swarm, (lane, index), blur, list)) {
                list.fill(Edge::VACANT);
                self.member(leaf, index, list);
            }
        }
    }

    /// False if the tags ran out.
    fn swarm(&mut self, leaf: usize, k: usize, swarm: &mut Swarm) -> bool {
        let own = &self.points[self.tree.span(leaf)];
        let origin = Bounds::point(own[0], self.rows[0]);
        let axis = |axis: usize| -> Axis {
            std::array::from_fn(|lane| (own[lane.min(own.len() - 1)][axis] - own[0][axis]) as f32)
        };
        swarm.queries.clear();
        swarm.queries.extend((0..self.ruler.axes).map(axis));
        swarm.lists.clear();
        swarm.lists.resize(k + 2, [u32::MAX; LANES]);
        swarm.tagged.clear();
        swarm.ran_out = false;
        self.visit(leaf, &origin, swarm);
        let mut branch = leaf;
        while branch > KdTree::<D>::ROOT {
            self.visit(branch ^ 1, &origin, swarm);
            branch /= 2;
        }
        self.evaluations += (swarm.tagged.len() * own.len()) as u64;
        !swarm.ran_out
    }

    fn visit(&self, branch: usize, origin: &Bounds<D>, swarm: &mut Swarm) {
        let (bounds, axes, from) = (self.tree.bounds(branch), self.ruler.axes, origin.low);
        let ends: [[f32; 2]; D] = std::array::from_fn(|axis| {
            [(bounds.low[axis] - from[axis]) as f32, (bounds.high[axis] - from[axis]) as f32]
        });
        if swarm.ran_out
            || !swarm::reaches(&swarm.queries, &ends[..axes], &swarm.lists[swarm.lists.len() - 1])
        {
            return;
        }
        if branch < self.tree.leaves().start {
            let nearer = self.tree.nearer_child(branch, &from);
            self.visit(nearer, origin, swarm);
            return self.visit(nearer ^ 1, origin, swarm);
        }
        let (span, tag) = (self.tree.span(branch), swarm.tagged.len() as u32);
        swarm.ran_out = tag + span.len() as u32 > TAGS;
        if !swarm.ran_out {
            // Each point is written in full, and the next overwrites its padding.
            let mut points = [[0.0; D]; LANES];
            let points = points.as_flattened_mut();
            for (at, point) in self.points[span.clone()].iter().enumerate() {
                let near: [f32; D] = std::array::from_fn(|axis| (point[axis] - from[axis]) as f32);
                points[at * axes..][..D].copy_from_slice(&near);
            }
            swarm::rank(&swarm.queries, &points[..span.len() * axes], tag, &mut swarm.lists);
            swarm.tagged.extend(span.start as u32..span.end as u32);
        }
    }

    /// Gives a point's neighbours their keys, and says whether no other can be nearer.
    #[inline]
    fn settle(
        &self,
        swarm: &Swarm,
        (lane, own): (usize, usize),
        blur: f64,
        list: &mut [Edge<f64>],
    ) -> bool {
        let Some((beyond, within)) = swarm.lists.split_last() else { return false };
        let nearest_other = f64::from(f32::from_bits(beyond[lane] & !(TAGS - 1))).sqrt();
        let clear = nearest_other * (1.0 - ROUNDING) - blur;
        // A vacant mark is NaN.
        if !(clear > 0.0 && clear.is_finite()) {
            return false;
        }

        let (mut filled, mut rises, point) = (0, true, &self.points[own]);
        let mut last = -1.0;
        for other in within.iter().map(|marks| swarm.tagged[(marks[lane] % TAGS) as usize] as usize)
        {
            if other != own && filled < list.len() {
                let gaps: [f64; D] =
                    std::array::from_fn(|axis| self.points[other][axis] - point[axis]);
                let key = self.ruler.metric.refine(
                    &self.points[other],
                    point,
                    gaps.iter().map(|gap| gap * gap).sum(),
                );
                (list[filled], rises) = (self.edge(key, other), rises & (key > last));
                (filled, last) = (filled + 1, key);
            }
        }
        if !rises {
            list.sort_unstable_by(|a, b| { a.key }.total_cmp(&{ b.key }).then(a.row.cmp(&b.row)));
        }
        let worst = list[list.len() - 1].key;
        worst < clear * clear
    }
}
