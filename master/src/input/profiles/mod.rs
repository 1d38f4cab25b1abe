//! Reads sparse profiles into a spool, row by row. They are never made dense.

mod matrices;
mod sorter;
mod table;

use std::collections::HashMap;
use std::ops::Range;

use kith_common::profile::Rating;
use serde::{Deserialize, Serialize};

use super::backing::Backing;
use super::error::{InputError, Origin, quoted};
use super::limits;
pub(super) use matrices::{from_archive, from_market, from_memory};
pub(super) use table::from_table;

/// What the items of some profiles stand for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Items {
    /// The columns of a matrix, from 0.
    Columns(usize),
    Names(Vec<String>),
}

impl Items {
    pub fn count(&self) -> usize {
        match self {
            Self::Columns(count) => *count,
            Self::Names(names) => names.len(),
        }
    }
}

#[derive(Debug)]
pub struct Profiles {
    pub origin: Origin,
    /// Each row's ratings, by rising item.
    backing: Backing,
    /// The ratings before each row, and in all.
    pub starts: Vec<u64>,
    pub items: Items,
    /// If not empty, the number that each stored item is handed out under.
    renumbering: Vec<u32>,
}

impl Profiles {
    pub fn new(origin: Origin, backing: Backing, starts: Vec<u64>, items: Items) -> Self {
        Self { origin, backing, starts, items, renumbering: Vec::new() }
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where a row is among those read from `first` on.
    pub fn span(&self, first: usize, row: usize) -> Range<usize> {
        let [start, end] = [row, row + 1].map(|at| (self.starts[at] - self.starts[first]) as usize);
        start..end
    }

    /// Replaces `out` with the ratings of `rows`.
    pub fn read(&self, rows: Range<usize>, out: &mut Vec<Rating>) -> Result<(), InputError> {
        let (start, end) = (self.starts[rows.start], self.starts[rows.end]);
        out.resize((end - start) as usize, bytemuck::Zeroable::zeroed());
        let read =
            self.backing.read_at(start * size_of::<Rating>() as u64, bytemuck::cast_slice_mut(out));
        read.map_err(|cause| self.origin.unreadable(cause))?;
        if !self.renumbering.is_empty() {
            out.iter_mut().for_each(|rating| rating.item = self.renumbering[rating.item as usize]);
            rows.clone()
                .for_each(|row| out[self.span(rows.start, row)].sort_unstable_by_key(|it| it.item));
        }
        Ok(())
    }

    /// From now on, numbers the items as `known` does, and adds to it those that it lacks.
    pub fn adopt(&mut self, known: &mut Items) -> Result<(), InputError> {
        self.renumbering = match (&self.items, known) {
            (Items::Columns(own), Items::Columns(count)) => {
                *count = (*count).max(*own);
                Vec::new()
            }
            (Items::Columns(_), Items::Names(_)) => {
                return Err(self.origin.invalid(
                    "the other profiles have named items; give a table with --user and --item",
                ));
            }
            (Items::Names(own), Items::Columns(count)) => {
                let column = |name: &String| {
                    let number = super::ids::plain_integer(name)
                        .filter(|it| (0..limits::ROWS as i128).contains(it));
                    let problem = || {
                        format!(
                            "the other profiles are a matrix, and the item {} is no column number",
                            quoted(name)
                        )
                    };
                    let number = number.ok_or_else(|| self.origin.invalid(problem()))? as u32;
                    *count = (*count).max(number as usize + 1);
                    Ok(number)
                };
                own.iter().map(column).collect::<Result<_, _>>()?
            }
            (Items::Names(own), Items::Names(names)) => {
                let numbers: HashMap<&String, u32> = names.iter().zip(0..).collect();
                let found: Vec<_> = own.iter().map(|name| numbers.get(name).copied()).collect();
                let number = |(found, name): (Option<u32>, &String)| {
                    found.unwrap_or_else(|| {
                        names.push(name.clone());
                        names.len() as u32 - 1
                    })
                };
                found.into_iter().zip(own).map(number).collect()
            }
        };
        Ok(())
    }
}
