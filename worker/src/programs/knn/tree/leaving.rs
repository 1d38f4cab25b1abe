//! Which nodes must visit which other partitions: those whose ball reaches into the other's box.

use kith_common::graph::{Edge, SuccessorGraph};
use kith_common::ids::{Local, PartitionId};
use kith_common::kdtree::{Bounds, Search};
use kith_common::program::Step;

type Lists = SuccessorGraph<f64>;

/// The visits that a node makes before it has heard from any.
const AT_FIRST: usize = 3;

pub(super) struct Leaving<'a> {
    /// Every partition's.
    boxes: &'a [f64],
    /// The other partitions that have nodes.
    hosts: Vec<usize>,
    /// Those that are to visit each partition.
    pub nodes: Vec<Vec<Local>>,
}

impl<'a> Leaving<'a> {
    pub fn new(boxes: &'a [f64], step: &Step) -> Self {
        let is_host =
            |other: &PartitionId| *other != step.partition && !step.layout.span(*other).is_empty();
        let hosts = step.layout.partitions().filter(is_host).map(PartitionId::index).collect();
        Self { boxes, hosts, nodes: step.by_partition() }
    }

    /// The best edge that a node could find at a host.
    fn best<const D: usize>(&self, search: &Search<D>, node: usize, host: usize) -> Edge<f64> {
        let here = Bounds::point(search.points[node], search.rows[node]);
        Bounds::nth(self.boxes, host).best_edge(search.ruler, &here)
    }

    fn consider<const D: usize>(
        &mut self,
        search: &Search<D>,
        node: usize,
        host: usize,
        lists: &Lists,
    ) {
        if self.best(search, node, host).beats(lists.worst(Local::at(node))) {
            self.nodes[host].push(Local::at(node));
        }
    }

    /// Considers all nodes of the tree, given each branch's reach.
    pub fn by_branches<const D: usize>(
        &mut self,
        search: &Search<D>,
        reaches: &[Edge<f64>],
        lists: &Lists,
    ) {
        for host in std::mem::take(&mut self.hosts) {
            search.reaching(&Bounds::nth(self.boxes, host), reaches, |node| {
                self.consider(search, node, host, lists)
            });
        }
    }

    pub fn one_by_one<const D: usize>(
        &mut self,
        search: &Search<D>,
        nodes: &[usize],
        lists: &Lists,
    ) {
        for host in std::mem::take(&mut self.hosts) {
            nodes.iter().for_each(|&node| self.consider(search, node, host, lists));
        }
    }

    /// Takes out all but each node's nearest visits, and gives each as a node and a host. A node that
    /// a border has cut off from its neighbours has a huge ball, which the first answers shrink.
    pub fn hold_back<const D: usize>(&mut self, search: &Search<D>) -> Vec<[u32; 2]> {
        let mut visits = Vec::new();
        for host in 0..self.nodes.len() {
            let nodes = std::mem::take(&mut self.nodes[host]).into_iter();
            visits.extend(
                nodes.map(|node| (node, self.best(search, node.index(), host).key.to_bits(), host)),
            );
        }
        visits.sort_unstable();
        let mut waiting = Vec::new();
        for own in visits.chunk_by(|a, b| a.0 == b.0) {
            let (first, later) = own.split_at(own.len().min(AT_FIRST));
            first.iter().for_each(|&(node, _, host)| self.nodes[host].push(node));
            waiting.extend(later.iter().map(|&(node, _, host)| [node.0, host as u32]));
        }
        waiting
    }

    /// Considers again the visits that were held back.
    pub fn release<const D: usize>(
        &mut self,
        search: &Search<D>,
        waiting: Vec<[u32; 2]>,
        lists: &Lists,
    ) {
        for [node, host] in waiting {
            self.consider(search, node as usize, host as usize, lists);
        }
    }
}
