//! The worker: it is claimed by one job at a time, and answers that job's requests.

mod attempt;
mod exchange;
mod handover;
mod mail;
mod meetings;
mod meter;
mod partitions;
mod shelf;
pub mod snapshot;
mod spill;
mod superstep;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use futures_util::future::{BoxFuture, join_all};
use kith_proto::reply::Answer;
use kith_proto::request::Ask;
use kith_proto::shelve::Action;
use kith_proto::{Cause, Empty, Failure, Hello, Identity, Open, PROTOCOL, Piece, Request, Status};
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::link::{Dial, Link, Result, failure};
use crate::{Registry, memory};
use attempt::Attempt;

pub use shelf::Shelf;
pub use spill::BASE_BYTES;

/// How long a claim lasts without a heartbeat.
const LEASE: Duration = Duration::from_secs(8);
/// How long the answer to a heartbeat is held back. The master sends the next one at once.
pub const HEARTBEAT: Duration = Duration::from_millis(400);
const GREETING: Duration = Duration::from_secs(5);

/// A program's panic fails its job, so what it left behind is only ever dropped.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn malformed(cause: impl ToString) -> Failure {
    failure(kith_common::program::Fault::malformed(cause))
}

pub fn thread_pool(threads: usize) -> Result<Arc<ThreadPool>> {
    let pool =
        ThreadPoolBuilder::new().num_threads(threads).thread_name(|i| format!("compute-{i}"));
    let broken = |error| Failure::new(Cause::Broken, format!("cannot start threads: {error}"));
    pool.build().map(Arc::new).map_err(broken)
}

struct Claim {
    job: u64,
    description: String,
    renewed: Instant,
    /// The start of the next attempt's config.
    staged: Vec<u8>,
    attempt: Option<Arc<Attempt>>,
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.attempt.take().into_iter().for_each(Attempt::retire);
    }
}

#[derive(Default)]
struct Tenancy {
    claim: Option<Claim>,
    /// The last job that was cancelled, so that its master hears why.
    cancelled: Option<u64>,
}

impl Tenancy {
    fn held_by(&mut self, job: u64) -> Result<&mut Claim> {
        if self.cancelled == Some(job) {
            return Err(Failure::new(Cause::Cancelled, "the job was cancelled"));
        }
        let claim = self.claim.as_mut().filter(|claim| claim.job == job);
        claim.ok_or_else(|| Failure::new(Cause::Stale, "the worker does not hold this job"))
    }
}

pub struct Worker {
    registry: Registry,
    dial: Dial,
    pool: Arc<ThreadPool>,
    instance: u64,
    tenancy: Mutex<Tenancy>,
    shelf: Arc<Shelf>,
}

impl Worker {
    /// Jobs compute on `pool` unless they ask for another number of threads.
    pub fn new(registry: Registry, dial: Dial, pool: Arc<ThreadPool>) -> Self {
        Self {
            registry,
            dial,
            pool,
            instance: rand::random(),
            tenancy: Mutex::default(),
            shelf: Arc::default(),
        }
    }

    /// Without this, the worker keeps named graphs in memory alone.
    pub fn with_shelf(self, shelf: Shelf) -> Self {
        Self { shelf: Arc::new(shelf), ..self }
    }

    /// Drops any job whose master has fallen silent. Never returns.
    pub async fn keep_watch(&self) {
        loop {
            tokio::time::sleep(LEASE / 16).await;
            let lapsed = lock(&self.tenancy).claim.take_if(|claim| claim.renewed.elapsed() > LEASE);
            if let Some(claim) = lapsed {
                tracing::warn!("dropped `{}`, whose master fell silent", claim.description);
            }
        }
    }

    pub fn status(&self) -> Status {
        let mut status = Status { pid: std::process::id(), ..Status::default() };
        (status.resident_bytes, status.peak_resident_bytes) = (memory::resident(), memory::peak());
        status.room_bytes = memory::room();
        if let Some(claim) = &lock(&self.tenancy).claim {
            status.job = Some(claim.description.clone());
            claim.attempt.iter().for_each(|attempt| attempt.describe(&mut status));
        }
        status
    }

    async fn greet(&self, hello: Hello) -> Identity {
        let reach = async |address: &String| {
            let hello = Request { ask: Some(Ask::Hello(Hello::default())), ..Request::default() };
            let answer =
                tokio::time::timeout(GREETING, async { (self.dial)(address)?.call(hello).await });
            match answer.await {
                Ok(answer) => answer.err().map(|failure| failure.message).unwrap_or_default(),
                Err(_) => format!("no answer in {} s", GREETING.as_secs()),
            }
        };
        let peer_errors = join_all(hello.peers.iter().map(reach)).await;
        Identity {
            protocol: PROTOCOL,
            pid: std::process::id(),
            instance: self.instance,
            peer_errors,
        }
    }

