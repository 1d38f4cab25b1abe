//! The options that every job takes.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::value_parser;
use kith_common::tour::Order;

use crate::error::{Error, Result};

/// Where and how a job runs. None of these changes its result, so `kith resume` takes them anew.
#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Running")]
pub(crate) struct RunOptions {
    /// Run on N worker processes on this machine, for this job only [default: in this process]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=256))]
    pub workers: Option<u16>,
    /// Run on the cluster that `kith setup` made
    #[arg(long, value_name = "FILE", conflicts_with = "workers")]
    pub cluster: Option<PathBuf>,
    /// Compute threads a worker [default: all cores, shared among --workers]
    #[arg(long, value_name = "T", value_parser = value_parser!(u16).range(1..=4096))]
    pub threads: Option<u16>,
    /// Cap on each process's resident memory, such as 512M [default: what the machine has free]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub memory: Option<u64>,
    /// Where data goes that does not fit in memory; a cluster's workers have their own [default: TMPDIR]
    #[arg(long, value_name = "DIR")]
    pub spill_dir: Option<PathBuf>,

    /// The order in which pairs of spilled partitions are visited [default: trails]
    #[arg(long, value_parser = one_of(&Order::NAMES))]
    pub order: Option<Order>,

    /// Pause with a checkpoint after N more supersteps
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub supersteps: Option<u32>,
    /// Take a checkpoint every N supersteps [default: as often as costs under a tenth of the run]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub checkpoint_every: Option<u32>,
    /// Log this node's neighbours after each superstep
    #[arg(long, value_name = "ID", allow_hyphen_values = true)]
    pub trace: Option<String>,
    /// Write the run's figures as JSON
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
}

#[derive(clap::Args, Clone)]
pub(crate) struct JobOptions {
    #[command(flatten)]
    pub run: RunOptions,
    /// Where checkpoints go [default: OUT.checkpoint]
    #[arg(long, value_name = "DIR", help_heading = "Running")]
    pub checkpoint_dir: Option<PathBuf>,
    /// The same seed gives the same result, on any number of workers
    #[arg(long, value_name = "S", default_value_t = 0, help_heading = "Running")]
    pub seed: u64,
}

/// Parses a name from a list.
pub(crate) fn one_of<T: Copy + Send + Sync + 'static>(
    names: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    let find = |given: String| {
        names.iter().find(|named| named.0 == given).map(|named| named.1).ok_or("unknown")
    };
    PossibleValuesParser::new(names.iter().map(|named| named.0)).try_map(find)
}

/// Bytes, or a number with K, M, G or T, which are powers of 1024.
fn size(text: &str) -> std::result::Result<u64, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    let text = text.trim_end_matches('b').trim_end_matches('i');
    let unit = text.chars().last().and_then(|last| "kmgt".find(last));
    let number = text[..text.len() - usize::from(unit.is_some())].trim().parse::<f64>().ok();
    let bytes = number.map(|number| number * 1024f64.powi(unit.map_or(0, |at| at as i32 + 1)));
    bytes
        .filter(|&bytes| bytes >= 1.0)
        .map(|bytes| bytes as u64)
        .ok_or("it must be like 512M or 2G")
}

/// Finds out before the job runs whether the report could be written, and would replace nothing.
pub(super) fn check_report<'a>(report: &Path, files: impl Iterator<Item = &'a Path>) -> Result<()> {
    let resolved = |path: &Path| {
        let absolute = std::path::absolute(path).ok()?;
        let within = || Some(absolute.parent()?.canonicalize().ok()?.join(absolute.file_name()?));
        absolute.canonicalize().ok().or_else(within)
    };
    let refuse = |cause| Err(Error::Usage(format!("cannot write {}: {cause}", report.display())));
    match resolved(report) {
        None => refuse("its folder does not exist"),
        Some(path) if path.is_dir() => refuse("it is a folder"),
        Some(path) if files.filter_map(resolved).any(|file| file == path) => {
            refuse("it is this job's input or output; give --report another name")
        }
        Some(_) => Ok(()),
    }
}
