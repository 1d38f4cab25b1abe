//! The master's side: which phase comes next.
//!
//! Choices rest on counts and on a model of their cost, never on a clock, so that every run makes
//! the same ones. Costs are for one node that asks, in comparisons within a tile.

use kith_common::ids::Layout;
use serde::{Deserialize, Serialize};

use super::super::Figures;
use super::super::join::{self, Stage, Work};
use super::super::roles::Roles;
use super::judge::{self, Score};
use super::probe::{BINS, Band};
use super::{Cells, scan};

/// What the lent positions of one wave of probes should come to, over all workers.
const WAVE_BYTES: f64 = (96 << 20) as f64;

/// Sketches bound the probes if they let no more than so many times the due pairs through.
const MOST_PASSING: f64 = 2.5;

/// What a round of descent costs beside its pairs.
const ROUND_COST: f64 = 1000.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) enum Phase {
    /// Search each cell on its own.
    #[default]
    Start,
    /// Solve the sample, and size up the probes.
    Survey,
    Judge,
    /// Make the probes of a band that stay within a partition.
    Probe(Band),
    /// Waves up to `waves` send nodes out for the others, and one more hosts the last of them.
    Travel {
        wave: u32,
        waves: u32,
    },
    Descent(Stage),
    Sweep {
        wave: u32,
        waves: u32,
    },
    Done,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    pub(super) cells: u32,
    /// The pairs of a sample that sketches let through, and those that should get through.
    pub(super) passes: [u64; 2],
    pub(super) survey: Vec<u64>,
    pub(super) guests: Vec<u32>,
    pub(super) score: Score,
    pub(super) work: Work,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Plan {
    pub(super) phase: Phase,
    /// Whether probes are bounded by the sketches.
    pub(super) by_sketches: bool,
    /// How many cells each partition has.
    cells: Vec<u32>,
    /// What it costs to probe the bins below each one.
    prices: Vec<f64>,
    /// The bins probed so far.
    probed: u32,
    /// The miss rate when last judged, and what has been spent since.
    miss: f64,
    spent: f64,
    /// How fast the logarithm of the miss rate fell with cost when each way was last tried.
    probe_yield: Option<f64>,
    descent_yield: Option<f64>,
    descending: bool,
    pub(super) figures: Figures,
}

impl Cells {
    /// The guests that a partition may have in one wave of probes, given the nodes of the largest.
    ///
    /// Under a cap every wave reads and writes all partitions, so a large job takes larger waves. The
    /// cap itself has no say, as the graph must not depend on it.
    pub fn most_guests(nodes: usize, largest: usize) -> usize {
        (nodes / 100).clamp(largest, 6 * largest)
    }

    /// Whether a sweep costs no more than solving the sample and a few probes.
    pub(super) fn sweeps_at_once(&self, nodes: usize) -> bool {
        let (askers, hosts) = self.task.roles.counts(nodes);
        let sample = judge::sample_size(self) as f64 * hosts as f64 / askers.max(1) as f64;
        self.sweep_cost(nodes) <= sample + 12.0 * self.cell_size() as f64
    }

    fn sweep_cost(&self, nodes: usize) -> f64 {
        let hosts = self.task.roles.counts(nodes).1 as f64;
        if self.task.roles == Roles::Graph { hosts / 2.0 } else { hosts }
    }

    /// The cost of a key computed in full, away from any tile.
    fn pair_cost(&self) -> f64 {
        if scan::product(self.task.space.metric).is_some() { 7.0 } else { 1.3 }
    }
}

impl Plan {
    pub(super) fn advance(&mut self, cells: &Cells, layout: &Layout, tallies: Vec<Tally>) {
        let nodes = layout.nodes();
        let (askers, hosts) = cells.task.roles.counts(nodes);
        let total = |field: fn(&Work) -> u64| tallies.iter().map(|t| field(&t.work)).sum::<u64>();
        self.figures.evaluations += total(|work| work.evaluations);
        self.phase = match self.phase {
            Phase::Start if cells.sweeps_at_once(nodes) => self.sweep(cells, nodes, tallies.len()),
            Phase::Start => {
                self.cells = tallies.iter().map(|tally| tally.cells).collect();
                let [passed, due] =
                    [0, 1].map(|at| tallies.iter().map(|it| it.passes[at]).sum::<u64>());
                self.by_sketches = (passed as f64) < MOST_PASSING * due as f64;
                if cells.projection.is_some() {
                    self.note("projection");
                }
                Phase::Survey
            }
            Phase::Survey => {
                // A probe meets a whole cell, and is coded and sent for it.
                let cell = hosts as f64 / f64::from(self.cells.iter().sum::<u32>());
                let price = (1.15 * cell + 60.0) / askers as f64;
                self.prices = vec![0.0];
                for bin in 0..BINS {
                    let probes: u64 = tallies.iter().map(|tally| tally.survey[bin]).sum();
                    self.prices.push(self.prices[bin] + probes as f64 * price);
                }
                Phase::Judge
            }
            Phase::Judge => {
                let score = tallies.iter().fold(Score::default(), |sum, t| sum.plus(t.score));
                self.choose(cells, nodes, score)
            }
            Phase::Probe(_) => {
                let guests =
                    |host: usize| tallies.iter().map(|it| it.guests[host] as usize).sum::<usize>();
                let most = (0..tallies.len()).map(guests).max().unwrap_or(0);
                let largest =
                    layout.partitions().map(|id| layout.span(id).len()).max().unwrap_or(1);
                let lent = askers * size_of::<f32>() * cells.width();
                let waves = ((lent as f64 / WAVE_BYTES).ceil().min(8.0) as usize)
                    .max(most.div_ceil(Cells::most_guests(nodes, largest)));

                Phase::Travel { wave: 0, waves: waves as u32 }
            }
            Phase::Travel { wave, waves } if wave < waves => {
                Phase::Travel { wave: wave + 1, waves }
            }
            Phase::Travel { .. } => Phase::Judge,
            Phase::Descent(stage) => stage.next().map(Phase::Descent).unwrap_or_else(|| {
                let pairs = total(|work| work.evaluations) as f64 / nodes as f64;
                self.spent = pairs * cells.pair_cost() + ROUND_COST;
                self.figures.active_by_round.push(total(|work| work.active));
                Phase::Judge
            }),
            Phase::Sweep { wave, waves } if wave < waves => Phase::Sweep { wave: wave + 1, waves },
            Phase::Sweep { .. } | Phase::Done => Phase::Done,
        };
    }

    fn choose(&mut self, cells: &Cells, nodes: usize, score: Score) -> Phase {
        let (miss, allowed) = (score.miss(), 1.0 - cells.recall);
        self.figures.recall = Some(1.0 - miss);
        let (bound, evaluations) =
            (score.worst_miss(cells), self.figures.evaluations / nodes as u64);
        tracing::debug!(miss, bound, bins = self.probed, evaluations, "judged");
        if bound <= allowed && score.unfilled == 0 {
            return Phase::Done;
        }
        let floor = allowed / 100.0;
        if self.probed > 0 {
            let gained = (self.miss.max(floor) / miss.max(floor)).ln() / self.spent.max(1.0);
            *if self.descending { &mut self.descent_yield } else { &mut self.probe_yield } =
                Some(gained);
        }
        self.miss = miss;
        // Aim at the miss rate whose confidence bound will be within the target.
        let needed = (miss / (0.55 * allowed)).ln().max(0.25);

        // The miss rate falls about exponentially with the probes, a little more slowly each time.
        let paid = self.prices[self.probed as usize];
        let first = 4.0 * cells.cell_size() as f64;
        let by_probes = match self.probe_yield {
            None => first,
            Some(_) if paid >= self.prices[BINS] => f64::INFINITY,
            Some(rate) => needed / rate.max(0.0) * (1.1 + 0.1 * needed),
        };
        // An untried round is taken to leave a third of the misses; each later one does worse.
        let circle = 1.5 * join::sample_size(cells.task.k) as f64;
        let round = circle * circle / 2.0 * cells.pair_cost() + ROUND_COST;
        let by_descent = match self.descent_yield {
            // Stored edges have no addresses for it to follow, and outsiders no reverse edges.
            _ if cells.task.roles != Roles::Graph => f64::INFINITY,
            None => round * (needed / 3f64.ln()).max(1.0).powf(1.7),
            Some(rate) => 3.0 * needed / rate.max(0.0),
        };

        let sweep = cells.sweep_cost(nodes);
        if self.probed > 0 && by_probes.min(by_descent).max(paid) > 0.7 * sweep {
            return self.sweep(cells, nodes, self.cells.len());
        }
        self.descending = by_descent < by_probes && self.probed > 0;
        if self.descending {
            self.note("descent");
            return Phase::Descent(Stage::Sample);
        }
        // A forecast from far off is rough, so look again on the way.
        let budget = paid + by_probes.min(3.0 * paid.max(first));
        let end = (self.prices.partition_point(|&price| price < budget) as u32)
            .clamp(self.probed + 1, BINS as u32);
        let band = (std::mem::replace(&mut self.probed, end), end);
        self.spent = self.prices[end as usize] - paid;
        self.note("cells");
        Phase::Probe(band)
    }

    fn sweep(&mut self, cells: &Cells, nodes: usize, partitions: usize) -> Phase {
        (self.figures.exact, self.figures.recall) = (true, Some(1.0));
        self.note("all pairs");
        let offers = partitions / 2 * (16 + 4 * cells.task.k);
        let askers = cells.task.roles.counts(nodes).0;
        let bytes = askers * (size_of::<f32>() * cells.width() + offers);
        Phase::Sweep {
            wave: 0,
            waves: (bytes as u64).div_ceil(cells.sweep_bytes).clamp(1, 1 << 14) as u32,
        }
    }

    fn note(&mut self, stage: &str) {
        if self.figures.stages.last().is_none_or(|last| last != stage) {
            self.figures.stages.push(stage.into());
        }
    }
}
