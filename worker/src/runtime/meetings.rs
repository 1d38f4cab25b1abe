//! Bringing together the tables of partitions that share work, when only a few fit in memory.

use std::collections::BTreeMap;
use std::sync::Mutex;

use kith_common::ids::PartitionId;
use kith_common::tour::{self, Move};
use rayon::prelude::*;

use super::attempt::Attempt;
use super::lock;
use super::mail::Mail;
use super::partitions::Partitions;
use super::spill::Spill;
use crate::link::{Result, failure};

impl Attempt {
    /// Holds the meetings of this worker's partitions with each other, in the order of a tour.
    pub(super) fn tour(
        &self,
        partitions: &Partitions,
        mail: &Mutex<Mail>,
        spill: &Spill,
    ) -> Result<()> {
        let is_here = |[from, to]: &[PartitionId; 2]| from != to && self.holds(*from);
        let pairs: Vec<[u32; 2]> =
            lock(mail).meetings().filter(is_here).map(|pair| pair.map(|id| id.0)).collect();
        if pairs.is_empty() {
            return Ok(());
        }
        partitions.make_room()?;
        let slots = (spill.table_bytes as usize / partitions.largest_filed().max(1)).max(2);
        let (moves, mut tables) = (tour::plan(&pairs, spill.order, slots), BTreeMap::new());
        let loads =
            moves.iter().filter_map(|it| if let Move::Load(id) = it { Some(*id) } else { None });
        let mut upcoming = loads.skip(1).map(PartitionId);
        for &next in &moves {
            self.stop.check()?;
            match next {
                Move::Load(id) => {
                    tables.insert(id, partitions.table(PartitionId(id))?);
                    upcoming.next().inspect(|&soon| partitions.read_ahead(soon, false));
                }
                Move::Unload(id) => {
                    tables.remove(&id);
                    let was_read = partitions.resident(PartitionId(id)).is_none();
                    lock(&spill.disk).unloads += u64::from(was_read);
                }
                Move::Visit([a, b]) => {
                    [[a, b], [b, a]].into_par_iter().try_for_each(|[from, to]| {
                        let bundle = lock(mail).take_meeting([from, to].map(PartitionId));
                        bundle.open(Some(spill))?.into_par_iter().try_for_each(|batch| {
                            let met = self.program.meet(batch, &tables[&from], &tables[&to]);
                            lock(mail).add(met.map_err(failure)?, Some(spill))
                        })
                    })?
                }
            }
        }
        Ok(())
    }
}
