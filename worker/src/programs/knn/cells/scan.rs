//! Comparing nodes with a cell: a tile bounds all their keys at once, and only the pairs whose
//! bound could enter a list are computed in full.

use std::ops::Range;

use kith_common::graph::{self, Edge, SuccessorGraph};
use kith_common::ids::{Local, NodeId};
use kith_common::kernel::prefetch;
use kith_common::kernel::tile::{self, Panel, Product, Queries, STRIP, Slack};
use kith_common::program::Step;
use kith_common::space::{Kernel, Metric, Scalar};
use kith_common::table::NodeTable;
use kith_common::wire;
use serde::{Deserialize, Serialize};

use super::super::Task;
use super::super::guests::Member;

type Lists = SuccessorGraph<f32>;

/// Nodes are stored cell by cell, each cell's hosts and then its outsiders. The table holds the
/// cells' centroids after the nodes.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Seating {
    /// Where each cell's hosts start and end.
    #[serde(with = "wire::column")]
    pub spans: Vec<[u32; 2]>,
    /// In rising order.
    #[serde(with = "wire::column")]
    pub askers: Vec<Local>,
}

impl Seating {
    pub fn askers_in(&self, cell: usize) -> &[Local] {
        let [start, end] = [cell, cell + 1].map(|cell| {
            let first = self.spans.get(cell).map_or(u32::MAX, |span| span[0]);
            self.askers.partition_point(|node| node.0 < first)
        });
        &self.askers[start..end]
    }
}

/// Whose lists a comparison may improve.
pub(super) enum Ends<'a> {
    /// The visitors' and the cell's, which are in one graph.
    Together(&'a mut Lists),
    /// The visitors' in the first graph, and the cell's in the second.
    Apart(&'a mut Lists, &'a mut Lists),
    /// The visitors' alone.
    Visitors(&'a mut Lists),
}

impl Ends<'_> {
    #[inline]
    fn visitors(&mut self) -> &mut Lists {
        let (Self::Together(lists) | Self::Apart(lists, _) | Self::Visitors(lists)) = self;
        lists
    }

    #[inline]
    fn hosts(&mut self) -> Option<&mut Lists> {
        match self {
            Self::Together(lists) | Self::Apart(_, lists) => Some(lists),
            Self::Visitors(_) => None,
        }
    }
}

pub(super) struct Scanner<'a, 's> {
    table: &'a NodeTable,
    first: NodeId,
    pub seating: &'s Seating,
    hosts_have_lists: bool,
    panels: &'s mut Vec<Option<Panel>>,
    /// `None` for the metrics that no matrix product bounds; their tiles hold the keys themselves.
    product: Option<Product>,
    slack: Slack,
    kernel: Kernel<f32>,
    origin: Vec<f32>,
    queries: Queries,
    tile: Vec<f32>,
    /// The worst key of each of the cell's nodes.
    limits: Vec<f32>,
    hits: Vec<u32>,
    pub evaluations: u64,
}

pub(super) fn product(metric: Metric) -> Option<Product> {
    match metric {
        Metric::Dot => Some(Product::NegatedDot),
        _ => metric.is_squared().then_some(Product::Squared),
    }
}

impl<'a, 's> Scanner<'a, 's> {
    pub fn new(
        task: &Task,
        step: &Step<'a>,
        seating: &'s Seating,
        panels: &'s mut Vec<Option<Panel>>,
        slack: Slack,
    ) -> Self {
        panels.resize_with(seating.spans.len(), || None);
        Self {
            table: step.nodes,
            first: step.layout.address(step.partition, Local(0)),
            seating,
            hosts_have_lists: task.roles.hosts_have_lists(),
            panels,
            product: product(task.space.metric),
            slack,
            kernel: f32::kernel(task.space.metric),
            origin: vec![0.0; task.space.width::<f32>()],
            queries: Queries::default(),
            tile: Vec::new(),
            limits: Vec::new(),
            hits: Vec::new(),
            evaluations: 0,
        }
    }

    pub fn cells(&self) -> usize {
        self.seating.spans.len()
    }

    #[inline]
    pub fn span(&self, cell: usize) -> Range<usize> {
        let [start, end] = self.seating.spans[cell];
        start as usize..end as usize
    }

