//! The exact kNN graph of sparse profiles.
//!
//! Partitions are ranges of rows. A few at a time announce their profiles, and every partition
//! takes those past an [inverted index](postings) of its own nodes and improves only its own lists.
//! So nothing is sent back, and a worker holds one wave of other partitions' profiles at a time.

mod postings;
mod sieve;

use bytes::Bytes;
use kith_common::batch::{Batch, Kind};
use kith_common::graph::SuccessorGraph;
use kith_common::ids::{Layout, Local, PartitionId};
use kith_common::profile::{self, Profile};
use kith_common::program::{Program, Result, Step};
use kith_common::table::NodeTable;
use kith_common::wire;
use serde::{Deserialize, Serialize};

use super::result::RowOrder;
use super::roles::{Cast, Role};
use super::{Figures, KnnProgram, Task, plain_table};
use sieve::Sieve;

/// Every profile that may be a neighbour, for the nodes that ask.
const ALL: Kind = Kind(0);
/// The fresh profiles again, for the nodes that do not.
const FRESH: Kind = Kind(1);

/// A wave must be long enough to pay for building the indexes, which are not kept.
pub const WAVE_BYTES: u64 = 4 << 20;

#[derive(Serialize, Deserialize)]
pub struct Index {
    task: Task,
    /// The superstep in which each partition announces its profiles.
    turns: Vec<u32>,
}

impl Index {
    /// `bytes` is the size of the profiles in each partition, up to the last that has a host.
    pub fn new(task: Task, bytes: &[u64]) -> Self {
        let turn = |before: &mut u64, bytes: &u64| {
            Some((std::mem::replace(before, *before + bytes) / WAVE_BYTES) as u32)
        };
        Self { task, turns: bytes.iter().scan(0, turn).collect() }
    }
}

#[derive(Serialize, Deserialize)]
pub struct State {
    #[serde(with = "wire::column")]
    roles: Vec<Role>,
    lists: SuccessorGraph<f32>,
    order: RowOrder,
}

fn cast(roles: &[Role], fits: impl Fn(Role) -> bool) -> Vec<Local> {
    (0..).map(Local).zip(roles).filter(|(_, role)| fits(**role)).map(|(node, _)| node).collect()
}

impl Program for Index {
    type State = State;
    /// The pairs compared, as is a tally.
    type Plan = u64;
    type Tally = u64;

    fn name() -> String {
        "knn/index".into()
    }

    fn load(&self, _: PartitionId, _: &Layout, input: Vec<Batch>) -> Result<(NodeTable, State)> {
        let table = plain_table::<f32>(&self.task, &input)?;
        let cast = Cast::new(&self.task, table.rows(), &input)?;
        let roles: Vec<Role> = (0..table.entries()).map(|at| cast.role(at)).collect();
        let lists = cast.lists(0..roles.len());
        let order = RowOrder::new(table.rows());
        Ok((table, State { roles, lists, order }))
    }

    fn compute(&self, state: &mut State, _: &u64, step: &mut Step) -> Result<u64> {
        let State { roles, lists, .. } = state;
        let mut evaluations = 0;
        for kind in [ALL, FRESH] {
            let (wave, nodes) = (
                step.announcements::<f32>(kind)?,
                cast(roles, |role| role.asks() == (kind == ALL)),
            );
            if wave.is_empty() || nodes.is_empty() {
                continue;
            }
            let mut sieve = Sieve::new(&self.task.space, step.nodes, nodes, lists);
            for visitor in wave.into_iter().flat_map(|(_, positions)| profile::split(positions)) {
                step.proceed()?;
                evaluations += sieve.meet(&Profile::of(visitor?)) as u64;
            }
        }
        let turn = self.turns.get(step.partition.index());
        if turn == Some(&step.superstep) {
            let hosts = cast(roles, |role| role != Role::OUTSIDER);
            for (kind, nodes) in [(ALL, hosts), (FRESH, cast(roles, |role| role == Role::FRESH))] {
                let (table, count) = (step.nodes, nodes.len());
                let size = nodes.iter().map(|&node| table.position::<f32>(node).len()).sum();
                let mut positions = Vec::with_capacity(size);
                for node in nodes {
                    profile::tag(table.row(node), table.position(node), &mut positions);
                }
                step.announce_bytes(kind, count, kith_common::batch::payload(positions));
            }
        }
        step.keep_active(if turn > Some(&step.superstep) { step.size() } else { 0 });
        Ok(evaluations)
    }

    fn steer(&self, evaluations: &mut u64, _: &Layout, tallies: Vec<u64>) -> Result<()> {
        *evaluations += tallies.iter().sum::<u64>();
        Ok(())
    }

    fn collect(&self, state: &State, table: &NodeTable, request: &[u8]) -> Result<Bytes> {
        state.order.answer(&self.task, table, request, |node| state.lists.list(node), |_| 0)
    }

    fn explain(&self, batch: &Batch) -> Result<Vec<(Option<Local>, String)>> {
        let words = |position| (None, format!("the profile of row {}", Profile::of(position).row));
        profile::split(batch.records()?).map(|position| position.map(words)).collect()
    }
}

impl KnnProgram for Index {
    fn figures(&evaluations: &u64) -> Figures {
        Figures { evaluations, stages: vec!["inverted index".into()], ..Figures::of_nothing() }
    }
}
