//! Which nodes ask for neighbours, which may be one, and what is known of them from a stored graph.
//!
//! A stored list is a few edges longer than the k that are written, and holds every node within its
//! last edge. Losing an edge leaves that true, and so does taking in each fresh node that beats the
//! last. A node therefore has to ask again only once its spare edges are used up.

use bytemuck::{Pod, Zeroable};
use kith_common::batch::Batch;
use kith_common::graph::Edge;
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

    /// Whether nodes that do not ask have lists all the same.
    pub(super) fn hosts_have_lists(self) -> bool {
        !matches!(self, Self::Query { .. })
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub(super) struct Role(u8);

impl Role {
    /// It may be a neighbour, and that is all.
    pub const HOST: Self = Self(0);
    /// It asks, and may be a neighbour.
    pub const MEMBER: Self = Self(1);
    /// A member that the stored lists know nothing of.
    pub const FRESH: Self = Self(2);
    /// It asks, and is nobody's neighbour.
    pub const OUTSIDER: Self = Self(3);

    pub fn asks(self) -> bool {
        self != Self::HOST
    }
}

/// The form of a *seed*, which is what a store keeps of a node: in u32 words its cell, the rows of
/// its k edges, and their keys. A row that is [`MISSING`] stands for no edge.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Seeding {
    /// How many of the k edges are not written.
    pub spare: usize,
    pub key_words: usize,
}

/// A cell is its partition's number shifted up by this, and its own number there.
pub const CELL_BITS: u32 = 16;
/// Stands for the cell of a fresh node.
pub const NO_CELL: u32 = u32::MAX;

impl Task {
    /// The neighbours that are written for each row.
    pub fn written(&self) -> usize {
        self.k - self.seeding.map_or(0, |seeding| seeding.spare)
    }

    pub fn seed_words(&self) -> usize {
        self.seeding.map_or(0, |seeding| 1 + self.k * (1 + seeding.key_words))
    }

    /// Whether the node with this seed has to ask.
    pub fn is_short(&self, seed: &[u32]) -> bool {
        seed[1..=self.k].iter().filter(|&&row| row != MISSING).count() < self.written()
    }

    /// Appends the seed of a node that has these keys and rows.
    pub(super) fn reap<V: Scalar>(&self, cell: u32, found: &[(f64, u32)], words: &mut Vec<u32>) {
        words.push(cell);
        words.extend(found.iter().map(|found| found.1));
        found
            .iter()
            .for_each(|found| words.extend(bytemuck::cast_slice::<V, u32>(&[V::narrow(found.0)])));
    }

    /// The keys and rows of a seed's edges.
    pub fn edges_of<'a>(&self, seed: &'a [u32]) -> impl Iterator<Item = (f64, u32)> + use<'a> {
        let (rows, keys) = seed[1..].split_at(self.k);
        let keys =
            keys.chunks_exact(self.seeding.map_or(1, |it| it.key_words)).map(|key| match *key {
                [low, high] => bytemuck::cast([low, high]),
                _ => f64::from(f32::from_bits(key[0])),
            });
        keys.zip(rows.iter().copied()).filter(|(_, row)| *row != MISSING)
    }
}

/// The roles of a partition's nodes, by the order in which they arrived.
pub(super) struct Cast<'a> {
    task: &'a Task,
    rows: &'a [Row],
    seeds: Vec<&'a [u32]>,
}

impl<'a> Cast<'a> {
    pub fn new(task: &'a Task, rows: &'a [Row], input: &'a [Batch]) -> Result<Self> {
        let mut seeds = Vec::new();
        if let Roles::Update { .. } = task.roles {
            for batch in input.iter().filter(|batch| batch.kind == SEEDS) {
                seeds.extend(batch.records::<u32>()?.chunks_exact(task.seed_words()));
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
            Roles::Update { .. } if self.seeds[at][0] == NO_CELL => Role::FRESH,
            Roles::Update { .. } if self.task.is_short(self.seeds[at]) => Role::MEMBER,
            _ => Role::HOST,
        }
    }

    pub fn cell(&self, at: usize) -> Option<u32> {
        self.seeds.get(at).map(|seed| seed[0]).filter(|&cell| cell != NO_CELL)
    }

    /// Fills the empty list of a node that does not ask from its seed. Places that stay vacant take
    /// only what beats the last edge. The edges have no addresses, so descent cannot follow them.
    pub fn sow<V: Scalar>(&self, at: usize, list: &mut [Edge<V>]) {
        let Some(seed) = self.seeds.get(at).filter(|_| !self.role(at).asks()) else { return };
        let mut filled = 0;
        for (key, row) in self.task.edges_of(seed) {
            list[filled] = Edge::new(V::narrow(key), Row(row), NodeId(0));
            filled += 1;
        }
        let ceiling = list[filled - 1].as_ceiling();
        list[filled..].fill(ceiling);
    }
}
