//! `kith dump`: a look inside a checkpoint, one partition at a time.

use std::path::PathBuf;

use kith_common::ids::{Layout, PartitionId};
use kith_common::table::NodeTable;
use kith_common::wire;
use kith_proto::Part;
use kith_worker::Registry;
use kith_worker::runtime::snapshot;

use super::Job;
use crate::engine::Store;
use crate::error::{Error, Result};
use crate::output::Sheet;
use crate::{knn, progress};

#[derive(clap::Args)]
pub(crate) struct DumpArgs {
    /// The job's checkpoint folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Write the graph so far, as CSV; - is standard output
    #[arg(long, value_name = "FILE", required_unless_present = "messages")]
    graph: Option<PathBuf>,
    /// Write the messages that the next superstep will read, as CSV
    #[arg(long, value_name = "FILE")]
    messages: Option<PathBuf>,
}

pub(crate) fn dump(args: &DumpArgs) -> Result<()> {
    let (mut store, invocation) = Store::open(&args.folder)?;
    let none = || Error::Usage(format!("{} holds no whole checkpoint", args.folder.display()));
    let checkpoint = store.newest().ok_or_else(none)?;
    let (spec, position) = (&checkpoint.spec, &checkpoint.position);
    let program = Registry::default().build(&spec.program, &spec.config)?;
    let view = match super::resume::parse(&invocation)? {
        Job::Knn(_) => knn::Setting::restore(&spec.context)?,
    };

    let sheet = |path: &Option<PathBuf>, header| {
        path.as_ref().map(|it| Sheet::create(it, header)).transpose()
    };
    let mut graph = sheet(&args.graph, &["source", "target", "distance"])?;
    let mut messages =
        sheet(&args.messages, &["from_partition", "to_partition", "node", "message"])?;
    for id in Layout::new(&position.sizes).iter().flat_map(Layout::partitions) {
        let table: NodeTable = wire::decode(&checkpoint.part(id, Part::Table)?)?;
        let saved = snapshot::decode(&*program, id, &checkpoint.part(id, Part::State)?)?;
        if let Some(sheet) = &mut graph {
            let piece = program.collect(&saved.state, &table, &wire::encode(&(0..u32::MAX))?)?;
            view.edges(&piece)?.iter().try_for_each(|edge| sheet.row(edge))?;
        }
        let Some(sheet) = &mut messages else { continue };
        for batch in &saved.inbox {
            let [from, to] = [batch.from, batch.to].map(|id: PartitionId| id.to_string());
            for (node, words) in program.explain(batch)? {
                let node = node.map(|node| view.id(table.row(node))).unwrap_or_default();
                sheet.row(&[&from, &to, &node, &words])?;
            }
        }
    }
    graph.into_iter().chain(messages).try_for_each(Sheet::finish)?;
    progress::say(format_args!("The job stands before superstep {}.", position.superstep));
    Ok(())
}
