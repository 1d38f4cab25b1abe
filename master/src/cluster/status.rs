//! `kith status`.

use std::io::IsTerminal;
use std::time::Duration;

use indicatif::HumanBytes;
use kith_proto::reply::Answer;
use kith_proto::request::Ask;
use kith_proto::{Empty, Traffic};
use serde::Serialize;

use super::record::now;
use super::{Cluster, Ending, Location, Record, poll};
use crate::cli::print;
use crate::error::Result;
use crate::progress::count;

/// Short enough for the whole command to answer within a second.
const PATIENCE: Duration = Duration::from_millis(700);

#[derive(clap::Args)]
pub(crate) struct StatusArgs {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Print it anew every second, until Ctrl-C
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    location: Location,
}

#[derive(Default, Serialize)]
struct Messages {
    sent: u64,
    delivered_locally: u64,
    received: u64,
    discarded: u64,
}

impl From<Option<Traffic>> for Messages {
    fn from(traffic: Option<Traffic>) -> Self {
        let Traffic { sent, delivered_locally, received, discarded } = traffic.unwrap_or_default();
        Self { sent, delivered_locally, received, discarded }
    }
}

#[derive(Default, Serialize)]
struct Worker {
    address: String,
    pid: Option<u32>,
    state: &'static str,
    error: Option<String>,
    job: Option<String>,
    program: Option<String>,
    superstep: u32,
    nodes: u64,
    active_nodes: u64,
    memory_bytes: u64,
    peak_memory_bytes: u64,
    messages: Messages,
    messages_last_superstep: Messages,
    seconds_busy: f64,
    seconds_waiting: f64,
}

#[derive(Serialize)]
pub(super) struct Overview {
    /// The job that is running, or else the last one.
    job: Option<Record>,
    workers: Vec<Worker>,
}

impl Overview {
    pub fn take(cluster: &Cluster) -> Result<Self> {
        let (addresses, before) = (cluster.addresses(), Record::read(cluster));
        let answers = poll(&addresses, &cluster.access()?, &Ask::Status(Empty {}), PATIENCE)?;
        let worker = |(address, answer)| match answer {
            Ok(Answer::Status(status)) => Worker {
                address,
                pid: Some(status.pid),
                state: if status.job.is_some() { "running" } else { "idle" },
                error: None,
                job: status.job,
                program: Some(status.program).filter(|name| !name.is_empty()),
                superstep: status.superstep,
                nodes: status.nodes,
                active_nodes: status.active,
                memory_bytes: status.resident_bytes,
                peak_memory_bytes: status.peak_resident_bytes,
                messages: status.total.into(),
                messages_last_superstep: status.last.into(),
                seconds_busy: status.seconds_busy,
                seconds_waiting: status.seconds_waiting,
            },
            other => {
                let error = other.err().map(|kith_proto::Failure { message, .. }| message);
                Worker { address, state: "unreachable", error, ..Worker::default() }
            }
        };
        let workers: Vec<Worker> = addresses.into_iter().zip(answers).map(worker).collect();

        // A master records its end before it lets the workers go. So if the record says "running"
        // both before and after they were found free, and the process is gone, it was cut off.
        let mut job = Record::read(cluster);
        if let (Some(job), Some(before)) = (&mut job, before)
            && (job.state, job.pid) == (Ending::Running, before.pid)
            && workers.iter().all(|worker| worker.job.is_none())
            && (workers.iter().all(|worker| worker.error.is_none()) || !is_alive(job.pid))
        {
            job.state = Ending::Interrupted;
        }
        Ok(Self { job, workers })
    }

    pub fn running_job(self) -> Option<String> {
        self.workers.into_iter().find_map(|worker| worker.job)
    }

