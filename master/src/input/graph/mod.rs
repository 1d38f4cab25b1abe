//! Reads a graph: its ids into memory, and its edges into a spool that can be read again and again.
//!
//! Repeated edges and loops are kept as they are.

mod attributes;
mod forms;
mod numbering;

mod table;
mod vertices;

use std::path::{Path, PathBuf};

use kith_common::attribute::Attribute;
use serde::{Deserialize, Serialize};

use super::array::npz;
use super::error::{InputError, Origin, Position};
use super::source::{Format, Source};
use super::table::TableOptions;
use super::{Ids, Spool};
use attributes::Gatherer;
use numbering::{Numbering, Ranks};

use vertices::Vertices;
pub use vertices::read_vertex_table;

const BLOCK_EDGES: usize = 1 << 16;
const HEADING: &str = "Input";

/// How to read a graph.
#[derive(clap::Args, Serialize, Deserialize, Clone, Debug, Default)]
pub struct GraphOptions {
    /// Take every edge as going both ways
    #[arg(long, help_heading = HEADING)]
    pub undirected: bool,

    /// A table of the nodes and their attributes [default: the .v beside an .e]
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub vertices: Option<PathBuf>,

    /// The column of ids in --vertices [default: `id`, else the first]
    #[arg(long = "id", value_name = "COL", help_heading = HEADING)]
    pub vertex_id: Option<String>,

    /// The column where edges start, by name or by number from 1 [default: `source`]
    #[arg(long = "source", value_name = "COL", help_heading = HEADING)]
    pub source_column: Option<String>,

    /// The column where edges end [default: `target`]
    #[arg(long = "target", value_name = "COL", help_heading = HEADING)]
    pub target_column: Option<String>,

    /// The column of weights [default: `weight`, else `distance`]
    #[arg(long = "weight", value_name = "COL", help_heading = HEADING)]
    pub weight_column: Option<String>,

    /// Each line is a node, followed by the nodes that its edges lead to
    #[arg(long, help_heading = HEADING)]
    pub adjacency: bool,

    /// Leaves the weight and the other edge attributes of a table unread.
    #[arg(skip)]
    pub skip_attributes: bool,

    #[command(flatten)]
    pub table: TableOptions,
}

/// The graph of a file.
#[derive(Debug)]
pub struct Graph {
    pub nodes: usize,
    /// A node is the rank of its id: in numeric order if all are integers, else in byte order.
    pub ids: Ids,
    /// Whether the user or the file says so.
    pub undirected: bool,
    /// In the file's order.
    pub edge_attributes: Vec<Attribute>,
    /// Which edge attribute is the weight. Each of its words is a finite number.
    pub weight: Option<usize>,
    /// The file and the line of the first weight below zero.
    pub first_negative_weight: Option<String>,
    /// One word a node.
    pub vertex_attributes: Vec<(Attribute, Vec<u64>)>,
    pub edges: Edges,
    /// Lines for the summary: which columns were taken as what.
    pub notes: Vec<String>,
}

/// The edges in the file's order, in blocks that any thread may read.
#[derive(Debug)]
pub struct Edges {
    sources: Spool<u32>,
    targets: Spool<u32>,
    attributes: Vec<Spool<u64>>,
    ranks: Ranks,
}

/// Consecutive edges.
#[derive(Debug, Default)]
pub struct EdgeBlock {
    pub sources: Vec<u32>,
    pub targets: Vec<u32>,
    /// The words of each attribute that was asked for.
    pub attributes: Vec<Vec<u64>>,
}

impl Edges {
    pub fn count(&self) -> u64 {
        self.sources.len()
    }

    pub fn blocks(&self) -> usize {
        self.count().div_ceil(BLOCK_EDGES as u64) as usize
    }

    /// Replaces `out` with a block and its `wanted` attributes.
    pub fn read(
        &self,
        block: usize,
        wanted: &[usize],
        out: &mut EdgeBlock,
    ) -> Result<(), InputError> {
        let first = block as u64 * BLOCK_EDGES as u64;
        for (spool, nodes) in [(&self.sources, &mut out.sources), (&self.targets, &mut out.targets)]
        {
            spool.read(first, BLOCK_EDGES, nodes)?;
            self.ranks.resolve(nodes);
        }
        out.attributes.resize_with(wanted.len(), Vec::new);
        let mut columns = wanted.iter().zip(&mut out.attributes);
        columns
            .try_for_each(|(&index, words)| self.attributes[index].read(first, BLOCK_EDGES, words))
    }
}

/// Reads the graph at `path`, where `-` is standard input and a folder holds Parquet parts.
pub fn read_graph(path: &Path, options: &GraphOptions) -> Result<Graph, InputError> {
    let mut builder = Builder { undirected: options.undirected, ..Builder::default() };
    if path.is_dir() {
        table::read_parts(path, options, &mut builder)?;
    } else {
        let source = Source::open(path)?;
        match source.format {
            Format::MatrixMarket => forms::matrix_market(source, &mut builder)?,
            Format::Zip if npz::holds_arrays(&source) => forms::neighbours(source, &mut builder)?,
            Format::Text if options.adjacency || forms::is_adjacency(path, &source) => {
                forms::adjacency(source, &options.table, &mut builder)?;
            }
            _ => table::read(source, options, &mut builder)?,
        }
    }

    let beside = path.with_extension("v");
    let beside =
        (path.extension().is_some_and(|it| it == "e") && beside.is_file()).then_some(beside);
    let listed = options.vertices.as_ref().or(beside.as_ref());
    let id = options.vertex_id.as_deref();
    let vertices =
        listed.map(|path| Vertices::read(path, id, &mut builder.numbering)).transpose()?;

    let Builder { numbering, sources, targets, attributes, mut notes, .. } = builder;
    let (ids, ranks) = numbering.finish().map_err(|problem| Origin::new(path).invalid(problem))?;
    let vertex_attributes = vertices.map(|it| it.by_node(&ids, &ranks, &mut notes)).transpose()?;
    let (edge_attributes, attributes) = attributes.into_iter().map(Gatherer::finish).unzip();
    Ok(Graph {
        nodes: ranks.nodes,
        ids,
        undirected: builder.undirected,
        edge_attributes,
        weight: builder.weight,
        first_negative_weight: builder.first_negative_weight,
        vertex_attributes: vertex_attributes.unwrap_or_default(),
        edges: Edges { sources, targets, attributes, ranks },
        notes,
    })
}

/// What the reader of each form fills in. Nodes are keys of the numbering.
#[derive(Default)]
struct Builder {
    numbering: Numbering,
    sources: Spool<u32>,
    targets: Spool<u32>,
    attributes: Vec<Gatherer>,
    weight: Option<usize>,
    first_negative_weight: Option<String>,
    undirected: bool,
    notes: Vec<String>,
}

impl Builder {
    #[inline]
    fn edge(&mut self, source: u32, target: u32) -> Result<(), InputError> {
        self.sources.push(source)?;
        self.targets.push(target)
    }

    /// Makes the weight the only attribute.
    fn weigh_by(&mut self, name: &str) {
        (self.attributes, self.weight) = (vec![Gatherer::new(name.into())], Some(0));
    }

    #[inline]
    fn watch_weight(&mut self, weight: f64, origin: &Origin, at: impl FnOnce() -> Position) {
        if weight < 0.0 && self.first_negative_weight.is_none() {
            self.first_negative_weight = Some(format!("{origin}, {}", at()));
        }
    }
}
