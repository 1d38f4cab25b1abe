//! Which nodes ask for neighbours, which may be one, and what is known of them from a stored graph.

use bytemuck::{Pod, Zeroable};
use kith_common::batch::Batch;
use kith_common::graph::{Edge, SuccessorGraph};
use kith_common::ids::{NodeId, Row};
use kith_common::program::{Fault, Result};
use kith_common::space::Scalar;
use serde::{Deserialize, Serialize};

use super::result::MISSING;
use super::{SEEDS, Task};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Roles {
    /// Every node asks, and may be a neighbour.
    #[default]
    Graph,
    /// The rows below `hosts` may be neighbours, and the others ask.
    Query { hosts: u32 },
    /// Every node may be a neighbour and comes with a seed. So many of them ask.
    Update { askers: u32 },
}

impl Roles {
    /// How many of all nodes ask, and how many may be neighbours.
    pub fn counts(self, nodes: usize) -> (usize, usize) {
        match self {
            Self::Graph => (nodes, nodes),
            Self::Query { hosts } => (nodes - hosts as usize, hosts as usize),
            Self::Update { askers } => (askers as usize, nodes),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub(super) struct Role(u8);

impl Role {
    /// It may be a neighbour, and that is all.
    pub const HOST: Self = Self(0);
    /// It asks, and may be a neighbour.
    const MEMBER: Self = Self(1);
    /// A member that the stored lists know nothing of.
    pub const FRESH: Self = Self(2);
    /// It asks, and is nobody's neighbour.
    pub const OUTSIDER: Self = Self(3);

    pub fn asks(self) -> bool {
        self != Self::HOST
    }
}

/// What a job is told of a row in an update.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Seed {
    pub cell: u32,
    /// The row and the key of its last stored edge, which a new edge must beat. A row that has to ask
    /// has [`MISSING`].
    pub row: u32,
    pub key: f64,
}

/// A cell is its partition's number shifted up by this, and its own number there.
pub const CELL_BITS: u32 = 16;
/// Stands for the cell of a fresh node.
pub const NO_CELL: u32 = u32::MAX;

/// The roles of a partition's nodes, by the order in which they arrived.
pub(super) struct Cast<'a> {
    task: &'a Task,
    rows: &'a [Row],
    seeds: Vec<Seed>,
}

impl<'a> Cast<'a> {
    pub fn new(task: &'a Task, rows: &'a [Row], input: &'a [Batch]) -> Result<Self> {
        let mut seeds = Vec::new();
        if let Roles::Update { .. } = task.roles {
            for batch in input.iter().filter(|batch| batch.kind == SEEDS) {
                seeds.extend_from_slice(batch.records()?);
            }
            if seeds.len() != rows.len() {
                return Err(Fault::malformed("a partition's rows and seeds differ in number"));
            }
        }
        Ok(Self { task, rows, seeds })
    }

    #[inline]
    pub fn role(&self, at: usize) -> Role {
        match self.task.roles {
            Roles::Graph => Role::MEMBER,
            Roles::Query { hosts } if self.rows[at].0 >= hosts => Role::OUTSIDER,
            Roles::Update { .. } if self.seeds[at].cell == NO_CELL => Role::FRESH,
            Roles::Update { .. } if self.seeds[at].row == MISSING => Role::MEMBER,
            _ => Role::HOST,
        }
    }

    pub fn cell(&self, at: usize) -> Option<u32> {
        self.seeds.get(at).map(|seed| seed.cell).filter(|&cell| cell != NO_CELL)
    }

    /// Lists for the nodes in this order. Those that do not ask take only what beats their seed.
    pub fn lists<V: Scalar>(
        &self,
        order: impl ExactSizeIterator<Item = usize>,
    ) -> SuccessorGraph<V> {
        let ceiling = |at: usize| match self.seeds.get(at) {
            _ if self.role(at).asks() => Edge::VACANT,
            Some(seed) => Edge::new(V::narrow(seed.key), Row(seed.row), NodeId(0)),
            None => Edge::new(V::narrow(f64::NEG_INFINITY), Row(0), NodeId(0)),
        };
        match self.task.roles {
            Roles::Graph => SuccessorGraph::new(order.len(), self.task.k),
            _ => SuccessorGraph::under(order.map(ceiling), self.task.k),
        }
    }
}
