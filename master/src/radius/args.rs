//! The arguments of `kith radius`.

use std::path::PathBuf;

use crate::input::PointOptions;
use crate::job::JobOptions;
use crate::knn::Measure;

const EXAMPLES: &str = "\
Examples:
  kith radius towns.csv -r 15km -o near.csv                    places
  kith radius stars.parquet -r 0.01 --periodic 1 -o pairs/     x, y and z on a torus, to Parquet parts
  kith radius vectors.npy -r 0.2 --metric cosine --max-degree 50 -o near.parquet";

#[derive(Clone, Copy)]
pub(crate) struct Length {
    pub value: f64,
    /// Whether it had a unit, and so is in metres.
    pub on_earth: bool,
}

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// A table with latitude and longitude or with x, y and z, a table of numbers, or an .npy
    pub input: PathBuf,
    /// Link rows that are at most this far apart. For places it is in metres, or in km, mi or ft
    #[arg(short, long, value_name = "R", value_parser = length, allow_hyphen_values = true)]
    pub radius: Length,
    /// Where the edges go: .parquet, .csv, .geojson, or FOLDER/ for Parquet parts; - is standard output
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    #[command(flatten)]
    pub measure: Measure,
    /// Keep only the D nearest of each row
    #[arg(long, value_name = "D", value_parser = clap::value_parser!(u32).range(1..))]
    pub max_degree: Option<u32>,
    /// Keep a random D instead, chosen by --seed
    #[arg(long, requires = "max_degree")]
    pub random: bool,
    #[command(flatten, next_help_heading = "Reading")]
    pub points: PointOptions,
    #[command(flatten)]
    pub job: JobOptions,
}

fn length(text: &str) -> Result<Length, &'static str> {
    let units = [("km", 1000.0), ("mi", 1609.344), ("ft", 0.3048), ("m", 1.0), ("", 1.0)];
    let text = text.trim().to_lowercase();
    let read = |(unit, metres): (&str, f64)| {
        let value = text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * metres;
        (0.0..f64::INFINITY)
            .contains(&value)
            .then_some(Length { value, on_earth: !unit.is_empty() })
    };
    units.into_iter().find_map(read).ok_or("it must be 0 or more, like 0.25 or 5km")
}
