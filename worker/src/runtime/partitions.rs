//! A worker's partitions, each in memory or in the spill file.
//!
//! Supersteps go through the partitions in one order again and again. So when memory is short, the
//! one that was used last makes room: those that came first stay, and the rest take turns.

use std::sync::{Arc, Mutex};

use kith_common::batch::Batch;
use kith_common::ids::{Layout, PartitionId};
use kith_common::program::Loan;
use kith_common::program::erased::{AnyProgram, Opaque};
use kith_common::table::NodeTable;

use super::spill::{Extent, Spill};
use super::{lock, malformed};
use crate::link::{Result, failure};

/// What a partition lent and announced for the coming superstep.
#[derive(Default)]
pub(super) struct Promises {
    pub loans: Vec<Loan>,
    pub notices: Vec<Batch>,
}

/// The table and the state are each in memory, in the file, or in both.
#[derive(Default)]
struct Place {
    table: Option<Arc<NodeTable>>,
    /// With the lengths of its runs.
    filed_table: Option<(Extent, Vec<usize>)>,
    state: Option<Opaque>,
    filed_state: Option<Extent>,
    promises: Promises,
}

/// A partition that is being worked on.
pub(super) struct Partition<'a> {
    pub table: &'a NodeTable,
    pub state: &'a mut Opaque,
    pub promises: &'a mut Promises,
}

pub(super) struct Partitions {
    pub layout: Layout,
    /// Indexed by partition. Those of other workers stay empty.
    places: Vec<Mutex<Place>>,
    /// Those in memory that nothing is working on, the one used last at the end.
    idle: Mutex<Vec<PartitionId>>,
    program: Arc<dyn AnyProgram>,
    spill: Option<Arc<Spill>>,
}

const SOMEWHERE: &str = "the partition is not on this worker";

impl Partitions {
    pub fn new(layout: Layout, program: Arc<dyn AnyProgram>, spill: Option<Arc<Spill>>) -> Self {
        let places = layout.partitions().map(|_| Mutex::default()).collect();
        Self { layout, places, idle: Mutex::default(), program, spill }
    }

    pub fn put(&self, id: PartitionId, table: NodeTable, state: Opaque, promises: Promises) {
        let (table, state) = (Some(Arc::new(table)), Some(state));
        *lock(&self.places[id.index()]) = Place { table, state, promises, ..Place::default() };
        self.set_aside(id);
    }

    fn set_aside(&self, id: PartitionId) {
        if self.spill.is_some() {
            lock(&self.idle).push(id);
        }
    }

    /// A partition's table, if it is in memory.
    pub fn resident(&self, id: PartitionId) -> Option<Arc<NodeTable>> {
        lock(&self.places[id.index()]).table.clone()
    }

    /// A partition's table. If it has to be read, it is the caller's alone.
    pub fn table(&self, id: PartitionId) -> Result<Arc<NodeTable>> {
        self.table_in(&lock(&self.places[id.index()]))
    }

    fn table_in(&self, place: &Place) -> Result<Arc<NodeTable>> {
        if let Some(table) = &place.table {
            return Ok(table.clone());
        }
        let filed = self.spill.as_ref().zip(place.filed_table.as_ref());
        let ((spill, (extent, lengths)), mut offset) =
            (filed.ok_or_else(|| malformed(SOMEWHERE))?, 0);
        lock(&spill.disk).loads += 1;
        let fill = |run: &mut [u8]| {
            offset += run.len();
            crate::memory::populate(run);
            spill.read(extent, offset - run.len(), run)
        };
        NodeTable::from_runs(lengths, fill).map(Arc::new)
    }

    /// The size of the largest table in the file.
    pub fn largest_filed(&self) -> usize {
        let size = |place: &Mutex<Place>| Some(lock(place).filed_table.as_ref()?.0.length);
        self.places.iter().filter_map(size).max().unwrap_or(0)
    }

    pub fn read_ahead(&self, id: PartitionId, with_state: bool) {
        if let Ok(place) = self.places[id.index()].try_lock()
            && place.table.is_none()
        {
            place.filed_table.iter().for_each(|(extent, _)| extent.read_ahead());
            place.filed_state.iter().filter(|_| with_state).for_each(Extent::read_ahead);
        }
    }

    /// Works on a partition in memory. `changes` says whether the work may change its state.
    pub fn with<T>(
        &self,
        id: PartitionId,
        changes: bool,
        work: impl FnOnce(Partition) -> Result<T>,
    ) -> Result<T> {
        let place = self.places.get(id.index()).ok_or_else(|| malformed(SOMEWHERE))?;
        lock(&self.idle).retain(|&other| other != id);
        self.make_room()?;
        let place = &mut *lock(place);
        let table = self.table_in(place)?;
        place.table = Some(table.clone());
        if let (None, Some(extent), Some(spill)) = (&place.state, &place.filed_state, &self.spill) {
            let mut bytes = vec![0; extent.length];
            crate::memory::populate(&mut bytes);
            spill.read(extent, 0, &mut bytes)?;
            place.state = Some(self.program.restore(&mut &bytes[..]).map_err(failure)?);
        }
        place.filed_state.take_if(|_| changes);
        let state = place.state.as_mut().ok_or_else(|| malformed(SOMEWHERE))?;
        let result = work(Partition { table: &table, state, promises: &mut place.promises });
        self.set_aside(id);
        result
    }

    /// Moves idle partitions to the file for as long as memory is short.
    pub fn make_room(&self) -> Result<()> {
        let Some(spill) = &self.spill else { return Ok(()) };
        while spill.is_pressed() {
            let Some(id) = lock(&self.idle).pop() else { break };
            self.evict(&mut lock(&self.places[id.index()]), spill)?;
            crate::memory::give_back();
        }
        Ok(())
    }

    fn evict(&self, place: &mut Place, spill: &Spill) -> Result<()> {
        lock(&spill.disk).unloads += 1;
        if let (Some(table), None) = (place.table.take(), &place.filed_table) {
            let runs = table.runs();
            let lengths = runs.iter().map(|run| run.len()).collect();
            place.filed_table = Some((spill.write(&runs)?, lengths));
        }
        if let (Some(state), None) = (place.state.take(), &place.filed_state) {
            let mut bytes = Vec::new();
            self.program.save(&state, &mut bytes).map_err(failure)?;
            place.filed_state = Some(spill.write(&[&bytes])?);
        }
        Ok(())
    }
}
