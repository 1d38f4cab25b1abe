//! How many edges each node has; in a directed graph, also how many lead in and out. A loop has two
//! ends, and counts twice.

use kith_common::adjacency::Part;
use kith_common::frame::Frame;
use kith_common::program::graph::GraphProgram;
use kith_common::program::params::{Configure, Params};
use kith_common::program::{Result, Step};
use kith_common::wire::Column;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Degree;

impl Configure for Degree {
    const NAME: &str = "degree";

    fn configure(_: &mut Params) -> Result<Self> {
        Ok(Self)
    }
}

impl GraphProgram for Degree {
    /// Two numbers that add up to the degree.
    type State = Column<[u32; 2]>;
    type Plan = ();
    type Tally = ();

    fn compute(&self, state: &mut Self::State, (): &(), graph: &Part, _: &mut Step) -> Result<()> {
        let mut room = Vec::new();
        let ends = |node| match graph.out.of(node, &mut room) {
            all if graph.view.undirected => {
                [all.binary_search(&graph.address(node)).is_ok().into(), all.len() as u32]
            }
            out => [graph.inward.degree(node) as u32, out.len() as u32],
        };
        state.0 = (0..graph.size).map(ends).collect();
        Ok(())
    }

    fn nodes(&self, state: &Self::State, graph: &Part, nodes: &[usize]) -> Result<Frame> {
        let ends = || nodes.iter().map(|&node| state.0[node].map(u64::from));
        let frame = graph.frame(nodes).with_counts("degree", ends().map(|[a, b]| a + b));
        if graph.view.undirected {
            return Ok(frame);
        }
        Ok(frame
            .with_counts("in_degree", ends().map(|it| it[0]))
            .with_counts("out_degree", ends().map(|it| it[1])))
    }
}
