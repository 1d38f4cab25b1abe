//! The kNN graph of vectors, to a measured recall or exactly.
//!
//! Each partition groups its nodes into k-means cells, and every cell is first searched on its
//! own. From there the [plan] picks among three ways to do better, by what each would cost:
//!
//! - [probing](probe): a node is compared with the cells whose borders lie nearest to it, so that
//!   cells overlap where it matters;
//! - a round of [NN-Descent](super::join);
//! - a sweep over all pairs, which is exact.
//!
//! A few hundred nodes are [solved exactly](judge), and used only to judge when to stop.

mod judge;
mod plan;
mod probe;
mod scan;

use bytemuck::{Pod, Zeroable};
use bytes::Bytes;
use kith_common::batch::{Batch, Kind};
use kith_common::graph::SuccessorGraph;
use kith_common::ids::{Layout, Local, PartitionId, Row};
use kith_common::kernel::tile::{Panel, Slack};
use kith_common::partition::kmeans;
use kith_common::program::{Program, Result, Step};
use kith_common::table::NodeTable;
use kith_common::{random, wire};
use serde::{Deserialize, Serialize};

use super::guests::{self, Guests, Member, OFFERS};
use super::join::{self, Round};
use super::result::RowOrder;
use super::{Figures, KnnProgram, Task, arrivals, explain};
use judge::Judge;
use plan::{Phase, Plan, Tally};
use probe::Prober;
use scan::{Ends, Scanner};

/// Nodes that come to be compared with some cells, or with all of them in a sweep.
const VISITS: Kind = Kind(1);
const CALLS: Kind = Kind(2);

/// The sender's `guest`-th visitor is to be compared with `cell`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Call {
    cell: u32,
    guest: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Cells {
    pub task: Task,
    /// The recall to reach; 1 asks for the exact graph.
    pub recall: f64,
}

#[derive(Serialize, Deserialize)]
pub struct State {
    /// Nodes are stored cell by cell: this is where each cell starts, and where the last ends.
    /// The table holds the cells' centroids after the nodes.
    #[serde(with = "wire::column")]
    starts: Vec<u32>,
    lists: SuccessorGraph<f32>,
    order: RowOrder,
    prober: Prober,
    judge: Judge,
    round: Round,
    /// Each cell's codes, made when first needed.
    #[serde(skip)]
    panels: Vec<Option<Panel>>,
}

impl Cells {
    /// Large enough for matrix products to pay, and for a node to find k others at home.
    fn cell_size(&self) -> usize {
        (2 * (self.task.k + 1)).max(200)
    }

    /// Compares the guests that have come with the cells that they came for.
    fn host<'a>(
        &self,
        scanner: &mut Scanner<'a, '_>,
        lists: &mut SuccessorGraph<f32>,
        step: &mut Step<'a>,
    ) -> Result<()> {
        let mut guests = Guests::<f32>::receive(step, VISITS, self.task.k)?;
        let mut callers = vec![Vec::new(); scanner.cells()];
        for batch in step.received(CALLS) {
            let first = guests.first[batch.from.index()];
            for call in batch.records::<Call>()? {
                callers[call.cell as usize].push(guests.members[first + call.guest as usize]);
            }
        }
        let sweep = step.received(CALLS).next().is_none();
        for (cell, callers) in callers.iter().enumerate() {
            step.proceed()?;
            let visitors = if sweep { &guests.members } else { callers };
            scanner.scan(cell, visitors, Ends::Apart(&mut guests.lists, lists));
        }
        guests.send_home(step, OFFERS)
    }

    /// Sends a share of the nodes to every partition that hosts them: of two partitions, the parity
    /// of their numbers picks one. The first wave also compares this partition's cells in pairs.
    fn sweep<'a>(
        &self,
        (wave, waves): (u32, u32),
        scanner: &mut Scanner<'a, '_>,
        lists: &mut SuccessorGraph<f32>,
        step: &mut Step<'a>,
    ) -> Result<()> {
        if wave == 0 {
            let members: Vec<_> =
                (0..step.size()).map(|i| Member::own(step, Local::at(i))).collect();
            for cell in 1..scanner.cells() {
                step.proceed()?;
                scanner.scan(cell, &members[..scanner.span(cell).start], Ends::Together(lists));
            }
        }
        let [start, end] = [wave, wave + 1].map(|at| step.size() * at as usize / waves as usize);
        let own = step.partition;
        let hosts = |host: &PartitionId| {
            *host != own && (own < *host) == (own.0 + host.0).is_multiple_of(2)
        };
        for host in step.layout.partitions().filter(hosts) {
            guests::visit(step, VISITS, host, lists, (start..end).map(Local::at).collect())?;
        }
        Ok(())
    }
}

