//! One sparse profile against many: finishes their dot products over the popular items, which are
//! stored densely, and picks out the pairs that could enter a list.

use bytemuck::{Pod, Zeroable};

use super::dispatch;

/// Nodes whose sums stay in registers together.
pub const RUN: usize = 64;

/// A value for each of some consecutive nodes.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Run(pub [f32; RUN]);

/// A pair passes if `base + slope · term − dot < limit`, where `term` is the visitor's.
#[derive(Clone, Copy)]
pub struct Gate {
    pub base: Run,
    pub slope: Run,
    pub limit: Run,
}

impl Gate {
    pub const SHUT: Self = Self {
        base: Run([0.0; RUN]),
        slope: Run([0.0; RUN]),
        limit: Run([f32::NEG_INFINITY; RUN]),
    };

    #[inline(always)]
    pub fn size(&self, lane: usize, term: f32) -> f32 {
        self.base.0[lane] + self.slope.0[lane] * term
    }

    #[inline(always)]
    pub fn passes(&self, lane: usize, term: f32, dot: f32) -> bool {
        self.size(lane, term) - dot < self.limit.0[lane]
    }
}

/// The profile that is compared with all nodes.
pub struct Visitor<'a> {
    /// For each of its popular items, where that item's runs start, and its value.
    pub columns: &'a [(u32, f32)],
    pub term: f32,
}

/// A node, and its dot product with the visitor.
pub type Hit = (u32, f32);

dispatch! {
    /// Takes each node's sum over the other items, leaving zero, and adds to `hits` those that pass.
    pub fn sift(visitor: &Visitor, dense: &[Run], gates: &[Gate], sums: &mut [Run], hits: &mut Vec<Hit>);
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::RngExt;

    #[test]
    fn the_chosen_kernel_agrees_with_its_portable_twin() {
        let mut stream = crate::random::stream(0, "test", 0);
        let mut run = || Run(std::array::from_fn(|_| stream.random_range(-1.0..1.0)));
        let gates = [(); 3].map(|()| Gate { base: run(), slope: run(), limit: run() });
        let (dense, mut sums) = ([(); 12].map(|()| run()), [(); 3].map(|()| run()));
        let visitor = Visitor { columns: &[(0, 0.3), (9, -1.7)], term: 0.6 };
        let (mut chosen, mut twin) = (Vec::new(), Vec::new());
        super::super::portable::sift(&visitor, &dense, &gates, &mut sums.clone(), &mut twin);
        sift(&visitor, &dense, &gates, &mut sums, &mut chosen);
        assert!(chosen == twin && (50..150).contains(&twin.len()));
        assert!(sums.iter().all(|run| run.0 == [0.0; RUN]));
    }
}
