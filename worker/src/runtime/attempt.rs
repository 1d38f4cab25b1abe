//! One attempt at a job on one worker: its partitions, and the supersteps over them.

use std::any::Any;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use bytes::Bytes;
use kith_common::batch::{self, BATCH_BYTES, Batch, Kind};
use kith_common::ids::{Layout, Local, PartitionId, WorkerId};
use kith_common::program::erased::{AnyProgram, Opaque};
use kith_common::program::{self, Board, COUNTS, Count, Fault, Loan, Surroundings};
use kith_common::table::NodeTable;
use kith_common::wire;
use kith_proto::reply::Answer;
use kith_proto::{
    Cause, Collect, Deliver, Drain, Failure, Feed, Load, Open, Part, Piece, Pieces, Save, Saved,
    Status, Step, Stepped, Traffic,
};
use rayon::ThreadPool;
use rayon::prelude::*;

use super::exchange::{Exchange, Stop};
use super::mail::Mail;
use super::meter::Meter;
use super::shelf::Shelf;
use super::{lock, snapshot};
use crate::link::{self, Dial, Result, failure};

/// No table has this many entries, so a larger index can only ask for a huge allocation.
const MOST_ENTRIES: usize = 1 << 31;

struct Partition {
    table: NodeTable,
    /// Its state, and what it lent and announced for the coming superstep.
    changing: Mutex<(Opaque, Vec<Loan>, Vec<Batch>)>,
}

struct Loaded {
    layout: Layout,
    /// Indexed by partition; `None` for those of other workers.
    partitions: Vec<Option<Partition>>,
}

impl Loaded {
    fn held(&self, id: PartitionId) -> Result<&Partition> {
        let held = self.partitions.get(id.index()).and_then(Option::as_ref);
        held.ok_or_else(|| malformed(format!("partition {id} is not on this worker")))
    }
}

pub(super) struct Attempt {
    pub number: u32,
    name: String,
    program: Arc<dyn AnyProgram>,
    pool: Arc<ThreadPool>,
    own: WorkerId,
    owners: Vec<WorkerId>,
    input: Mutex<Mail>,
    loaded: OnceLock<Loaded>,
    /// By the superstep that will read it: a peer may be sending for the next one already.
    mail: Mutex<BTreeMap<u32, Mail>>,
    /// Parts that the master has begun to read.
    saving: Mutex<BTreeMap<(PartitionId, Part), Bytes>>,
    /// What the partitions emitted in the last superstep.
    pub output: Mutex<Vec<Piece>>,
    /// The program's, which a shelf keeps beside the output.
    pub config: Bytes,
    exchange: Exchange,
    stop: Arc<Stop>,
    meter: Mutex<Meter>,
}

fn malformed(cause: impl ToString) -> Failure {
    failure(Fault::malformed(cause))
}

impl Attempt {
    pub fn new(
        job: u64,
        number: u32,
        open: Open,
        program: Arc<dyn AnyProgram>,
        pool: Arc<ThreadPool>,
        dial: &Dial,
    ) -> Result<Self> {
        if open.owners.iter().chain([&open.own]).any(|&owner| owner as usize >= open.workers.len())
        {
            return Err(malformed("a partition's owner is not among the workers"));
        }
        let reach = |(worker, address): (u32, String)| {
            (worker != open.own).then(|| dial(&address).map(|link| (address, link))).transpose()
        };
        let links = (0..).zip(open.workers).map(reach).collect::<Result<_>>()?;
        let stop = Arc::<Stop>::default();
        Ok(Self {
            number,
            name: open.program,
            program,
            pool,
            own: WorkerId(open.own),
            owners: open.owners.into_iter().map(WorkerId).collect(),
            input: Mutex::default(),
            loaded: OnceLock::new(),
            mail: Mutex::default(),
            saving: Mutex::default(),
            output: Mutex::default(),
            config: open.config,
            exchange: Exchange::new((job, number), links, stop.clone()),
            stop,
            meter: Mutex::new(Meter::new()),
        })
    }

    /// Stops the attempt, and frees its memory on a thread that answers no heartbeats.
    pub fn retire(self: Arc<Self>) {
        self.stop.raise(failure(Fault::Stopped));
        self.pool.clone().spawn(move || drop(self));
    }

    pub fn describe(&self, status: &mut Status) {
        status.program.clone_from(&self.name);
        lock(&self.meter).describe(status);
    }

