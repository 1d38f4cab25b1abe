//! Named graphs: `kith load`, `graphs`, `save` and `drop`, and `-o @NAME`.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use kith_common::program::graph::OnGraph;
use kith_common::program::params::Configure;
use kith_common::wire::{self, Column};
use kith_proto::reply::Answer;
use kith_proto::shelve::Action;
use kith_proto::{Label, Shelve};
use kith_worker::programs::keep::Keep;
use kith_worker::runtime::Shelf;
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::args::at_name;
use super::outline::Outline;
use super::{LoadArgs, Origin, summary};
use crate::cluster::{self, Cluster};
use crate::engine::{Engine, shelve};
use crate::error::{Doing, Error, Result};
use crate::input::GraphOptions;
use crate::job::Outcome;
use crate::{cli, progress};

/// Where an embedded worker keeps named graphs.
pub(crate) const LOCAL_SHELF: &str = "kith-graphs";

/// The name in `@NAME`.
pub(crate) fn name_in(path: &Path) -> Option<&str> {
    path.to_str()?.strip_prefix('@').filter(|name| !name.is_empty())
}

/// What a listing says of a graph.
#[derive(Serialize, Deserialize)]
struct Summary {
    nodes: u64,
    edges: u64,
    undirected: bool,
    partitions: usize,
}

pub(super) fn find(name: &str, engine: &mut Engine) -> Result<(Label, Outline)> {
    let (label, config) = engine.find_shelved(name)?;
    Ok((label, wire::decode(&wire::decode::<OnGraph<Keep>>(&config)?.program.0.0)?))
}

/// Leaves a graph on the workers, and describes it.
fn keep(
    graph: &Path,
    options: &GraphOptions,
    name: &Path,
    engine: &mut Engine,
) -> Result<(Outline, kith_common::adjacency::Census)> {
    let (Some(name), (mut outline, Origin::File(edges))) =
        (name_in(name), super::open(graph, options, engine)?)
    else {
        return Err(Error::Usage(
            "`kith load` reads a file; `kith run subgraph @A -o @B` copies a graph".into(),
        ));
    };
    let (view, columns) = outline.view(&[], (0..outline.edge_attributes.len()).collect())?;
    let scatter = super::partition(&mut outline, edges, &view, columns, engine)?;
    let (entry, attributes) = (super::entry(Keep::NAME)?, view.attributes.len());
    let config = wire::encode(&OnGraph { view, program: Keep(Column(wire::encode(&outline)?)) })?;
    engine.start(super::spec(entry, config, &outline, attributes), scatter, || Ok(Vec::new()))?;
    let figures = entry.figures;
    engine.run(|engine, _| {
        let (nodes, edges) = (outline.nodes as u64, figures(engine.plan())?.0.distinct);
        let summary = Summary {
            nodes,
            edges,
            undirected: outline.undirected,
            partitions: outline.sizes.len(),
        };
        engine.shelve(name, wire::encode(&summary)?.into())
    })?;
    Ok((outline, figures(engine.plan())?.0))
}

pub(crate) fn load(args: &LoadArgs, engine: &mut Engine) -> Result<Outcome> {
    let (outline, census) = keep(&args.graph, &args.reading, &args.output, engine)?;
    let ((figures, read), report) = (summary::size(&outline, census), engine.close_report());
    report.write(&args.job, BTreeMap::from_iter(figures))?;
    progress::say(format_args!(
        "{read}\nloaded {} in {:.2} s",
        args.output.display(),
        report.seconds.total
    ));
    Ok(Outcome::Finished)
}

/// Where a job's result waits to be loaded under a name. A graph is partitioned by its ids and
/// edges, which the job's own partitions know nothing of.
pub(crate) struct Staging {
    folder: TempDir,
    pub undirected: bool,
}

impl Staging {
    pub fn new() -> Result<Self> {
        Ok(Self {
            folder: TempDir::with_prefix("kith-").doing("cannot make a temporary folder")?,
            undirected: false,
        })
    }

    /// A copy of a named graph.
    pub fn of(name: &Path, cluster: Option<PathBuf>) -> Result<Self> {
        let copy = Self::new()?;
        let (output, vertex_output) = (copy.edges(), Some(copy.vertices()));
        SaveArgs { name: name.into(), output, vertex_output, shelf: ShelfArgs { cluster } }
            .run()
            .map(|()| copy)
    }

    pub fn edges(&self) -> PathBuf {
        self.folder.path().join("edges.parquet")
    }

