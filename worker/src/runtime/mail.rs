//! What waits on a worker for a superstep to begin.

use std::collections::BTreeMap;

use bytemuck::{Pod, Zeroable};
use kith_common::batch::{self, BATCH_BYTES, Batch, Kind, MEETING};
use kith_common::ids::PartitionId;
use kith_common::table::NodeTable;

use super::spill::{Extent, Spill};
use crate::link::Result;

/// A receiver, and for the batches of a meeting their sender.
type Address = (PartitionId, Option<PartitionId>);

/// Everything addressed to this worker's partitions for one superstep.
#[derive(Default)]
pub(super) struct Mail {
    inboxes: BTreeMap<Address, Inbox>,
    /// The size of the batches that are in memory and could leave it.
    held: usize,
    /// What other partitions have lent to the whole worker.
    pub mirrors: BTreeMap<PartitionId, NodeTable>,
    /// Deliveries from other workers, and the messages in them.
    pub parcels: u64,
    pub received: u64,
}

#[derive(Default)]
struct Inbox {
    batches: Vec<Batch>,
    /// Each holds batches as a [`Head`] and a payload, padded to eight bytes.
    filed: Vec<Extent>,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    sequence: u64,
    from: PartitionId,
    kind: u32,
    messages: u32,
    length: u32,
}

/// One partition's batches, some of which may have yet to be read.
pub(super) struct Bundle(PartitionId, Vec<Inbox>);

impl Mail {
    pub fn add(&mut self, batch: Batch, spill: Option<&Spill>) -> Result<()> {
        if batch.to != PartitionId::ALL {
            self.held += batch.payload.len() + size_of::<Batch>();
        }
        let address = (batch.to, (batch.kind == MEETING).then_some(batch.from));
        self.inboxes.entry(address).or_default().batches.push(batch);
        let Some(spill) = spill.filter(|it| self.held >= it.mail_bytes && it.is_pressed()) else {
            return Ok(());
        };
        let held = std::mem::take(&mut self.held);
        let mut inboxes = self.inboxes.iter_mut().filter(|(to, _)| to.0 != PartitionId::ALL);
        inboxes.try_for_each(|(_, inbox)| inbox.file(spill))?;
        if held > 2 * spill.mail_bytes {
            crate::memory::give_back();
        }
        Ok(())
    }

    fn addresses(to: PartitionId) -> std::ops::RangeInclusive<Address> {
        (to, None)..=(to, Some(PartitionId::MASTER))
    }

    /// A copy of a partition's batches.
    pub fn peek(&self, to: PartitionId, spill: Option<&Spill>) -> Result<Vec<Batch>> {
        let mut batches = Vec::new();
        for (_, inbox) in self.inboxes.range(Self::addresses(to)) {
            inbox.read(to, spill, &mut batches)?;
        }
        Ok(batches)
    }

    pub fn take(&mut self, to: PartitionId) -> Bundle {
        let addresses: Vec<_> = self.inboxes.range(Self::addresses(to)).map(|it| *it.0).collect();
        Bundle(to, addresses.iter().filter_map(|address| self.inboxes.remove(address)).collect())
    }

    /// The sender and the receiver of each meeting.
    pub fn meetings(&self) -> impl Iterator<Item = [PartitionId; 2]> {
        self.inboxes.keys().filter_map(|&(to, from)| Some([from?, to]))
    }

    pub fn take_meeting(&mut self, [from, to]: [PartitionId; 2]) -> Bundle {
        Bundle(to, self.inboxes.remove(&(to, Some(from))).into_iter().collect())
    }
}

impl Bundle {
    /// The batches, in an order that does not depend on how they arrived.
    pub fn open(self, spill: Option<&Spill>) -> Result<Vec<Batch>> {
        let mut batches = Vec::new();
        self.1.into_iter().try_for_each(|inbox| inbox.read(self.0, spill, &mut batches))?;
        batches.sort_unstable_by_key(|batch| (batch.from, batch.sequence, batch.kind.0));
        Ok(batches)
    }
}

impl Inbox {
    fn file(&mut self, spill: &Spill) -> Result<()> {
        let mut batches = std::mem::take(&mut self.batches).into_iter().peekable();
        let mut run = Vec::new();
        while let Some(Batch { from, kind, sequence, messages, payload, .. }) = batches.next() {
            let head =
                Head { sequence, from, kind: kind.0, messages, length: payload.len() as u32 };
            run.extend_from_slice(bytemuck::bytes_of(&head));
            let padding = &[0; 8][..payload.len().wrapping_neg() % 8];
            if run.len() + payload.len() >= BATCH_BYTES || batches.peek().is_none() {
                self.filed.push(spill.write(&[&run, &payload, padding])?);
                run.clear();
            } else {
                run.extend_from_slice(&payload);
                run.extend_from_slice(padding);
            }
        }
        Ok(())
    }

    fn read(&self, to: PartitionId, spill: Option<&Spill>, batches: &mut Vec<Batch>) -> Result<()> {
        batches.extend_from_slice(&self.batches);
        let Some(spill) = spill.filter(|_| !self.filed.is_empty()) else { return Ok(()) };
        self.filed.iter().for_each(Extent::read_ahead);
        let mut words = vec![0u64; self.filed.iter().map(|extent| extent.length / 8).sum()];
        let mut room: &mut [u8] = bytemuck::cast_slice_mut(&mut words);
        crate::memory::populate(room);
        for extent in &self.filed {
            spill.read(extent, 0, room.split_off_mut(..extent.length).unwrap_or_default())?;
        }
        let mut rest = batch::payload(words);
        while !rest.is_empty() {
            let Head { sequence, from, kind, messages, length } =
                bytemuck::pod_read_unaligned(&rest.split_to(size_of::<Head>()));
            let payload =
                rest.split_to(length.next_multiple_of(8) as usize).slice(..length as usize);
            batches.push(Batch { from, to, kind: Kind(kind), sequence, messages, payload });
        }
        Ok(())
    }
}