    /// Does some work on the compute threads. Its failure or panic ends the attempt, and no more.
    pub async fn run(
        self: Arc<Self>,
        work: impl FnOnce(&Self) -> Result<Answer> + Send + 'static,
    ) -> Result<Answer> {
        let (send, receive) = tokio::sync::oneshot::channel();
        self.pool.clone().spawn(move || {
            lock(&self.meter).start_work();
            let answer = self.stop.check().and_then(|()| self.guard(|| work(&self)));
            lock(&self.meter).end_work();
            drop(send.send(answer));
        });
        receive.await.unwrap_or_else(|_| Err(failure(Fault::Stopped)))
    }

    fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let panicked = |panic: Box<dyn Any + Send>| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("no cause");
            Err(Failure::new(Cause::Broken, format!("program `{}` panicked: {text}", self.name)))
        };
        catch_unwind(AssertUnwindSafe(work))
            .unwrap_or_else(panicked)
            .map_err(|e| self.stop.raise(e))
    }

    fn holds(&self, partition: PartitionId) -> bool {
        self.owners.get(partition.index()) == Some(&self.own)
    }

    fn loaded(&self) -> Result<&Loaded> {
        self.loaded.get().ok_or_else(|| malformed("no partition is loaded yet"))
    }

    /// Works on each of this worker's partitions, the largest first so that threads end together.
    /// The results are in partition order.
    fn each<T: Send>(
        &self,
        layout: &Layout,
        work: impl Fn(PartitionId) -> Result<T> + Sync,
    ) -> Result<Vec<(PartitionId, T)>> {
        let mut queue: Vec<_> = layout.partitions().filter(|&id| self.holds(id)).collect();
        queue.sort_by_key(|&id| std::cmp::Reverse(layout.span(id).len()));
        let next = AtomicUsize::new(0);
        let drain = |_| {
            let mut done = Vec::new();
            while let Some(&id) = queue.get(next.fetch_add(1, Relaxed)) {
                self.stop.check()?;
                done.push((id, self.guard(|| work(id))?));
            }
            Ok(done)
        };
        let threads = (0..self.pool.current_num_threads().min(queue.len())).into_par_iter();
        let done: Vec<Vec<_>> = threads.with_max_len(1).map(drain).collect::<Result<_>>()?;
        let mut done: Vec<_> = done.into_iter().flatten().collect();
        done.sort_unstable_by_key(|(id, _)| *id);
        Ok(done)
    }

    fn accept(&self, mail: &mut Mail, batches: Vec<kith_proto::Batch>) -> Result<()> {
        for batch in batches.into_iter().map(link::unpack) {
            if !self.holds(batch.to) && batch.to != PartitionId::ALL {
                return Err(malformed(format!("partition {} is not on this worker", batch.to)));
            }
            mail.received += u64::from(batch.messages);
            mail.add(batch);
        }
        Ok(())
    }

    pub fn feed(&self, feed: Feed) -> Result<()> {
        self.guard(|| self.accept(&mut lock(&self.input), feed.batches))
    }

    pub fn deliver(&self, deliver: Deliver) -> Result<()> {
        self.guard(|| {
            let mut all = lock(&self.mail);
            let mail = all.entry(deliver.superstep).or_default();
            mail.parcels += 1;
            for Piece { partition, bytes } in deliver.loans {
                if partition as usize >= self.owners.len() {
                    return Err(malformed(format!("there is no partition {partition}")));
                }
                // Landmarks follow a partition's nodes, and are fewer than those.
                let lender = PartitionId(partition);
                let nodes = self.loaded.get().map(|loaded| loaded.layout.span(lender).len());
                let limit = nodes.map_or(MOST_ENTRIES, |nodes| 2 * nodes);
                mail.mirrors.entry(lender).or_default().import(&bytes, limit).map_err(failure)?;
            }
            self.accept(mail, deliver.batches)
        })
    }

    pub fn load(&self, load: Load, shelf: &Shelf) -> Result<Answer> {
        let layout = Layout::new(&load.sizes).filter(|_| load.sizes.len() == self.owners.len());
        let layout = layout.ok_or_else(|| malformed("the partitions' sizes do not fit the job"))?;
        let built = self.each(&layout, |id| {
            let input = match &load.shelved {
                Some(label) => shelf.input(label, id)?,
                None => lock(&self.input).take(id),
            };
            let partition = match load.resume_at {
                Some(superstep) => self.restore(id, superstep, input),
                None => self.program.load(id, &layout, input).map(|(table, state)| Partition {
                    table,
                    changing: Mutex::new((state, Vec::new(), Vec::new())),
                }),
            };
            partition.map_err(failure)
        })?;
        let mut partitions: Vec<_> = layout.partitions().map(|_| None).collect();
        for (id, partition) in built {
            lock(&self.meter).nodes += layout.span(id).len() as u64;
            partitions[id.index()] = Some(partition);
        }
        self.loaded.set(Loaded { layout, partitions }).map_err(|_| malformed("a second load"))?;
        let (parcels, bytes_to_peers) = self.exchange.flush()?;
        Ok(Answer::Stepped(Stepped { parcels, bytes_to_peers, ..Stepped::default() }))
    }

    fn restore(
        &self,
        id: PartitionId,
        superstep: u32,
        input: Vec<Batch>,
    ) -> program::Result<Partition> {
        let part = |part: Part| -> Vec<u8> {
            let pieces = input.iter().filter(|batch| batch.kind == Kind(part as u32));
            pieces.map(|batch| &batch.payload[..]).collect::<Vec<_>>().concat()
        };
        let table: NodeTable = wire::decode(&part(Part::Table))?;
        let saved = snapshot::decode(&*self.program, id, &part(Part::State))?;
        self.ship(id, &table, &saved.loans, superstep);
        saved.notices.iter().for_each(|notice| self.publish(notice, superstep));
        let mut mail = lock(&self.mail);
        saved.inbox.into_iter().for_each(|batch| mail.entry(superstep).or_default().add(batch));
        Ok(Partition { table, changing: Mutex::new((saved.state, saved.loans, saved.notices)) })
    }

    /// Sends each other worker the entries that its partitions have borrowed, once each.
    fn ship(&self, lender: PartitionId, table: &NodeTable, loans: &[Loan], superstep: u32) {
        for worker in (0..self.exchange.workers()).map(WorkerId::at).filter(|&w| w != self.own) {
            let bound = |loan: &&Loan| loan.to.is_none_or(|to| self.owners[to.index()] == worker);
            let mut entries: Vec<Local> =
                loans.iter().filter(bound).flat_map(|loan| &loan.entries).copied().collect();
            entries.sort_unstable();
            entries.dedup();
            for loan in table.loans(&entries) {
                self.exchange.lend(worker, superstep, lender, loan);
            }
        }
    }

    /// Gives an announcement to each worker that has a partition.
    fn publish(&self, notice: &Batch, superstep: u32) {
        lock(&self.mail).entry(superstep).or_default().add(notice.clone());
        let others = (0..self.exchange.workers()).map(WorkerId::at).filter(|&it| it != self.own);
        for worker in others.filter(|worker| self.owners.contains(worker)) {
            for (at, payload) in (0..).zip(batch::pieces(notice.payload.clone())) {
                let messages = if at == 0 { notice.messages } else { 0 };
                let piece = Batch { sequence: notice.sequence + at, messages, payload, ..*notice };
                self.exchange.send(worker, superstep, piece);
            }
        }
    }

    pub fn step(&self, Step { superstep, plan, parcels }: Step) -> Result<Answer> {
        let loaded = self.loaded()?;
        lock(&self.meter).superstep = superstep;
        let mut mail = lock(&self.mail).remove(&superstep).unwrap_or_default();
        if mail.parcels != parcels {
            let counts = format!("{} parcels of the {parcels} that were sent", mail.parcels);
            return Err(malformed(format!("superstep {superstep} has {counts}")));
        }
        let plan = self.program.open_plan(&plan).map_err(failure)?;
        let mut mirrors: Vec<_> =
            loaded.layout.partitions().map(|_| NodeTable::default()).collect();
        for (lender, mirror) in std::mem::take(&mut mail.mirrors) {
            mirrors[lender.index()] = mirror;
        }
        let (sent, kept, received) = (AtomicU64::new(0), AtomicU64::new(0), mail.received);
        let (board, next) = (Board::new(&mail.take(PartitionId::ALL)), superstep + 1);
        let around = Around { attempt: self, loaded, mirrors, board, next, sent, kept };
        lock(&self.output).clear();
        let mail = Mutex::new(mail);

        let done = self.each(&loaded.layout, |id| {
            let (partition, inbox) = (loaded.held(id)?, lock(&mail).take(id));
            let (state, loans, notices) = &mut *lock(&partition.changing);
            let mut step = program::Step::new(superstep, id, &inbox, &around);
            let tally = self.program.compute(state, &plan, &mut step).map_err(failure)?;
            let mut outcome = step.finish();
            *loans = std::mem::take(&mut outcome.loans);
            self.ship(id, &partition.table, loans, around.next);
            *notices = std::mem::take(&mut outcome.notices);
            for notice in &*notices {
                around.sent.fetch_add(notice.messages.into(), Relaxed);
                around.kept.fetch_add(notice.messages.into(), Relaxed);
                self.publish(notice, around.next);
            }
            Ok((tally, outcome))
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

    pub fn collect(&self, collect: Collect) -> Result<Answer> {
        let loaded = self.loaded()?;
        let answer = |id| {
            let Partition { table, changing } = loaded.held(id)?;
            self.program.collect(&lock(changing).0, table, &collect.request).map_err(failure)
        };
        let pieces = match collect.partition.map(PartitionId) {
            Some(id) => vec![(id, answer(id)?)],
            None => self.each(&loaded.layout, answer)?,
        };
        let pieces = pieces.into_iter().map(|(id, bytes)| Piece { partition: id.0, bytes });
        Ok(Answer::Pieces(Pieces { pieces: pieces.collect(), cut: false }))
    }

    pub fn drain(&self, Drain { offset }: Drain) -> Pieces {
        let (mut skip, mut room, mut answer) =
            (offset as usize, 8 * BATCH_BYTES, Pieces::default());
        for Piece { partition, bytes } in &*lock(&self.output) {
            let start = skip.min(bytes.len());
            let end = bytes.len().min(start + room);
            (skip, room) = (skip - start, room - (end - start));
            if start < end {
                answer.pieces.push(Piece { partition: *partition, bytes: bytes.slice(start..end) });
                answer.cut = end < bytes.len();
            }
        }
        answer
    }

    pub fn save(&self, save: Save) -> Result<Answer> {
        let (id, part) = (PartitionId(save.partition), save.part());
        let begun = lock(&self.saving).remove(&(id, part)).filter(|_| save.offset > 0);
        let mut rest = match begun {
            Some(rest) => rest,
            None if save.offset > 0 => return Err(malformed("a part was read out of order")),
            None => self.encode(id, part)?.into(),
        };
        let bytes = rest.split_to(rest.len().min(4 * BATCH_BYTES));
        let last = rest.is_empty();
        if !last {
            lock(&self.saving).insert((id, part), rest);
        }
        Ok(Answer::Saved(Saved { bytes, last }))
    }

    fn encode(&self, id: PartitionId, part: Part) -> Result<Vec<u8>> {
        let Partition { table, changing } = self.loaded()?.held(id)?;
        let encoded = match part {
            Part::Table => wire::encode(table),
            Part::State => {
                let inbox: Vec<Batch> =
                    lock(&self.mail).values().flat_map(|mail| mail.peek(id)).cloned().collect();
                let (state, loans, notices) = &*lock(changing);
                snapshot::encode(&*self.program, state, loans, notices, &inbox)
            }
        };
        encoded.map_err(failure)
    }
}

/// What the partitions of this worker share during one superstep.
struct Around<'a> {
    attempt: &'a Attempt,
    loaded: &'a Loaded,
    mirrors: Vec<NodeTable>,
    board: Board,
    next: u32,
    sent: AtomicU64,
    kept: AtomicU64,
}

impl Around<'_> {
    /// Sends the worker's counters in the name of one of its partitions, and counts the batches.
    fn send_counts(&self, from: PartitionId) -> Result<u64> {
        let mut sequence = 0;
        for (to, counts) in self.board.counts(self.layout()) {
            for counts in counts.chunks(BATCH_BYTES / size_of::<Count>()) {
                let (messages, payload) = (counts.len() as u32, batch::payload(counts.to_vec()));
                let batch = Batch { from, to, kind: COUNTS, sequence, messages, payload };
                self.post(batch).map_err(failure)?;
                sequence += 1;
            }
        }
        Ok(sequence)
    }
}

impl Surroundings for Around<'_> {
    fn board(&self) -> &Board {
        &self.board
    }

    fn layout(&self) -> &Layout {
        &self.loaded.layout
    }

    fn table(&self, id: PartitionId) -> &NodeTable {
        let held = self.loaded.partitions[id.index()].as_ref();
        held.map_or(&self.mirrors[id.index()], |partition| &partition.table)
    }

    fn post(&self, batch: Batch) -> program::Result<()> {
        let (attempt, messages) = (self.attempt, u64::from(batch.messages));
        self.sent.fetch_add(messages, Relaxed);
        if attempt.holds(batch.to) {
            self.kept.fetch_add(messages, Relaxed);
            lock(&attempt.mail).entry(self.next).or_default().add(batch);
        } else {
            attempt.exchange.send(attempt.owners[batch.to.index()], self.next, batch);
        }
        if self.is_stopped() { Err(Fault::Stopped) } else { Ok(()) }
    }

    fn is_stopped(&self) -> bool {
        self.attempt.stop.cause().is_some()
    }
}
