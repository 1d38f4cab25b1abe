//! The arguments of `kith knn`.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use kith_common::space::Metric;
use serde::{Deserialize, Serialize};

use crate::input::PointOptions;
use crate::job::JobOptions;

const EXAMPLES: &str = "\
Examples:
  kith knn towns.csv -k 5 -o graph.csv                  places, in metres on WGS84
  kith knn vectors.npy -k 15 --metric cosine -o g.npz   vectors, to a recall of 0.99
  kith knn vectors.npy -k 14 --include-self -o g.npz    15 columns, as UMAP expects
  kith knn table.csv --columns a,b,c -k 5 -o g.parquet  chosen columns of a table
  kith knn towns.csv -k 5 -o graph.csv --workers 6      on six worker processes";

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Method {
    /// The cheapest way to reach --recall, which is often an exact one
    Auto,
    /// The true neighbours, whatever they cost
    Exact,
    /// Plain NN-Descent, with no promise of recall
    Descent,
    /// Güting's Pregel algorithm, with a low recall
    Successors,
}

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// A table with latitude and longitude, a table of numbers, or an .npy
    pub input: PathBuf,
    /// Neighbours for each row
    #[arg(short, value_parser = neighbours)]
    pub k: usize,
    /// Where the graph goes: .npz, .csv or .parquet; - is CSV on standard output
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    /// [default: geodesic for places, else euclidean]
    #[arg(long, value_name = "M", value_parser = metric())]
    pub metric: Option<Metric>,
    /// The share of the true neighbours that `auto` must find
    #[arg(long, value_name = "R", default_value_t = 0.99, value_parser = recall)]
    pub recall: f64,
    /// How to search
    #[arg(long, value_enum, default_value_t = Method::Auto)]
    pub method: Method,
    /// Partition places by a plain grid over their bounding box, such as 2x3
    #[arg(long, value_name = "COLSxROWS", value_parser = grid)]
    pub grid: Option<(usize, usize)>,
    /// List each row as its own first neighbour, before the k others
    #[arg(long)]
    pub include_self: bool,
    #[command(flatten, next_help_heading = "Reading")]
    pub points: PointOptions,
    #[command(flatten)]
    pub job: JobOptions,
}

fn neighbours(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|&k| k > 0).ok_or("it must be a whole number, 1 or more")
}

fn metric() -> impl TypedValueParser<Value = Metric> {
    PossibleValuesParser::new(Metric::NAMES.map(|(name, _)| name)).try_map(|given| {
        Metric::NAMES.iter().find(|(name, _)| *name == given).map(|named| named.1).ok_or("unknown")
    })
}

fn recall(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|&r| r > 0.0 && r <= 1.0).ok_or("it must be above 0 and at most 1")
}

fn grid(text: &str) -> Result<(usize, usize), &'static str> {
    let sides = text.split_once(['x', 'X', '×']).and_then(|(columns, rows)| {
        Some((usize::from(columns.parse::<u16>().ok()?), usize::from(rows.parse::<u16>().ok()?)))
    });
    let fits = |&(columns, rows): &(usize, usize)| (1..=4096).contains(&(columns * rows));
    sides.filter(fits).ok_or("it must be like 2x3, with 1 to 4096 cells")
}
