//! One superstep on one worker.
//!
//! While all tables stay in memory, a partition reads another's where it lies, and an entry that is
//! lent to another worker goes there once. When tables may leave memory, an entry is mail like any
//! other, so that its borrower needs nothing but its own inbox.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex};

use kith_common::batch::{self, BATCH_BYTES, Batch, LENT, MEETING};
use kith_common::ids::{Layout, Local, PartitionId, WorkerId};
use kith_common::program::erased::Opaque;
use kith_common::program::{self, Board, COUNTS, Count, Fault, Loan, Outcome, Surroundings};
use kith_common::table::NodeTable;
use kith_proto::reply::Answer;
use kith_proto::{Piece, Step, Stepped, Traffic};

use super::attempt::Attempt;
use super::mail::{Bundle, Mail};
use super::partitions::{Partition, Partitions, Promises};
use super::{lock, malformed};
use crate::link::{Result, failure};

impl Attempt {
    pub fn step(&self, Step { superstep, plan, parcels }: Step) -> Result<Answer> {
        let partitions = self.loaded()?;
        lock(&self.meter).superstep = superstep;
        let mut mail = lock(&self.mail).remove(&superstep).unwrap_or_default();
        if mail.parcels != parcels {
            let counts = format!("{} parcels of the {parcels} that were sent", mail.parcels);
            return Err(malformed(format!("superstep {superstep} has {counts}")));
        }
        lock(&self.output).clear();
        let (received, around) =
            (mail.received, Around::new(self, partitions, superstep, &mut mail)?);
        let (plan, mail) = (self.program.open_plan(&plan).map_err(failure)?, Mutex::new(mail));
        self.spill().map(|spill| self.tour(partitions, &mail, spill)).transpose()?;
        let done = self.each(partitions, |id| {
            let bundle = lock(&mail).take(id);
            partitions.with(id, true, |partition| around.compute(id, partition, bundle, &plan))
        })?;
        let counted = done.first().map_or(Ok(0), |(first, _)| around.send_counts(*first))?;
        let (parcels, bytes_to_peers) = self.exchange.flush()?;

        let (sent, delivered_locally) = (around.sent.into_inner(), around.kept.into_inner());
        let mut traffic = Traffic { sent, delivered_locally, received, discarded: 0 };
        let mut stepped = Stepped { messages: sent, parcels, bytes_to_peers, ..Stepped::default() };
        stepped.batches = counted;
        for (id, (tally, outcome)) in done {
            let output = outcome.output.into_iter().map(|bytes| Piece { partition: id.0, bytes });
            lock(&self.output).extend(output);
            stepped.tallies.push(Piece { partition: id.0, bytes: tally.into() });
            stepped.active += outcome.active;
            stepped.batches += outcome.batches;
            traffic.discarded += outcome.discarded;
        }
        lock(&self.meter).end_superstep(stepped.active, traffic);
        Ok(Answer::Stepped(stepped))
    }

    /// Takes a batch to the worker of its receiver.
    pub(super) fn route(&self, batch: Batch, superstep: u32) -> Result<()> {
        if batch.to == PartitionId::ALL || self.holds(batch.to) {
            return lock(&self.mail).entry(superstep).or_default().add(batch, self.spill());
        }
        self.exchange.send(self.owners[batch.to.index()], superstep, batch);
        Ok(())
    }

    /// Sends what a partition lent and announced to where `superstep` will read it.
    pub(super) fn fulfil(
        &self,
        lender: PartitionId,
        table: &NodeTable,
        Promises { loans, notices }: &Promises,
        superstep: u32,
    ) -> Result<()> {
        if loans.is_empty() && notices.is_empty() {
            return Ok(());
        }
        let by_mail = self.spill().is_some();
        let workers = (0..self.exchange.workers()).map(WorkerId::at);
        for worker in workers.filter(|worker| self.owners.contains(worker)) {
            let is_bound = |loan: &&Loan| match loan.to {
                None => by_mail || worker != self.own,
                Some(to) => !by_mail && worker != self.own && self.owners[to.index()] == worker,
            };
            for piece in table.loans(&entries(loans.iter().filter(is_bound))) {
                if worker == self.own {
                    let mut mail = lock(&self.mail);
                    let mirror = mail.entry(superstep).or_default().mirrors.entry(lender);
                    mirror.or_default().import(&piece).map_err(failure)?;
                } else {
                    self.exchange.lend(worker, superstep, lender, piece);
                }
            }
            notices.iter().try_for_each(|notice| self.publish(notice, worker, superstep))?;
        }
        let is_mail = |loan: &&Loan| {
            loan.to
                .is_some_and(|to| by_mail && to != lender && !(loan.for_meeting && self.holds(to)))
        };
        for (sequence, loan) in (0..).zip(loans.iter().filter(is_mail)) {
            for piece in table.loans(&entries([loan].into_iter())) {
                let (to, payload) = (loan.to.unwrap_or_default(), piece.into());
                let batch = Batch { from: lender, to, kind: LENT, sequence, messages: 0, payload };
                self.route(batch, superstep)?;
            }
        }
        Ok(())
    }

    fn publish(&self, notice: &Batch, worker: WorkerId, superstep: u32) -> Result<()> {
        if worker == self.own {
            return self.route(notice.clone(), superstep);
        }
        for (at, payload) in (0..).zip(batch::pieces(notice.payload.clone())) {
            let messages = if at == 0 { notice.messages } else { 0 };
            let piece = Batch { sequence: notice.sequence + at, messages, payload, ..*notice };
            self.exchange.send(worker, superstep, piece);
        }
        Ok(())
    }
}

