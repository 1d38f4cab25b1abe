//! NN-Descent, after Dong, Charikar and Li, "Efficient k-nearest neighbor graph construction for
//! generic similarity measures" (WWW 2011).
//!
//! Each node starts with k random successors. Rounds of [local joins](super::join) follow, until
//! one changes fewer than δ·n·k edges. The result is approximate, with no promise of recall.

use std::marker::PhantomData;

use bytemuck::{Pod, Zeroable};
use bytes::Bytes;
use kith_common::batch::{Batch, Kind};
use kith_common::graph::{Edge, Offer, SuccessorGraph};
use kith_common::ids::{Layout, Local, NodeId, PartitionId};
use kith_common::program::{Program, Result, Step};
use kith_common::random;
use kith_common::space::Scalar;
use kith_common::table::NodeTable;
use serde::{Deserialize, Serialize};

use super::guests::{self, Member, OFFERS};
use super::join::{self, Round, Stage, Work};
use super::result::RowOrder;
use super::{Figures, KnnProgram, Task, explain, name_with, plain_table};

/// The paper's δ.
const SETTLED: f64 = 0.001;

const PICKS: Kind = Kind(1);

/// `picker`, in the sending partition, starts with `picked` as a successor.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Pick {
    picker: Local,
    picked: Local,
}

#[derive(Serialize, Deserialize)]
pub struct Descent<V>(Task, PhantomData<V>);

impl<V> Descent<V> {
    pub fn new(task: Task) -> Self {
        Self(task, PhantomData)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct State<V: Scalar> {
    lists: SuccessorGraph<V>,
    order: RowOrder,
    round: Round,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
enum Phase {
    #[default]
    Pick,
    Measure,
    Round(Stage),
    /// Takes in the last offers, so that the round's updates can be counted.
    Count,
    Done,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Plan {
    phase: Phase,
    updates: u64,
    figures: Figures,
}

#[derive(Serialize, Deserialize)]
pub struct Tally(Work);

impl<V: Scalar> Program for Descent<V> {
    type State = State<V>;
    type Plan = Plan;
    type Tally = Tally;

    fn name() -> String {
        name_with::<V>("descent")
    }

    fn load(&self, _: PartitionId, _: &Layout, input: Vec<Batch>) -> Result<(NodeTable, State<V>)> {
        let table = plain_table::<V>(&self.0, &input)?;
        let (lists, order) =
            (SuccessorGraph::new(table.entries(), self.0.k), RowOrder::new(table.rows()));
        Ok((table, State { lists, order, round: Round::default() }))
    }

    fn compute(&self, state: &mut State<V>, plan: &Plan, step: &mut Step) -> Result<Tally> {
        let updates = guests::accept(step, OFFERS, &mut state.lists)?;
        step.keep_active(if plan.phase == Phase::Done { 0 } else { step.size() });
        Ok(Tally(match plan.phase {
            Phase::Pick => self.pick(step)?,
            Phase::Measure => self.measure(step)?,
            Phase::Round(stage) => state.round.advance(stage, &self.0, &mut state.lists, step)?,
            Phase::Count | Phase::Done => Work { updates, ..Work::default() },
        }))
    }

    fn steer(&self, plan: &mut Plan, layout: &Layout, tallies: Vec<Tally>) -> Result<()> {
        let total =
            |field: fn(&Work) -> u64| tallies.iter().map(|tally| field(&tally.0)).sum::<u64>();
        plan.figures.evaluations += total(|work| work.evaluations);
        plan.updates += total(|work| work.updates);
        if plan.phase == Phase::Round(Stage::Join) {
            plan.figures.active_by_round.push(total(|work| work.active));
        }
        let edges = (layout.nodes() * self.0.k) as f64;
        plan.phase = match plan.phase {
            Phase::Pick => Phase::Measure,
            Phase::Round(stage) => stage.next().map_or(Phase::Count, Phase::Round),
            Phase::Count if (std::mem::take(&mut plan.updates) as f64) < SETTLED * edges => {
                Phase::Done
            }
            Phase::Measure | Phase::Count => Phase::Round(Stage::Sample),
            Phase::Done => Phase::Done,
        };
        Ok(())
    }

    fn collect(&self, state: &State<V>, table: &NodeTable, request: &[u8]) -> Result<Bytes> {
        state.order.answer(&self.0, table, request, |node| state.lists.list(node))
    }

    fn explain(&self, batch: &Batch) -> Result<Vec<(Option<Local>, String)>> {
        match batch.kind {
            PICKS => explain(batch, |pick: &Pick| {
                (Some(pick.picked), format!("picked by the sender's node {}", pick.picker))
            }),
            _ => join::explain::<V>(&self.0, batch),
        }
    }
}

impl<V: Scalar> Descent<V> {
    fn pick(&self, step: &mut Step) -> Result<Work> {
        let mut stream = random::stream(self.0.seed, "start", step.partition.0.into());
        let mut picks: Vec<Vec<Pick>> = step.by_partition();
        for (picker, own) in (0..).map(Local).zip(step.layout.span(step.partition)) {
            for other in random::others(&mut stream, step.layout.nodes(), own, self.0.k) {
                let (owner, picked) = step.layout.locate(NodeId::at(other));
                picks[owner.index()].push(Pick { picker, picked });
            }
        }
        for (owner, picks) in step.layout.partitions().zip(&picks) {
            step.lend(owner, picks.iter().map(|pick| pick.picker).collect());
        }
        step.scatter(PICKS, picks).map(|()| Work::default())
    }

    fn measure(&self, step: &mut Step) -> Result<Work> {
        let (kernel, mut work) = (self.0.space.kernel::<V>(), Work::default());
        for batch in step.received(PICKS) {
            let offer = |pick: &Pick| {
                let picked = Member::own(step, pick.picked);
                let key = kernel(step.borrowed(batch.from).position(pick.picker), picked.position);
                Offer { to: pick.picker, edge: Edge::new(key, picked.row, picked.node) }
            };
            let offers: Vec<_> = batch.records()?.iter().map(offer).collect();
            work.evaluations += offers.len() as u64;
            step.send(batch.from, OFFERS, offers)?;
        }
        Ok(work)
    }
}

impl<V: Scalar> KnnProgram for Descent<V> {
    type Value = V;

    fn task(&self) -> &Task {
        &self.0
    }

    fn figures(plan: &Plan) -> Figures {
        let stages = vec![format!("{} rounds of descent", plan.figures.active_by_round.len())];
        Figures { stages, ..plan.figures.clone() }
    }
}