    fn claim(&self, job: u64, claim: kith_proto::Claim) -> Result<()> {
        if claim.protocol != PROTOCOL {
            let versions = format!("protocol {PROTOCOL}, and the master {}", claim.protocol);
            let message = format!("the worker speaks {versions}; use one release of Kith on both");
            return Err(Failure::new(Cause::Refused, message));
        }
        let mut tenancy = lock(&self.tenancy);
        match tenancy.held_by(job) {
            Ok(held) => held.renewed = Instant::now(),
            Err(failure) if failure.cause() == Cause::Cancelled => return Err(failure),
            Err(_) => {
                if let Some(other) = &tenancy.claim {
                    return Err(Failure::new(Cause::Busy, &other.description));
                }
                tracing::info!("claimed by `{}`", claim.description);
                let (description, renewed) = (claim.description, Instant::now());
                tenancy.claim =
                    Some(Claim { job, description, renewed, staged: Vec::new(), attempt: None });
            }
        }
        Ok(())
    }

    fn release(&self, job: u64) {
        lock(&self.tenancy).claim.take_if(|claim| claim.job == job);
    }

    /// A heartbeat is nearly always waiting here, so when a master's connection closes, the call
    /// is dropped and frees the worker without waiting for the lease to run out.
    async fn heartbeat(&self, job: u64) -> Result<()> {
        struct HangUp<'a>(&'a Worker, u64);
        impl Drop for HangUp<'_> {
            fn drop(&mut self) {
                self.0.release(self.1);
            }
        }
        lock(&self.tenancy).held_by(job)?.renewed = Instant::now();
        let hang_up = HangUp(self, job);
        tokio::time::sleep(HEARTBEAT).await;
        std::mem::forget(hang_up);
        lock(&self.tenancy).held_by(job).map(drop)
    }

    fn open(&self, job: u64, number: u32, mut open: Open) -> Result<()> {
        let mut config = std::mem::take(&mut lock(&self.tenancy).held_by(job)?.staged);
        config.extend_from_slice(&open.config);
        open.config = config.into();
        let program = self.registry.build(&open.program, &open.config).map_err(failure)?;
        let pool = match open.threads as usize {
            threads if threads == 0 || threads == self.pool.current_num_threads() => {
                self.pool.clone()
            }
            threads => thread_pool(threads)?,
        };
        let attempt = Arc::new(Attempt::new(job, number, open, program, pool, &self.dial)?);
        let mut tenancy = lock(&self.tenancy);
        let claim = tenancy.held_by(job)?;
        if claim.attempt.as_ref().is_some_and(|open| open.number >= number) {
            return Err(Failure::new(Cause::Stale, "a later attempt is open"));
        }
        claim.attempt.replace(attempt).into_iter().for_each(Attempt::retire);
        Ok(())
    }

    fn attempt(&self, job: u64, number: u32) -> Result<Arc<Attempt>> {
        let open = lock(&self.tenancy).held_by(job)?.attempt.clone();
        let stale = || Failure::new(Cause::Stale, "the worker does not hold this attempt");
        open.filter(|attempt| attempt.number == number).ok_or_else(stale)
    }

    async fn answer(&self, Request { job, attempt: number, ask }: Request) -> Result<Answer> {
        let attempt = || self.attempt(job, number);
        match ask.ok_or_else(|| Failure::new(Cause::Refused, "an unknown request"))? {
            Ask::Hello(hello) => return Ok(Answer::Identity(self.greet(hello).await)),
            Ask::Status(_) => return Ok(Answer::Status(self.status())),
            Ask::Cancel(_) => {
                let mut tenancy = lock(&self.tenancy);
                tenancy.cancelled =
                    tenancy.claim.take().map(|claim| claim.job).or(tenancy.cancelled);
            }
            Ask::Claim(claim) => self.claim(job, claim)?,
            Ask::Heartbeat(_) => self.heartbeat(job).await?,
            Ask::Release(_) => self.release(job),
            Ask::Open(open) => self.open(job, number, open)?,
            Ask::Feed(feed) => attempt()?.take_in(|it| it.feed(feed))?,
            Ask::Deliver(deliver) => attempt()?.take_in(|it| it.deliver(deliver))?,
            Ask::Stage(Piece { partition: number, bytes }) => {
                let mut tenancy = lock(&self.tenancy);
                let staged = &mut tenancy.held_by(job)?.staged;
                staged.truncate(if number == 0 { 0 } else { usize::MAX });
                staged.extend_from_slice(&bytes);
            }
            Ask::Drain(drain) => return Ok(Answer::Pieces(attempt()?.drain(drain))),
            Ask::Shelve(shelve) => {
                let kept = (shelve.action() == Action::Keep).then(attempt).transpose()?;
                let shelf = self.shelf.clone();
                let answer = tokio::task::spawn_blocking(move || shelf.answer(shelve, kept));
                return answer
                    .await
                    .unwrap_or_else(|panic| Err(Failure::new(Cause::Broken, panic)));
            }
            Ask::Load(load) => {
                let shelf = self.shelf.clone();
                return attempt()?.run(move |it| it.load(load, &shelf)).await;
            }
            Ask::Step(step) => return attempt()?.run(|it| it.step(step)).await,
            Ask::Collect(collect) => return attempt()?.run(|it| it.collect(collect)).await,
            Ask::Save(save) => return attempt()?.run(move |it| it.save(save)).await,
        }
        Ok(Answer::Done(Empty {}))
    }
}

impl Link for Worker {
    fn call(&self, request: Request) -> BoxFuture<'_, Result<Answer>> {
        Box::pin(self.answer(request))
    }
}
