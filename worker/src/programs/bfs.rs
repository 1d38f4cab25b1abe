//! Breadth-first search along out-edges: each node's depth, and its parent with the smallest id.
//! The source is its own parent.
//!
//! Direction-optimising, after Beamer, Asanović and Patterson (2012). A small frontier pushes along
//! its edges. When it is large, each node that is not yet reached looks for a parent in it, and
//! stops at the first. In a deep graph the partitions [run ahead](super::paths) instead.

use kith_common::adjacency::Part;
use kith_common::batch::{Batch, Kind};
use kith_common::bits::Bits;
use kith_common::frame::{Cell, Frame, Sort};
use kith_common::ids::{Local, NodeId};
use kith_common::program::graph::GraphProgram;
use kith_common::program::params::{Configure, Params};
use kith_common::program::{Result, Step};
use serde::{Deserialize, Serialize};

use super::paths::{self, Paths, UNREACHED};

const FRONTIER: Kind = Kind(0);
/// Pulling pays when the frontier has this share of the edges that lead to nodes not yet reached.
const PULL_SHARE: u64 = 20;
/// A search that is still pushing at this depth is taken to be in a deep graph.
const DEEP: u64 = 24;

#[derive(Serialize, Deserialize)]
pub struct Bfs {
    source: NodeId,
}

#[derive(Default, Serialize, Deserialize)]
pub struct State {
    paths: Paths,
    frontier: Vec<u32>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
enum Phase {
    #[default]
    Start,
    Push,
    /// Take in what was pushed.
    Settle,
    Pull,
    RunAhead,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Plan {
    phase: Phase,
    /// Of the frontier.
    depth: u64,
    /// The edges and nodes that a pull could have to look at.
    unreached: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    /// The partition's edges and nodes, at the start.
    size: u64,
    frontier_out: u64,
    frontier_in: u64,
}

impl Configure for Bfs {
    const NAME: &str = "bfs";

    fn configure(params: &mut Params) -> Result<Self> {
        Ok(Self { source: params.node("source")? })
    }
}

impl GraphProgram for Bfs {
    type State = State;
    type Plan = Plan;
    type Tally = Tally;

    fn compute(
        &self,
        state: &mut State,
        plan: &Plan,
        graph: &Part,
        step: &mut Step,
    ) -> Result<Tally> {
        let (State { paths, frontier }, mut tally) = (state, Tally::default());
        *frontier = match plan.phase {
            Phase::Start => {
                tally.size = (0..graph.size).map(|node| 1 + graph.inward.degree(node) as u64).sum();
                paths.start(self.source, graph)
            }
            Phase::Settle => paths.receive(step)?,
            Phase::Pull => pull(paths, plan.depth + 1, graph, step)?,
            Phase::Push | Phase::RunAhead => {
                frontier.append(&mut paths.receive(step)?);
                let (nodes, far) = (std::mem::take(frontier), plan.phase == Phase::RunAhead);
                return paths
                    .advance(nodes, far, |depth, _| depth + 1, graph, step)
                    .map(|()| tally);
            }
        };
        for &node in &*frontier {
            tally.frontier_out += graph.out.degree(node as usize) as u64;
            tally.frontier_in += graph.inward.degree(node as usize) as u64;
        }
        step.announce(FRONTIER, frontier.iter().map(|&node| graph.first + node).collect());
        Ok(tally)
    }

    fn steer(&self, plan: &mut Plan, tallies: Vec<Tally>) -> Result<()> {
        let total = |field: fn(&Tally) -> u64| tallies.iter().map(field).sum::<u64>();
        plan.unreached = plan.unreached + total(|it| it.size) - total(|it| it.frontier_in);
        plan.depth += u64::from(matches!(plan.phase, Phase::Settle | Phase::Pull));
        plan.phase = match plan.phase {
            Phase::Push => Phase::Settle,
            Phase::RunAhead => Phase::RunAhead,
            _ if total(|it| it.frontier_out) * PULL_SHARE > plan.unreached => Phase::Pull,
            _ if plan.depth >= DEEP => Phase::RunAhead,
            _ => Phase::Push,
        };
        Ok(())
    }

    fn nodes(&self, State { paths, .. }: &State, graph: &Part, nodes: &[usize]) -> Result<Frame> {
        let depth = |&node: &usize| match paths.lengths[node] {
            UNREACHED => Cell::Empty,
            depth => Cell::Integer(depth as i64),
        };
        let frame = graph.frame(nodes).with("depth", Sort::Integer, nodes.iter().map(depth));
        Ok(frame.with_nodes("parent", nodes.iter().map(|&node| paths.parents[node])))
    }

    fn explain(&self, batch: &Batch) -> Result<Vec<(Option<Local>, String)>> {
        paths::explain(batch, |depth| depth as f64)
    }
}

/// Gives the new frontier.
fn pull(paths: &mut Paths, depth: u64, graph: &Part, step: &Step) -> Result<Vec<u32>> {
    let frontier = step.shared(FRONTIER, || {
        let nodes = step.announcements::<u32>(FRONTIER)?.into_iter().flat_map(|(_, nodes)| nodes);
        Ok(Bits::of(step.layout.nodes(), nodes.map(|&node| node as usize)))
    })?;
    let mut reached = Vec::new();
    for (node, length) in paths.lengths.iter_mut().enumerate().filter(|it| *it.1 == UNREACHED) {
        let mut others = graph.inward.places(node).map(|place| graph.inward.target(place));
        if let Some(parent) = others.find(|&other| frontier.get(other as usize)) {
            (*length, paths.parents[node]) = (depth, parent);
            reached.push(node as u32);
        }
    }
    Ok(reached)
}
