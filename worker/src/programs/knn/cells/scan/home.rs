//! Comparing the nodes of a cell with each other.

use kith_common::graph;
use kith_common::ids::Local;
use kith_common::kernel::pair;
use kith_common::kernel::tile::{self, STRIP};

use super::{Lists, Scanner};

impl Scanner<'_, '_> {
    /// Gives each of the cell's nodes its nearest others within the cell.
    pub fn start(&mut self, cell: usize, lists: &mut Lists) {
        let span = self.span(cell);
        let members: Vec<_> = span.clone().map(|index| self.member(index)).collect();
        let (mut least, floor) = (Vec::new(), self.floor());
        self.limits.clear();
        self.limits.resize(span.len().next_multiple_of(16), f32::NEG_INFINITY);
        for strip in members.chunks(STRIP) {
            let stride = self.bound(cell, strip, &[]);
            for (at, visitor) in strip.iter().enumerate() {
                let bounds = &mut self.tile[at * stride..][..stride];
                bounds[visitor.list.index() - span.start] = f32::NAN;
                // Taking the likeliest first keeps most of the others from being computed at all.
                let likely = likely_limit(bounds, lists.k(), &mut least);
                for first_pass in [true, false] {
                    let limit = if first_pass { likely } else { lists.worst(visitor.list).key };
                    tile::within(bounds, limit, &self.limits, &mut self.hits[0]);
                    for &hit in &self.hits[0] {
                        let bound = std::mem::replace(&mut bounds[hit as usize], f32::NAN);
                        let other = &members[hit as usize];
                        if other.at(bound.max(floor)).beats(lists.worst(visitor.list)) {
                            let key = (self.kernel)(
                                &visitor.position[..self.width],
                                &other.position[..self.width],
                            );
                            graph::insert(lists.list_mut(visitor.list), other.at(key));
                        }
                    }
                    if lists.worst(visitor.list).key <= likely {
                        break;
                    }
                }
            }
        }
    }

    /// How many nodes the sketches would let through for a few nodes of each cell, and how many
    /// should get through.
    pub fn sketches_passing(&self, lists: &Lists) -> [u64; 2] {
        let sketch = |node: usize| &self.table.position::<f32>(Local::at(node))[self.width..];
        let mut counts = [0; 2];
        for span in (0..self.cells()).map(|cell| self.span(cell)) {
            for node in span.clone().step_by(100).filter(|&node| !sketch(node).is_empty()) {
                let worst = lists.worst(Local::at(node)).key;
                counts[0] += span
                    .clone()
                    .filter(|&it| pair::squared(sketch(node), sketch(it)) <= worst)
                    .count() as u64;
                counts[1] += lists.k() as u64 + 1;
            }
        }
        counts
    }
}

/// A limit that a little over k of the bounds are within: the k-th least of the minima of about
/// 2k interleaved groups.
fn likely_limit(bounds: &[f32], k: usize, least: &mut Vec<f32>) -> f32 {
    least.clear();
    least.resize((2 * k).next_multiple_of(16), f32::INFINITY);
    for bounds in bounds.chunks(least.len()) {
        for (least, &bound) in least.iter_mut().zip(bounds) {
            *least = if bound < *least { bound } else { *least };
        }
    }
    *least.select_nth_unstable_by(k - 1, f32::total_cmp).1
}
