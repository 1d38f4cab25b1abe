//! An inverted index of some profiles.
//!
//! A few popular items would make nearly all of its cost, so each of those is a dense column
//! instead, which SIMD gets through many times faster.

use bytemuck::Zeroable;
use kith_common::kernel::sift::{RUN, Run};
use kith_common::profile::Profile;

/// An item is popular if one node in this many has it.
const POPULAR: usize = 24;
/// The dense columns hold at most this many values for each rating.
const DENSE_SHARE: usize = 4;
/// Postings that are copied at a time, whether or not an item has that many.
const STRIDE: usize = 8;
const SPARSE: u32 = u32::MAX;

/// One item, or all that hash alike.
#[derive(Clone, Copy)]
struct Slot {
    start: u32,
    /// Where the runs of its popular item start, or [`SPARSE`].
    column: u32,
}

pub(super) struct Postings {
    /// `None` if each item has the slot of its own number. Else how far its hash is shifted.
    shift: Option<u32>,
    slots: Vec<Slot>,
    /// The item that each slot would give a column.
    chiefs: Vec<u32>,
    nodes: Vec<u32>,
    values: Vec<f32>,
    /// Empty unless items are hashed.
    items: Vec<u32>,
    dense: Vec<Run>,
    columns: Vec<(u32, f32)>,
    met: Vec<u32>,
    products: Vec<f32>,
}

/// What a visitor has in common with the nodes.
pub(super) struct Overlap<'a> {
    /// Its popular items.
    pub columns: &'a [(u32, f32)],
    /// For each other item and each node that has it, the node and the product of their values.
    pub nodes: &'a [u32],
    pub products: &'a [f32],
    pub dense: &'a [Run],
}

#[inline(always)]
fn slot_of(item: u32, shift: Option<u32>) -> usize {
    shift.map_or(item, |shift| item.wrapping_mul(0x9e37_79b1) >> shift) as usize
}

#[inline(always)]
fn ratings<'a>(profile: &Profile<'a>, gain: f64) -> impl Iterator<Item = (u32, f32)> + use<'a> {
    let values = profile.values.iter().map(move |&value| (f64::from(value) * gain) as f32);
    profile.items.iter().copied().zip(values)
}

impl Postings {
    /// Each profile comes with the factor for its values. Items are below `items`.
    pub fn new(profiles: &[(Profile, f64)], items: usize) -> Self {
        let total: usize = profiles.iter().map(|(profile, _)| profile.items.len()).sum();
        let room = (2 * total).next_power_of_two().max(1 << 16);
        let shift = (items > room).then(|| 32 - room.ilog2());
        let (mut counts, mut chiefs) = (vec![0u32; items.min(room)], vec![0; items.min(room)]);
        for &item in profiles.iter().flat_map(|(profile, _)| profile.items) {
            counts[slot_of(item, shift)] += 1;
            chiefs[slot_of(item, shift)] = item;
        }
        let is_popular = |&slot: &usize| counts[slot] as usize * POPULAR > profiles.len().max(RUN);
        let mut popular: Vec<usize> = (0..counts.len()).filter(is_popular).collect();
        popular.sort_by_key(|&slot| std::cmp::Reverse(counts[slot]));
        popular.truncate(DENSE_SHARE * total / profiles.len().max(RUN));

        let runs = profiles.len().div_ceil(RUN);
        let mut slots = vec![Slot { start: 0, column: SPARSE }; counts.len() + 1];
        for (column, &slot) in popular.iter().enumerate() {
            slots[slot].column = (column * runs) as u32;
        }
        let mut dense = vec![Run::zeroed(); popular.len() * runs];
        let mut tail = Vec::with_capacity(total);
        for (node, (profile, gain)) in profiles.iter().enumerate() {
            for (item, value) in ratings(profile, *gain) {
                let slot = slot_of(item, shift);
                if slots[slot].column != SPARSE && chiefs[slot] == item {
                    dense[slots[slot].column as usize + node / RUN].0[node % RUN] = value;
                    counts[slot] -= 1;
                } else {
                    tail.push((item, node as u32, value));
                }
            }
        }
        // Each slot's start is first set to its end, and falls as the slot is filled.
        let mut end = 0;
        for (slot, count) in slots.iter_mut().zip(counts.into_iter().chain([0])) {
            end += count;
            slot.start = end;
        }
        let size = tail.len() + STRIDE;
        let (mut nodes, mut values) = (vec![0; size], vec![0.0; size]);
        let mut items = vec![0; if shift.is_some() { size } else { 0 }];
        for (item, node, value) in tail {
            let start = &mut slots[slot_of(item, shift)].start;
            *start -= 1;
            (nodes[*start as usize], values[*start as usize]) = (node, value);
            if shift.is_some() {
                items[*start as usize] = item;
            }
        }
        let (columns, met, products) =
            (vec![(0, 0.0); popular.len() + 1], vec![0; size], vec![0.0; size]);
        Self { shift, slots, chiefs, nodes, values, items, dense, columns, met, products }
    }

    #[inline]
    pub fn overlap(&mut self, visitor: &Profile, gain: f64) -> Overlap<'_> {
        let (mut columns, mut found) = (0, 0);
        for (item, value) in ratings(visitor, gain) {
            let slot = slot_of(item, self.shift);
            let (Slot { start, column }, end) = (self.slots[slot], self.slots[slot + 1].start);
            let (mut start, end) = (start as usize, end as usize);
            self.columns[columns] = (column, value);
            if self.shift.is_some() {
                columns += usize::from(column != SPARSE && self.chiefs[slot] == item);
                for at in (start..end).filter(|&at| self.items[at] == item) {
                    self.met[found] = self.nodes[at];
                    self.products[found] = self.values[at] * value;
                    found += 1;
                }
                continue;
            }
            columns += usize::from(column != SPARSE);
            // Most items have a few postings or none, and a branch on how many would be guesswork.
            loop {
                let values = &self.values[start..start + STRIDE];
                let products: [f32; STRIDE] = std::array::from_fn(|at| values[at] * value);
                self.products[found..found + STRIDE].copy_from_slice(&products);
                self.met[found..found + STRIDE].copy_from_slice(&self.nodes[start..start + STRIDE]);
                found += (end - start).min(STRIDE);
                start += STRIDE;
                if start >= end {
                    break;
                }
            }
        }
        Overlap {
            columns: &self.columns[..columns],
            nodes: &self.met[..found],
            products: &self.products[..found],
            dense: &self.dense,
        }
    }
}
