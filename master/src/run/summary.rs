//! What a job on a graph says when it ends: a few lines, and the report.

use kith_common::adjacency::Census;
use kith_common::program::graph::{Figures, Table};
use serde_json::{Map, Value};

use super::outline::Outline;
use super::{Args, Setting};
use crate::error::Result;
use crate::progress::{self, count};
use crate::report::Report;

/// The graph's size, as keys for the report and in words.
pub(super) fn size(outline: &Outline, census: Census) -> (Figures, String) {
    let (nodes, edges, merged) =
        (outline.nodes, census.distinct, outline.rows.saturating_sub(census.distinct));
    let figures = vec![
        ("directed", (!outline.undirected).into()),
        ("nodes", nodes.into()),
        ("edges", edges.into()),
        ("repeats_merged", merged.into()),
    ];
    let sort = if outline.undirected { "undirected" } else { "directed" };
    let [nodes, rows, merged, edges] = [nodes as u64, outline.rows, merged, edges].map(count);
    (
        figures,
        format!(
            "{nodes} nodes and {rows} {sort} edges read; {merged} repeats merged, leaving {edges}"
        ),
    )
}

pub(super) fn give(
    args: &Args,
    setting: &Setting,
    (census, own): (Census, Figures),
    written: &[(Table, u64)],
    report: &Report,
) -> Result<()> {
    let (mut figures, read) = size(&setting.outline, census);
    figures.extend([
        ("nodes_after_filters", setting.shown.into()),
        ("edges_after_filters", census.shown.into()),
    ]);
    let all =
        [("program", args.program.as_str().into())].into_iter().chain(figures).chain(own.clone());
    report
        .write(&args.job, all.map(|(key, value)| (key.to_owned(), value)).collect::<Map<_, _>>())?;
    if report.paused {
        return Ok(());
    }
    progress::say(format_args!(
        "{read}{}",
        if setting.direction_dropped { " without direction" } else { "" }
    ));
    if !args.edge_filter.is_empty() || !args.vertex_filter.is_empty() {
        progress::say(format_args!(
            "{} nodes and {} edges pass the filters",
            count(setting.shown),
            count(census.shown)
        ));
    }
    let counts =
        own.iter().filter_map(|(key, value)| Some((key.replace('_', " "), Value::as_u64(value)?)));
    let counts: Vec<_> = counts.map(|(key, value)| format!("{key}: {}", count(value))).collect();
    if !counts.is_empty() {
        progress::say(counts.join("; "));
    }
    let what = match written[0] {
        (Table::Nodes, rows) => format!("{} nodes", count(rows)),
        (Table::Edges, rows) => format!("{} edges", count(rows)),
    };
    report.say_written(format_args!("{what} to "), &args.output);
    Ok(())
}