    pub fn centroid(&self, cell: usize) -> &'a [f32] {
        self.table.position(Local::at(self.table.entries() - self.cells() + cell))
    }

    #[inline]
    fn member(&self, index: usize) -> Member<'a, f32> {
        let (list, node) = (Local::at(index), NodeId(self.first.0 + index as u32));
        Member { position: self.table.position(list), row: self.table.row(list), node, list }
    }

    /// Fills the tile for a strip of visitors, and gives the length of a row in it.
    fn bound(&mut self, cell: usize, strip: &[Member<f32>], upcoming: &[Member<f32>]) -> usize {
        let (table, span) = (self.table, self.span(cell));
        let positions = span.clone().map(|index| table.position::<f32>(Local::at(index)));
        self.evaluations += (strip.len() * span.len()) as u64;
        let Some(product) = self.product else {
            let stride = span.len().next_multiple_of(16);
            self.tile.clear();
            self.tile.resize(strip.len() * stride, f32::NAN);
            for (column, position) in positions.enumerate() {
                for (row, visitor) in strip.iter().enumerate() {
                    self.tile[row * stride + column] = (self.kernel)(visitor.position, position);
                }
            }
            return stride;
        };
        let centre = if product == Product::Squared { self.centroid(cell) } else { &self.origin };
        let panel = self.panels[cell].get_or_insert_with(|| Panel::new(positions, centre, product));
        self.queries.clear();
        for (at, visitor) in strip.iter().enumerate() {
            if let Some(soon) = upcoming.get(at) {
                prefetch(&soon.position[..soon.position.len().min(256)]);
            }
            self.queries.push(visitor.position, centre);
        }
        panel.multiply(&self.queries, self.slack, &mut self.tile);
        panel.stride()
    }

    /// Gives each of the cell's nodes its nearest others within the cell.
    pub fn start(&mut self, cell: usize, lists: &mut Lists) {
        let span = self.span(cell);
        let members: Vec<_> = span.clone().map(|index| self.member(index)).collect();
        let (mut least, floor) = (Vec::new(), self.floor());
        self.limits.clear();
        self.limits.resize(span.len().next_multiple_of(16), f32::NEG_INFINITY);
        for strip in members.chunks(STRIP) {
            let stride = self.bound(cell, strip, &[]);
            for (at, visitor) in strip.iter().enumerate() {
                let bounds = &mut self.tile[at * stride..][..stride];
                bounds[visitor.list.index() - span.start] = f32::NAN;
                // Taking the likeliest first keeps most of the others from being computed at all.
                let likely = likely_limit(bounds, lists.k(), &mut least);
                for first_pass in [true, false] {
                    let limit = if first_pass { likely } else { lists.worst(visitor.list).key };
                    tile::within(bounds, limit, &self.limits, &mut self.hits);
                    for &hit in &self.hits {
                        let bound = std::mem::replace(&mut bounds[hit as usize], f32::NAN);
                        let other = &members[hit as usize];
                        if other.at(bound.max(floor)).beats(lists.worst(visitor.list)) {
                            let key = (self.kernel)(visitor.position, other.position);
                            graph::insert(lists.list_mut(visitor.list), other.at(key));
                        }
                    }
                    if lists.worst(visitor.list).key <= likely {
                        break;
                    }
                }
            }
        }
    }

    /// Compares each visitor with each of the cell's nodes.
    pub fn scan(&mut self, cell: usize, visitors: &[Member<f32>], ends: Ends) {
        let span = self.span(cell);
        if visitors.is_empty() || span.is_empty() {
            return;
        }
        let mut ends = match ends {
            Ends::Together(lists) | Ends::Apart(lists, _) if !self.hosts_have_lists => {
                Ends::Visitors(lists)
            }
            ends => ends,
        };
        self.limits.clear();
        if let Some(hosts) = ends.hosts() {
            self.limits.extend(span.clone().map(|index| hosts.worst(Local::at(index)).key));
        }
        self.limits.resize(span.len().next_multiple_of(16), f32::NEG_INFINITY);
        let floor = self.floor();
        for (number, strip) in visitors.chunks(STRIP).enumerate() {
            strip.iter().for_each(|visitor| prefetch(ends.visitors().list(visitor.list)));
            let stride = self.bound(cell, strip, &visitors[number * STRIP + strip.len()..]);
            for (visitor, bounds) in strip.iter().zip(self.tile.chunks(stride)) {
                let mut worst = ends.visitors().worst(visitor.list);
                tile::within(bounds, worst.key, &self.limits, &mut self.hits);
                for &hit in &self.hits {
                    let (hit, host) = (hit as usize, self.member(span.start + hit as usize));
                    let bound = bounds[hit].max(floor);
                    let wants = |lists: &Lists, worst, list, edge: Edge<f32>| {
                        edge.beats(worst) && !lists.lists(list, edge.row)
                    };
                    let forward = wants(ends.visitors(), worst, visitor.list, host.at(bound));
                    let backward = bound <= self.limits[hit]
                        && ends.hosts().is_some_and(|hosts| {
                            wants(hosts, hosts.worst(host.list), host.list, visitor.at(bound))
                        });
                    if !(forward || backward) || host.row == visitor.row {
                        continue;
                    }
                    let key = (self.kernel)(visitor.position, host.position);
                    if forward {
                        let list = ends.visitors().list_mut(visitor.list);
                        graph::insert(list, host.at(key));
                        worst = list[list.len() - 1];
                    }
                    if let Some(hosts) = ends.hosts().filter(|_| backward) {
                        graph::insert(hosts.list_mut(host.list), visitor.at(key));
                        self.limits[hit] = hosts.worst(host.list).key;
                    }
                }
            }
        }
    }

    /// No key is below this, which lets copies of one point be told apart by row alone.
    fn floor(&self) -> f32 {
        if self.product == Some(Product::NegatedDot) { f32::NEG_INFINITY } else { 0.0 }
    }
}

/// A limit that a little over k of the bounds are within: the k-th least of the minima of about
/// 2k interleaved groups.
fn likely_limit(bounds: &[f32], k: usize, least: &mut Vec<f32>) -> f32 {
    least.clear();
    least.resize((2 * k).next_multiple_of(16), f32::INFINITY);
    for bounds in bounds.chunks(least.len()) {
        for (least, &bound) in least.iter_mut().zip(bounds) {
            *least = if bound < *least { bound } else { *least };
        }
    }
    *least.select_nth_unstable_by(k - 1, f32::total_cmp).1
}
