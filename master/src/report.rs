//! A run's figures, for `--report`.

use std::path::Path;
use std::time::Instant;

use serde::Serialize;

use crate::error::Result;
use crate::output;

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
}

impl Report {
    /// Writes these figures and the job's own as one JSON object.
    pub fn write(&self, path: &Path, own: impl Serialize) -> Result<()> {
        #[derive(Serialize)]
        struct Both<'a, T> {
            #[serde(flatten)]
            common: &'a Report,
            #[serde(flatten)]
            own: T,
        }
        let json = serde_json::to_string_pretty(&Both { common: self, own });
        Ok(output::write_whole(path, (json.expect("figures are plain data") + "\n").as_bytes())?)
    }
}