impl Program for Cells {
    type State = State;
    type Plan = Plan;
    type Tally = Tally;

    fn name() -> String {
        "knn/cells".into()
    }

    fn load(
        &self,
        id: PartitionId,
        layout: &Layout,
        input: Vec<Batch>,
    ) -> Result<(NodeTable, State)> {
        let (rows, positions) = arrivals::<f32>(&self.task, &input)?;
        let mut stream = random::stream(self.task.seed, "cells", id.0.into());
        let least = (self.cell_size() / 6).max(self.task.k + 1);
        let cells = kmeans::group(&positions, self.cell_size(), least, &mut stream);
        let mut table =
            NodeTable::new::<f32>(self.task.space.width::<f32>(), rows.len() + cells.len());
        let (mut starts, mut centroids) = (vec![0], Vec::new());
        for cell in &cells {
            cell.iter().for_each(|&i| table.push(rows[i as usize], positions[i as usize]));
            starts.push(table.entries() as u32);
            let members: Vec<_> = cell.iter().map(|&i| positions[i as usize]).collect();
            centroids.push(kmeans::centroid(&members));
        }
        let order = RowOrder::new(table.rows());
        centroids.iter().for_each(|centroid| table.push(Row(u32::MAX), centroid));
        let state = State {
            starts,
            lists: SuccessorGraph::new(rows.len(), self.task.k),
            order,
            prober: Prober::default(),
            judge: Judge::new(self, id, layout),
            round: Round::default(),
            panels: Vec::new(),
        };
        Ok((table, state))
    }

    fn compute(&self, state: &mut State, plan: &Plan, step: &mut Step) -> Result<Tally> {
        let State { starts, lists, prober, judge, round, panels, .. } = state;
        let phase = plan.phase;
        let exact = matches!(phase, Phase::Start | Phase::Survey | Phase::Sweep { .. });
        let slack = if exact { Slack::Certain } else { Slack::Likely };
        let mut scanner = Scanner::new(&self.task, step, starts, panels, slack);
        let mut tally = Tally::default();

        guests::accept(step, OFFERS, lists)?;
        self.host(&mut scanner, lists, step)?;
        match phase {
            Phase::Start => {
                for cell in 0..scanner.cells() {
                    step.proceed()?;
                    scanner.start(cell, lists);
                }
                tally.cells = scanner.cells() as u32;
                judge.set_out(lists, step)?;
            }
            Phase::Survey => {
                judge::host(self.task.k, &mut scanner, step)?;
                tally.survey = prober.survey(&scanner, lists, &plan.cells, step)?;
            }
            Phase::Judge => tally.score = judge.score(lists, step)?,
            Phase::Probe { band, wave, waves } => {
                if wave == 0 {
                    prober.probe(band, &mut scanner, lists, step)?;
                }
                prober.send((wave, waves), lists, step)?;
            }
            Phase::Descent(stage) => tally.work = round.advance(stage, &self.task, lists, step)?,
            Phase::Sweep { wave, waves } if wave < waves => {
                self.sweep((wave, waves), &mut scanner, lists, step)?;
            }
            Phase::Sweep { .. } | Phase::Done => {}
        }
        if matches!(phase, Phase::Start | Phase::Judge) {
            step.lend_to_all((step.size()..step.nodes.entries()).map(Local::at).collect());
        }
        step.keep_active(if phase == Phase::Done { 0 } else { step.size() });
        tally.work.evaluations += scanner.evaluations;
        Ok(tally)
    }

    fn steer(&self, plan: &mut Plan, layout: &Layout, tallies: Vec<Tally>) -> Result<()> {
        plan.advance(self, layout.nodes(), tallies);
        Ok(())
    }

    fn collect(&self, state: &State, table: &NodeTable, request: &[u8]) -> Result<Bytes> {
        state.order.answer(&self.task, table, request, |node| state.lists.list(node))
    }

    fn explain(&self, batch: &Batch) -> Result<Vec<(Option<Local>, String)>> {
        match batch.kind {
            CALLS => explain(batch, |Call { cell, guest }: &Call| {
                (None, format!("the sender's visitor {guest} is to meet cell {cell}"))
            }),
            judge::TRUTHS => {
                guests::explain::<f32>(&self.task, &Batch { kind: OFFERS, ..batch.clone() })
            }
            _ => join::explain::<f32>(&self.task, batch),
        }
    }
}

impl KnnProgram for Cells {
    type Value = f32;

    fn task(&self) -> &Task {
        &self.task
    }

    fn figures(plan: &Plan) -> Figures {
        plan.figures.clone()
    }
}
