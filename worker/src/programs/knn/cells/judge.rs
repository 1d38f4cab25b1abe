//! Measuring recall: a random sample of nodes is compared with every other. What that finds stays
//! out of the graph, so the sample fares no better than the rest.

use kith_common::batch::Kind;
use kith_common::graph::{Edge, Offer, SuccessorGraph};
use kith_common::ids::{Layout, Local};
use kith_common::program::{Result, Step};
use kith_common::table::NodeTable;
use kith_common::{random, wire};
use serde::{Deserialize, Serialize};

use super::super::guests::{self, Guests};
use super::super::roles::Roles;
use super::Cells;
use super::scan::{Ends, Scanner};

const SAMPLES: Kind = Kind(3);
pub(super) const TRUTHS: Kind = Kind(4);

/// How many standard errors the estimate must clear the target by. The recall is looked at several
/// times, so this is more than one look would need.
const CONFIDENCE: f64 = 2.6;

/// An update is asked for half the misses that its graph may have, which is a margin already. And
/// the errors of its estimate average out over many updates. So it is judged more lightly.
fn is_light(cells: &Cells) -> bool {
    matches!(cells.task.roles, Roles::Update { .. })
}

/// Enough nodes for the sample to show about fifty missing edges at the target.
pub(super) fn sample_size(cells: &Cells) -> usize {
    let edges = if is_light(cells) { 25.0 } else { 50.0 };
    (edges / ((1.0 - cells.recall) * cells.task.k.min(12) as f64)).clamp(400.0, 1e9) as usize
}

/// Sums over the sampled nodes of the share of its true neighbours that each one lacks.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Score {
    nodes: f64,
    missed: f64,
    squares: f64,
    /// Of all that ask, those with fewer than k successors.
    pub unfilled: u64,
}

impl Score {
    pub fn plus(self, other: Self) -> Self {
        Self {
            nodes: self.nodes + other.nodes,
            missed: self.missed + other.missed,
            squares: self.squares + other.squares,
            unfilled: self.unfilled + other.unfilled,
        }
    }

    pub fn miss(self) -> f64 {
        self.missed / self.nodes
    }

    /// An upper confidence bound of the miss rate. It reckons with one more node, lacking a third
    /// of its neighbours, since a sample may well hold none of the few that fare worst.
    pub fn worst_miss(self, cells: &Cells) -> f64 {
        let errors = if is_light(cells) { 1.0 } else { CONFIDENCE };
        let variance = (self.squares + 0.1) / self.nodes - self.miss().powi(2);
        self.miss() + errors * (variance.max(0.0) / self.nodes).sqrt()
    }
}

/// The sampled nodes of one partition.
#[derive(Serialize, Deserialize)]
pub(super) struct Judge {
    #[serde(with = "wire::column")]
    sample: Vec<Local>,
    truth: SuccessorGraph<f32>,
}

impl Judge {
    pub fn new(cells: &Cells, layout: &Layout, askers: &[Local], table: &NodeTable) -> Self {
        let share = sample_size(cells) as f64 / cells.task.roles.counts(layout.nodes()).0 as f64;
        let draw =
            |node: Local| random::mix(random::mix(!cells.task.seed) ^ u64::from(table.row(node).0));
        let is_drawn = |&node: &Local| (draw(node) as f64) < share * u64::MAX as f64;
        let askers = askers.iter().copied().filter(|_| !cells.sweeps_at_once(layout.nodes()));
        let sample: Vec<Local> = askers.filter(is_drawn).collect();
        Self { truth: SuccessorGraph::new(sample.len(), cells.task.k), sample }
    }

    /// Sends the sample to every partition, this one too.
    pub fn set_out(&mut self, lists: &SuccessorGraph<f32>, step: &mut Step) -> Result<()> {
        for (place, &node) in self.sample.iter().enumerate() {
            lists.successors(node).for_each(|edge| _ = self.truth.offer(Local::at(place), edge));
        }
        let mut hosts = step.layout.partitions();
        hosts.try_for_each(|host| guests::visit(step, SAMPLES, host, lists, self.sample.clone()))
    }

    /// A successor counts when it is no farther than the true k-th, so ties cost nothing.
    pub fn score(
        &mut self,
        askers: &[Local],
        lists: &SuccessorGraph<f32>,
        step: &Step,
    ) -> Result<Score> {
        for batch in step.received(TRUTHS) {
            for &Offer { to, edge } in batch.records::<Offer<f32>>()? {
                self.truth.offer(Local::at(self.sample.partition_point(|&node| node < to)), edge);
            }
        }
        let unfilled = askers.iter().filter(|&&node| lists.worst(node).is_vacant());
        let mut score = Score { unfilled: unfilled.count() as u64, ..Score::default() };
        for (place, &node) in self.sample.iter().enumerate() {
            let limit = self.truth.worst(Local::at(place)).key;
            let found = lists.successors(node).filter(|edge: &Edge<f32>| edge.key <= limit).count();
            let missed = 1.0 - found as f64 / lists.k() as f64;
            score = score.plus(Score { nodes: 1.0, missed, squares: missed * missed, unfilled: 0 });
        }
        Ok(score)
    }
}

/// Compares the whole sample with this partition's nodes.
pub(super) fn host<'a>(k: usize, scanner: &mut Scanner<'a, '_>, step: &mut Step<'a>) -> Result<()> {
    let mut guests = Guests::<f32>::receive(step, SAMPLES, k)?;
    scanner.scan_all(&guests.members, Ends::Visitors(&mut guests.lists), step)?;
    guests.send_home(step, TRUTHS)
}