    pub fn vertices(&self) -> PathBuf {
        self.folder.path().join("vertices.parquet")
    }

    pub fn keep(&self, name: &Path, engine: &mut Engine) -> Result<Outcome> {
        let vertices = Some(self.vertices()).filter(|path| path.exists());
        let options =
            GraphOptions { undirected: self.undirected, vertices, ..GraphOptions::default() };
        keep(&self.edges(), &options, name, engine).map(|_| Outcome::Finished)
    }
}

#[derive(clap::Args)]
pub(crate) struct ShelfArgs {
    /// The cluster that holds the graphs [default: kith-cluster.toml if there is one, else the
    /// folder kith-graphs]
    #[arg(long, value_name = "FILE")]
    cluster: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct DropArgs {
    /// The graph's name
    #[arg(value_parser = at_name)]
    name: PathBuf,
    #[command(flatten)]
    shelf: ShelfArgs,
}

#[derive(clap::Args)]
pub(crate) struct SaveArgs {
    /// The graph's name
    #[arg(value_parser = at_name)]
    name: PathBuf,
    /// Where its edges go: .csv, .parquet or .xlsx
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Also write its nodes, as --vertices reads them
    #[arg(long, value_name = "FILE")]
    vertex_output: Option<PathBuf>,
    #[command(flatten)]
    shelf: ShelfArgs,
}

impl SaveArgs {
    pub fn run(self) -> Result<()> {
        let flags = [
            ("--output", Some(self.output)),
            ("--vertex-output", self.vertex_output),
            ("--cluster", self.shelf.cluster),
        ];
        let flags = flags
            .into_iter()
            .filter_map(|(flag, path)| Some([flag.into(), path?.into()]))
            .flatten();
        let words: Vec<OsString> =
            ["run".into(), "subgraph".into(), self.name.into()].into_iter().chain(flags).collect();
        let invocation = crate::job::Invocation::here(&words)?;
        invocation.parse()?.run(invocation)
    }
}

impl ShelfArgs {
    /// The answers of the workers that can be reached.
    fn ask(&self, shelve: Shelve) -> Result<Vec<Answer>> {
        match self.cluster.clone().or_else(cluster::usual_file) {
            Some(path) => {
                cluster::ask_all(&Cluster::read(&path)?, &kith_proto::request::Ask::Shelve(shelve))
            }
            None => Ok(vec![Shelf::in_folder(LOCAL_SHELF.as_ref()).ask(shelve)?]),
        }
    }

    /// The latest graph of each name, and those of its partitions that are to be had.
    fn graphs(&self) -> Result<BTreeMap<String, (Summary, BTreeSet<u32>)>> {
        let mut editions = BTreeMap::new();
        for answer in self.ask(Shelve::default())? {
            let Answer::Holdings(answer) = answer else { continue };
            for holding in answer.holdings {
                let (Label { name, edition }, summary) =
                    (holding.label.unwrap_or_default(), wire::decode(&holding.summary)?);
                editions
                    .entry((name, edition))
                    .or_insert((summary, BTreeSet::new()))
                    .1
                    .extend(holding.partitions);
            }
        }
        Ok(editions.into_iter().map(|((name, _), graph)| (name, graph)).collect())
    }
}

pub(crate) fn list(args: &ShelfArgs) -> Result<()> {
    let graphs = args.graphs()?;
    if graphs.is_empty() {
        progress::say("There are no named graphs.");
    }
    for (name, (Summary { nodes, edges, undirected, partitions }, held)) in graphs {
        let (nodes, edges) = (progress::count(nodes), progress::count(edges));
        let sort = if undirected { "undirected" } else { "directed" };
        let lost = (held.len() < partitions).then(|| {
            format!("; {} of its {partitions} partitions are lost", partitions - held.len())
        });
        cli::print(format_args!(
            "@{name}: {nodes} nodes, {edges} {sort} edges{}",
            lost.unwrap_or_default()
        ));
    }
    Ok(())
}

pub(crate) fn drop_graph(DropArgs { name, shelf }: &DropArgs) -> Result<()> {
    let name = name_in(name).unwrap_or_default().to_owned();
    if !shelf.graphs()?.contains_key(&name) {
        return Err(Error::Usage(format!("there is no graph @{name}; `kith graphs` lists them")));
    }
    shelf.ask(shelve(Action::DropOthers, &Label { name: name.clone(), edition: 0 }))?;
    progress::say(format_args!("Dropped @{name}."));
    Ok(())
}
