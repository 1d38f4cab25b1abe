//! What a kNN job says when it ends: a line or two, and the report.

use std::collections::BTreeMap;
use std::path::Path;

use kith_worker::programs::knn::Figures;
use serde::Serialize;

use super::Method;
use crate::error::Result;
use crate::job::JobOptions;
use crate::progress::{self, count};
use crate::report::Report;

#[derive(Serialize)]
pub(crate) struct Built {
    pub rows: usize,
    pub k: usize,
    pub metric: &'static str,
    pub method: Method,
    /// The recall that was asked for.
    #[serde(skip)]
    pub wanted: f64,
    #[serde(flatten)]
    pub changes: Option<Changes>,
}

/// What an update did to the rows of a store.
#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Changes {
    pub added: usize,
    pub changed: usize,
    pub removed: usize,
    /// The rows whose neighbours were sought anew.
    pub searched: usize,
}

impl Changes {
    pub fn plus(self, other: Self) -> Self {
        Self {
            added: self.added + other.added,
            changed: self.changed + other.changed,
            removed: self.removed + other.removed,
            searched: self.searched + other.searched,
        }
    }
}

#[derive(Serialize)]
struct KnnReport<'a> {
    #[serde(flatten)]
    built: &'a Built,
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

impl Built {
    pub fn tell(
        &self,
        figures: &Figures,
        output: &Path,
        job: &JobOptions,
        report: &Report,
    ) -> Result<()> {
        let &Self { rows, k, metric, method, wanted, changes } = self;
        let &Figures { exact, recall, evaluations, ref stages, active_by_round: ref active } =
            figures;
        let rounds = (!active.is_empty()).then(|| Rounds {
            iterations_per_node: active.iter().sum::<u64>() as f64 / rows as f64,
            active_nodes_by_round: active,
            // Only here does a node that has stopped stay so.
            iteration_histogram: (method == Method::Successors).then(|| {
                let stopped = |at: usize| (at + 1, active[at] - active.get(at + 1).unwrap_or(&0));
                (0..active.len()).map(stopped).filter(|(_, nodes)| *nodes > 0).collect()
            }),
        });
        report.write(
            job,
            KnnReport {
                built: self,
                stages,
                exact,
                recall,
                distance_evaluations: evaluations,
                rounds,
            },
        )?;
        if report.paused {
            return Ok(());
        }
        if let Some(Changes { added, changed, removed, searched }) = changes {
            let [added, changed, removed, searched] =
                [added, changed, removed, searched].map(count);
            progress::say(format_args!(
                "{added} rows added, {changed} changed and {removed} removed; {searched} searched anew"
            ));
        }
        let quality = match recall {
            _ if exact => "exact".into(),
            Some(recall) => format!("estimated recall {recall:.4}"),
            None => "recall not measured".into(),
        };
        let by =
            if stages.is_empty() { String::new() } else { format!(" by {}", stages.join(", ")) };
        progress::say(format_args!("{} rows, k = {k}, {metric}{by}: {quality}", count(rows)));
        report.say_written("", output);
        if recall.is_some_and(|recall| recall < wanted) {
            progress::warn(format_args!("only --method auto goes on until the recall is {wanted}"));
        }
        Ok(())
    }
}
