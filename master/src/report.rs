//! A run's figures, for `--report`.

use std::fmt::Display;
use std::path::Path;
use std::time::Instant;

use serde::Serialize;

use crate::error::Result;
use crate::job::JobOptions;
use crate::{output, progress};

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Seconds {
    pub read: f64,
    pub partition: f64,
    pub compute: f64,
    pub write: f64,
    /// The part of `compute` that went into checkpoints.
    pub checkpoint: f64,
    pub total: f64,
}

/// Adds the time that `work` takes to `seconds`.
pub(crate) fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *seconds += start.elapsed().as_secs_f64();
    result
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct PeakMemory {
    pub master: u64,
    /// Empty in an embedded run.
    pub workers: Vec<u64>,
}

/// What the workers moved between memory and their spill folders.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Spilled {
    pub loads: u64,
    pub unloads: u64,
    pub bytes_read: u64,
    pub bytes_written: u64,
}

/// What every job reports.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Report {
    pub seconds: Seconds,
    pub workers: usize,
    pub partitions: usize,
    pub supersteps: u32,
    pub messages: u64,
    pub bytes_between_workers: u64,
    pub recoveries: u32,
    pub checkpoints: u32,
    pub paused: bool,
    pub peak_memory_bytes: PeakMemory,
    pub spill: Spilled,
}

impl Report {
    /// Writes these figures and the job's own as one JSON object, if the job asks for it.
    pub fn write(&self, job: &JobOptions, own: impl Serialize) -> Result<()> {
        #[derive(Serialize)]
        struct Both<'a, T> {
            #[serde(flatten)]
            common: &'a Report,
            #[serde(flatten)]
            own: T,
        }
        let Some(path) = &job.run.report else { return Ok(()) };
        let json = serde_json::to_string_pretty(&Both { common: self, own });
        Ok(output::write_whole(path, (json.expect("figures are plain data") + "\n").as_bytes())?)
    }

    /// The last line of a job.
    pub fn say_written(&self, what: impl Display, output: &Path) {
        let Self { seconds: Seconds { total, .. }, supersteps, .. } = self;
        if self.spill.bytes_written > 0 {
            progress::say(format_args!(
                "spilled {} to disk",
                indicatif::HumanBytes(self.spill.bytes_written)
            ));
        }
        let to = shown(output);
        progress::say(format_args!("wrote {what}{to} in {total:.2} s and {supersteps} supersteps"));
    }
}

/// An output's name, for a message.
pub(crate) fn shown(output: &Path) -> String {
    if output == "-" { "standard output".into() } else { output.display().to_string() }
}
