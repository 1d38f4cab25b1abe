//! What a vertex program is given: a node while it computes, and the master between supersteps.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Status, VertexProgram, World};
use crate::directory::Directory;
use crate::frame::Cell;
use crate::ids::NodeId;
use crate::program::aggregates::{Aggregates, Fold};

/// An out-edge.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Edge<T> {
    /// The node that it leads to.
    pub to: NodeId,
    /// Its weight in the input, or else 1.
    pub weight: f64,
    /// The program's own.
    pub value: T,
    /// Where its attributes are.
    pub(super) place: u32,
}

impl<T> Edge<T> {
    /// An edge of weight 1, without attributes.
    pub fn new(to: NodeId, value: T) -> Self {
        Self { to, weight: 1.0, value, place: u32::MAX }
    }
}

/// A node while it computes.
pub struct Node<'a, P: VertexProgram> {
    /// The node itself.
    pub id: NodeId,
    /// Its value.
    pub value: &'a mut P::Value,
    /// Its out-edges, which it may add to, change and remove. At the start they are in the order of
    /// the nodes that they lead to. An undirected edge is an out-edge of both its ends.
    pub edges: &'a mut Vec<Edge<P::Edge>>,
    pub(super) superstep: u32,
    pub(super) addresses: usize,
    pub(super) status: &'a mut Status,
    pub(super) sent: &'a mut Vec<(NodeId, P::Message)>,
    pub(super) aggregates: &'a mut Aggregates,
    pub(super) world: &'a World<'a>,
}

/// The aggregate under which the number of nodes is kept; no program would choose this name.
pub(super) const COUNT: &str = "\0nodes";

impl<'a, P: VertexProgram> Node<'a, P> {
    /// The superstep, from 0.
    pub fn superstep(&self) -> u32 {
        self.superstep
    }

    /// How many nodes the graph had at the start.
    pub fn count(&self) -> usize {
        self.aggregated(COUNT).map_or(self.addresses, |count| count as usize)
    }

    /// Sends a message to any node. It arrives in the next superstep, and wakes the node.
    pub fn send(&mut self, to: NodeId, message: P::Message) {
        self.sent.push((to, message));
    }

    /// Sends a message along each out-edge.
    pub fn send_to_successors(&mut self, message: P::Message) {
        self.sent.extend(self.edges.iter().map(|edge| (edge.to, message.clone())));
    }

    /// Votes to halt: the node rests until a message comes.
    pub fn halt(&mut self) {
        if *self.status == Status::Active {
            *self.status = Status::Halted;
        }
    }

    /// Takes the node and every edge at it out of the result. Messages to it are discarded.
    pub fn remove(&mut self) {
        *self.status = Status::Removed;
    }

    /// Contributes to an aggregate, which the master and then every node can read.
    pub fn aggregate(&mut self, name: &str, fold: Fold, value: f64) {
        self.aggregates.add(name, fold, value);
    }

    /// An aggregate of the last superstep, if a node contributed to it or the master set it.
    pub fn aggregated(&self, name: &str) -> Option<f64> {
        self.world.aggregates.get(name)
    }

    /// The node with this id in the input, unless there is none or it fails a filter.
    pub fn find(&self, id: &str) -> Option<NodeId> {
        let (graph, directory) = self.world.graph?;
        directory.find(&Cell::Text(id.to_owned())).filter(|node| graph.view.shows(node.0))
    }

    /// A node's id in the input.
    pub fn id_of(&self, node: NodeId) -> Cell {
        self.world.graph.map(|(_, directory)| directory.id(node)).unwrap_or_default()
    }

    /// One of this node's attributes, unless the input has no such column.
    pub fn attribute(&self, name: &str) -> Option<Cell> {
        self.world.graph?.1.attribute(self.id, name)
    }

    /// An attribute of one of this node's edges, unless the input has no such column.
    pub fn edge_attribute(&self, edge: &Edge<P::Edge>, name: &str) -> Option<Cell> {
        let graph = self.world.graph?.0;
        let at = graph.view.attributes.iter().position(|attribute| attribute.name == name)?;
        Some(graph.out.cell(at, edge.place as usize))
    }

    /// For scripts: the ids, the last aggregates, and the edges' columns other than the weight.
    #[doc(hidden)]
    pub fn surroundings(&self) -> (Arc<Directory>, Arc<Aggregates>, Vec<&'a str>) {
        let (graph, directory) = self.world.graph.expect("a script runs on a loaded graph");
        let columns = graph.view.attributes.iter().enumerate();
        let columns =
            columns.filter(|(at, _)| graph.view.weight != Some(*at)).map(|it| &it.1.name[..]);
        (directory.clone(), self.world.aggregates.clone(), columns.collect())
    }
}

/// The job between two supersteps.
#[derive(Default, Serialize, Deserialize)]
pub struct Master {
    pub(super) superstep: u32,
    pub(super) aggregates: Aggregates,
    pub(super) halted: bool,
}

impl Master {
    /// The superstep that has just ended.
    pub fn superstep(&self) -> u32 {
        self.superstep
    }

    /// An aggregate of that superstep, if a node contributed to it.
    pub fn aggregated(&self, name: &str) -> Option<f64> {
        self.aggregates.get(name)
    }

    /// Sets what the nodes will read under this name in the next superstep.
    pub fn set(&mut self, name: &str, value: f64) {
        self.aggregates.set(name, value);
    }

    /// Ends the job. Messages that are on their way are discarded.
    pub fn halt(&mut self) {
        self.halted = true;
    }
}
