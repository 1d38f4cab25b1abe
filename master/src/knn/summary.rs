//! What a kNN job says when it ends: a line or two, and the report.

use std::collections::BTreeMap;

use kith_worker::programs::knn::Figures;
use serde::Serialize;

use super::{Args, Method, Setting};
use crate::error::Result;
use crate::progress::{self, count};
use crate::report::Report;

#[derive(Serialize)]
struct KnnReport<'a> {
    rows: usize,
    k: usize,
    metric: &'static str,
    method: Method,
    stages: &'a [String],
    exact: bool,
    recall: Option<f64>,
    distance_evaluations: u64,
    #[serde(flatten)]
    rounds: Option<Rounds<'a>>,
}

#[derive(Serialize)]
struct Rounds<'a> {
    iterations_per_node: f64,
    active_nodes_by_round: &'a [u64],
    /// How many nodes took each number of iterations.
    #[serde(skip_serializing_if = "Option::is_none")]
    iteration_histogram: Option<BTreeMap<usize, u64>>,
}

pub(super) fn give(
    args: &Args,
    setting: &Setting,
    figures: &Figures,
    report: &Report,
) -> Result<()> {
    let (rows, k, metric) = (setting.rows, setting.task.k, setting.task.space.metric.name());
    let active = &figures.active_by_round[..];
    let rounds = (!active.is_empty()).then(|| Rounds {
        iterations_per_node: active.iter().sum::<u64>() as f64 / rows as f64,
        active_nodes_by_round: active,
        // Only here does a node that has stopped stay so.
        iteration_histogram: (args.method == Method::Successors).then(|| {
            let stopped = |at: usize| (at + 1, active[at] - active.get(at + 1).unwrap_or(&0));
            (0..active.len()).map(stopped).filter(|(_, nodes)| *nodes > 0).collect()
        }),
    });
    let Figures { exact, recall, evaluations, stages, .. } = figures;
    if let Some(path) = &args.job.run.report {
        let (method, exact, recall, distance_evaluations) =
            (args.method, *exact, *recall, *evaluations);
        let own = KnnReport {
            rows,
            k,
            metric,
            method,
            stages,
            exact,
            recall,
            distance_evaluations,
            rounds,
        };
        report.write(path, own)?;
    }
    if report.paused {
        return Ok(());
    }
    let quality = match recall {
        Some(recall) if !exact => format!("estimated recall {recall:.4}"),
        _ => "exact".into(),
    };
    let by = if stages.is_empty() { String::new() } else { format!(" by {}", stages.join(", ")) };
    progress::say(format_args!("{} rows, k = {k}, {metric}{by}: {quality}", count(rows)));
    let to = if args.output.as_os_str() == "-" {
        "standard output".as_ref()
    } else {
        args.output.as_path()
    };
    let (seconds, supersteps) = (report.seconds.total, report.supersteps);
    progress::say(format_args!(
        "wrote {} in {seconds:.2} s and {supersteps} supersteps",
        to.display()
    ));
    if recall.is_some_and(|recall| recall < args.recall) {
        progress::warn(format_args!(
            "only --method auto goes on until the recall is {}",
            args.recall
        ));
    }
    Ok(())
}
