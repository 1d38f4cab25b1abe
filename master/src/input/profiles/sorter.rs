//! Puts ratings that come in any order into rows, in a few passes over a spool.

use bytemuck::{Pod, Zeroable};
use kith_common::profile::Rating;

use super::{Items, Profiles};
use crate::buffers;
use crate::input::backing::Backing;
use crate::input::error::{InputError, Origin};
use crate::input::spool::Spool;

const BLOCK: usize = 1 << 16;

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    row: u32,
    item: u32,
    value: f32,
}

/// What becomes of two ratings of one item in one row.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Repeats {
    AddUp,
    LastCounts,
}

#[derive(Default)]
pub(super) struct Sorter {
    entries: Spool<Entry>,
    counts: Vec<u64>,
    /// The least and the greatest row of each block, so that a pass reads only what it needs.
    reach: Vec<[u32; 2]>,
}

/// A value as it is stored, or why it cannot be.
pub(super) fn narrow(value: f64) -> Result<f32, String> {
    match value as f32 {
        narrow if narrow.is_finite() => Ok(narrow),
        _ if value.is_finite() => {
            Err(format!("the value {value:e} is too large for a 32-bit float"))
        }
        _ => Err(format!("a value is {value}")),
    }
}

impl Sorter {
    #[inline]
    pub fn push(&mut self, row: u32, item: u32, value: f32) -> Result<(), InputError> {
        if self.counts.len() <= row as usize {
            self.counts.resize(row as usize + 1, 0);
        }
        self.counts[row as usize] += 1;
        match self.reach.get_mut(self.entries.len() as usize / BLOCK) {
            Some([least, most]) => (*least, *most) = (row.min(*least), row.max(*most)),
            None => self.reach.push([row; 2]),
        }
        self.entries.push(Entry { row, item, value })
    }

    /// The profiles, without values of zero, and how many repeats there were.
    pub fn finish(
        mut self,
        origin: Origin,
        rows: usize,
        items: Items,
        repeats: Repeats,
    ) -> Result<(Profiles, u64), InputError> {
        self.counts.resize(rows, 0);
        let room = (buffers::size(32 << 20, 16) / size_of::<Rating>())
            .max(self.entries.len() as usize / 256) as u64;
        let (mut backing, mut starts, mut repeated) = (Backing::spool(), vec![0], 0);
        let (mut block, mut ratings) = (Vec::new(), Vec::new());
        while starts.len() <= rows {
            let (first, mut places) = (starts.len() - 1, vec![0]);
            for count in &self.counts[first..] {
                let end = places[places.len() - 1] + count;
                if end > room && places.len() > 1 {
                    break;
                }
                places.push(end);
            }
            ratings.resize(places.pop().unwrap_or(0) as usize, Rating::zeroed());
            for (at, &[least, most]) in self.reach.iter().enumerate() {
                if (most as usize) < first || least as usize >= first + places.len() {
                    continue;
                }
                self.entries.read((at * BLOCK) as u64, BLOCK, &mut block)?;
                for &Entry { row, item, value } in &block {
                    if let Some(place) = places.get_mut((row as usize).wrapping_sub(first)) {
                        ratings[*place as usize] = Rating { item, value };
                        *place += 1;
                    }
                }
            }
            let (mut start, mut kept, before) = (0, 0, starts[first]);
            for end in places.into_iter().map(|end| end as usize) {
                ratings[start..end].sort_by_key(|rating| rating.item);
                while start < end {
                    let mut rating = ratings[start];
                    start += 1;
                    for again in ratings[start..end].iter().take_while(|it| it.item == rating.item)
                    {
                        rating.value = again.value
                            + if repeats == Repeats::AddUp { rating.value } else { 0.0 };
                        (start, repeated) = (start + 1, repeated + 1);
                    }
                    narrow(rating.value.into()).map_err(|problem| origin.invalid(problem))?;
                    ratings[kept] = rating;
                    kept += usize::from(rating.value != 0.0);
                }
                starts.push(before + kept as u64);
            }
            backing.append(bytemuck::cast_slice(&ratings[..kept]))?;
        }
        Ok((Profiles::new(origin, backing, starts, items), repeated))
    }
}