/// The entries of some loans, each once.
fn entries<'a>(loans: impl Iterator<Item = &'a Loan>) -> Vec<Local> {
    let mut entries: Vec<Local> = loans.flat_map(|loan| &loan.entries).copied().collect();
    entries.sort();
    entries.dedup();
    entries
}

/// What the partitions of this worker share during one superstep.
struct Around<'a> {
    attempt: &'a Attempt,
    layout: &'a Layout,
    /// What any of them may read of each partition's table.
    tables: Vec<Option<Arc<NodeTable>>>,
    board: Board,
    superstep: u32,
    sent: AtomicU64,
    kept: AtomicU64,
}

impl<'a> Around<'a> {
    fn new(
        attempt: &'a Attempt,
        partitions: &'a Partitions,
        superstep: u32,
        mail: &mut Mail,
    ) -> Result<Self> {
        let table = |id| match mail.mirrors.remove(&id) {
            Some(mirror) => Some(Arc::new(mirror)),
            None if attempt.spill().is_none() => partitions.resident(id),
            None => None,
        };
        let (layout, sent, kept) = (&partitions.layout, AtomicU64::new(0), AtomicU64::new(0));
        let tables = layout.partitions().map(table).collect();
        let board = Board::new(&mail.take(PartitionId::ALL).open(None)?);
        Ok(Self { attempt, layout, tables, board, superstep, sent, kept })
    }

    fn compute(
        &self,
        id: PartitionId,
        Partition { table, state, promises }: Partition,
        bundle: Bundle,
        plan: &Opaque,
    ) -> Result<(Vec<u8>, Outcome)> {
        let Self { attempt, superstep, .. } = *self;
        *promises = Promises::default();
        let (mut seat, mut inbox) =
            (Seat { around: self, id, table, lent: BTreeMap::new() }, Vec::new());
        for batch in bundle.open(attempt.spill())? {
            let shared = self.tables.get(batch.from.index());
            let shared = shared.ok_or_else(|| malformed("a batch has no sender"))?;
            if batch.kind == LENT {
                let mirror = seat.lent.entry(batch.from);
                let mirror =
                    mirror.or_insert_with(|| shared.as_deref().cloned().unwrap_or_default());
                mirror.import(&batch.payload).map_err(failure)?;
            } else {
                inbox.push(batch);
            }
        }
        if !seat.lent.is_empty() {
            // Batches from the file share one buffer, which would keep the loans a second time.
            inbox.iter_mut().for_each(|batch| batch.payload = batch::aligned(&batch.payload));
        }
        for batch in inbox.iter_mut().filter(|batch| batch.kind == MEETING) {
            *batch = attempt
                .program
                .meet(batch.clone(), seat.table(batch.from), table)
                .map_err(failure)?;
        }
        let mut step = program::Step::new(superstep, id, &inbox, &seat);
        let tally = attempt.program.compute(state, plan, &mut step).map_err(failure)?;
        let mut outcome = step.finish();
        drop((seat, inbox));
        promises.loans = std::mem::take(&mut outcome.loans);
        promises.notices = std::mem::take(&mut outcome.notices);
        promises.notices.iter().for_each(|notice| self.count(notice));
        attempt.fulfil(id, table, promises, superstep + 1).map(|()| (tally, outcome))
    }

    fn count(&self, batch: &Batch) {
        self.sent.fetch_add(batch.messages.into(), Relaxed);
        if batch.to == PartitionId::ALL || self.attempt.holds(batch.to) {
            self.kept.fetch_add(batch.messages.into(), Relaxed);
        }
    }

    fn post(&self, batch: Batch) -> Result<()> {
        self.count(&batch);
        self.attempt.route(batch, self.superstep + 1)
    }

    /// Sends the worker's counters in the name of one of its partitions, and counts the batches.
    fn send_counts(&self, from: PartitionId) -> Result<u64> {
        let mut sequence = 0;
        for (to, counts) in self.board.counts(self.layout) {
            for counts in counts.chunks(BATCH_BYTES / size_of::<Count>()) {
                let (messages, payload) = (counts.len() as u32, batch::payload(counts.to_vec()));
                self.post(Batch { from, to, kind: COUNTS, sequence, messages, payload })?;
                sequence += 1;
            }
        }
        Ok(sequence)
    }
}

/// One partition's surroundings.
struct Seat<'a> {
    around: &'a Around<'a>,
    id: PartitionId,
    table: &'a NodeTable,
    /// Mirrors made from its mail.
    lent: BTreeMap<PartitionId, NodeTable>,
}

impl Surroundings for Seat<'_> {
    fn board(&self) -> &Board {
        &self.around.board
    }

    fn layout(&self) -> &Layout {
        self.around.layout
    }

    fn table(&self, id: PartitionId) -> &NodeTable {
        static NOTHING: LazyLock<NodeTable> = LazyLock::new(NodeTable::default);
        if id == self.id {
            return self.table;
        }
        self.lent.get(&id).or(self.around.tables[id.index()].as_deref()).unwrap_or(&NOTHING)
    }

    fn post(&self, batch: Batch) -> program::Result<()> {
        if let Err(cause) = self.around.post(batch) {
            self.around.attempt.stop.raise(cause);
        }
        if self.is_stopped() { Err(Fault::Stopped) } else { Ok(()) }
    }

    fn is_stopped(&self) -> bool {
        self.around.attempt.stop.cause().is_some()
    }
}
