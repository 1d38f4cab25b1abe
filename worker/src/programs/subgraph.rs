//! Some of the nodes, and all the edges among them with their attributes.
//!
//! The nodes are those that pass the filters; or of these, the listed `nodes`, the `largest` weak
//! component, or those within `hops` edges of the nodes `around`, in either direction.

use kith_common::adjacency::Part;
use kith_common::batch::Kind;
use kith_common::bits::Bits;
use kith_common::frame::Frame;
use kith_common::ids::NodeId;
use kith_common::program::graph::{GraphProgram, Reads, Table, Traits};
use kith_common::program::params::{Configure, Params};
use kith_common::program::{Fault, Result, Step};
use serde::{Deserialize, Serialize};

use super::components::Labels;

const INSIDE: Kind = Kind(0);

#[derive(Serialize, Deserialize)]
pub enum Subgraph {
    All,
    Largest,
    Around { nodes: Vec<NodeId>, hops: u32 },
}

#[derive(Default, Serialize, Deserialize)]
pub struct State {
    nodes: Bits,
    /// By place.
    edges: Bits,
}

impl State {
    fn keep(&mut self, graph: &Part, inside: impl Fn(u32) -> bool) {
        let nodes = || graph.nodes().filter(|&node| inside(graph.address(node)));
        let places = nodes().flat_map(|node| graph.out.places(node));
        self.edges = Bits::of(graph.out.room(), places.filter(|&at| inside(graph.out.target(at))));
        self.nodes = Bits::of(graph.size, nodes());
    }
}

impl Configure for Subgraph {
    const NAME: &str = "subgraph";

    fn configure(params: &mut Params) -> Result<Self> {
        let (nodes, largest) = (params.nodes("nodes")?, params.get("largest")?.unwrap_or(false));
        match (nodes, largest, params.nodes("around")?, params.get("hops")?) {
            (None, false, None, None) => Ok(Self::All),
            (None, true, None, None) => Ok(Self::Largest),
            (Some(nodes), false, None, None) => Ok(Self::Around { nodes, hops: 0 }),
            (None, false, Some(nodes), hops) => Ok(Self::Around { nodes, hops: hops.unwrap_or(1) }),
            _ => Err(Fault::Program(
                "subgraph takes one of nodes, largest and around; hops goes with around".into(),
            )),
        }
    }
}

impl GraphProgram for Subgraph {
    type State = State;
    /// Whether the neighbourhood grew in the last superstep.
    type Plan = bool;
    type Tally = bool;

    const TRAITS: Traits =
        Traits { reads: Reads::Everything, gives: Table::Edges, ..Traits::USUAL };

    fn compute(
        &self,
        state: &mut State,
        grew: &bool,
        graph: &Part,
        step: &mut Step,
    ) -> Result<bool> {
        if step.superstep == 0 {
            state.keep(graph, |_| matches!(self, Self::All));
        }
        match self {
            Self::All => {}
            Self::Largest => {
                if let Some(labels) = Labels::find(graph, step)? {
                    state.keep(graph, |node| labels.of[node as usize] == labels.largest);
                }
            }
            Self::Around { nodes, .. } if step.superstep == 0 => {
                let listed =
                    |node| u8::from(nodes.binary_search(&NodeId(graph.address(node))).is_ok());
                step.announce(INSIDE, (0..graph.size).map(listed).collect());
                return Ok(true);
            }
            Self::Around { hops, .. } => {
                let inside = step.everyones::<u8>(INSIDE)?;
                let is_inside = |node: u32| inside[node as usize] == 1;
                if step.superstep > *hops || !grew {
                    state.keep(graph, is_inside);
                    return Ok(false);
                }
                let touches = |node| {
                    graph.sides().any(|side| side.places(node).any(|at| is_inside(side.target(at))))
                };
                let next: Vec<_> = (0..graph.size)
                    .map(|at| u8::from(is_inside(graph.address(at)) || touches(at)))
                    .collect();
                let grew = next != inside[step.layout.span(step.partition)];
                step.announce(INSIDE, next);
                return Ok(grew);
            }
        }
        Ok(false)
    }

    fn steer(&self, grew: &mut bool, tallies: Vec<bool>) -> Result<()> {
        *grew = tallies.contains(&true);
        Ok(())
    }

    fn nodes(&self, state: &State, graph: &Part, nodes: &[usize]) -> Result<Frame> {
        Ok(graph.frame(
            &nodes.iter().copied().filter(|&node| state.nodes.get(node)).collect::<Vec<_>>(),
        ))
    }

    fn edges(&self, state: &State, graph: &Part, nodes: &[usize]) -> Result<Frame> {
        Ok(graph.edge_frame(nodes, |place| state.edges.get(place)))
    }
}