    fn headline(&self) -> String {
        let held = self.workers.iter().find_map(|worker| worker.job.as_ref());
        let Some(job) =
            self.job.as_ref().filter(|job| held.is_none_or(|held| *held == job.command))
        else {
            return held.map_or("No job has run.".into(), |held| format!("Running: {held}"));
        };
        let seconds = job.ended.unwrap_or_else(now) - job.started;
        let how = match job.state {
            Ending::Running => return format!("Running for {seconds:.0} s: {}", job.command),
            Ending::Done => format!("done in {seconds:.1} s"),
            Ending::Paused => "paused".into(),
            Ending::Cancelled => "cancelled".into(),
            Ending::Failed => format!("failed: {}", job.error.as_deref().unwrap_or_default()),
            Ending::Interrupted => "interrupted, as its master is gone".into(),
        };
        let folder = job.checkpoint_dir.as_ref().filter(|_| job.state != Ending::Failed);
        let resume = folder.map(|folder| format!("; `kith resume {folder}` finishes it"));
        format!("Last job: {}\n  {how}{}", job.command, resume.unwrap_or_default())
    }

    fn text(&self) -> String {
        let running = || self.workers.iter().filter(|worker| worker.job.is_some());
        let states = self.workers.iter().map(|it| {
            let mut cells = vec![
                it.address.clone(),
                it.pid.map_or("-".into(), |pid| pid.to_string()),
                it.state.into(),
            ];
            cells.extend(it.pid.map(|_| HumanBytes(it.memory_bytes).to_string()));
            if let Some(program) = &it.program {
                cells.push(program.clone());
                cells.extend(
                    [it.superstep.into(), it.nodes, it.active_nodes].map(|n| count(n).to_string()),
                );
                cells.extend([it.seconds_busy, it.seconds_waiting].map(|s| format!("{s:.1} s")));
            }
            cells
        });
        let traffic = running().map(|it| {
            let [all, last] = [&it.messages, &it.messages_last_superstep]
                .map(|m| [m.sent, m.delivered_locally, m.received, m.discarded]);
            let both = all
                .into_iter()
                .zip(last)
                .map(|(all, last)| format!("{} ({})", count(all), count(last)));
            [it.address.clone()].into_iter().chain(both).collect()
        });
        let header = [
            "WORKER",
            "PID",
            "STATE",
            "MEMORY",
            "PROGRAM",
            "SUPERSTEP",
            "NODES",
            "ACTIVE",
            "BUSY",
            "WAITING",
        ];
        let mut parts = vec![self.headline(), table(&header, states)];
        if running().next().is_some() {
            parts.push(table(
                &["MESSAGES (LAST SUPERSTEP)", "SENT", "LOCAL", "RECEIVED", "DISCARDED"],
                traffic,
            ));
        }
        parts.extend(
            self.workers
                .iter()
                .filter_map(|it| Some(format!("{}: {}", it.address, it.error.as_ref()?))),
        );
        parts.join("\n\n")
    }
}

fn is_alive(pid: u32) -> bool {
    let pid = i32::try_from(pid).ok().and_then(rustix::process::Pid::from_raw);
    pid.is_some_and(|pid| rustix::process::test_kill_process(pid) != Err(rustix::io::Errno::SRCH))
}

fn table(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let rows: Vec<Vec<String>> =
        [header.iter().map(|&it| it.into()).collect()].into_iter().chain(rows).collect();
    let width =
        |column: usize| rows.iter().filter_map(|row| row.get(column)).map(String::len).max();
    let line = |row: &Vec<String>| {
        let cells =
            row.iter().enumerate().map(|(at, cell)| format!("{cell:0$}  ", width(at).unwrap_or(0)));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub(crate) fn status(args: &StatusArgs) -> Result<()> {
    const CLEAR: &str = "\x1b[H\x1b[2J";
    loop {
        let overview = Overview::take(&Cluster::read(&args.location.cluster)?)?;
        let text = match (args.json, args.watch && std::io::stdout().is_terminal()) {
            (true, _) => serde_json::to_string(&overview).expect("a status is plain data"),
            (false, true) => format!("{CLEAR}{}", overview.text()),
            (false, false) => overview.text(),
        };
        if !print(text) || !args.watch {
            return Ok(());
        }
        std::thread::sleep(Duration::from_secs(1));
    }
}
