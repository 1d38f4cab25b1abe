//! Community detection by label propagation (Raghavan, Albert and Kumara, 2007), in the
//! deterministic form of LDBC Graphalytics.
//!
//! A node's first label is its id. In each iteration all nodes take, at once, the commonest label
//! among their in- and out-neighbours, and the smallest on a tie. A node without any keeps its own.

use std::cmp::Reverse;

use kith_common::adjacency::Part;
use kith_common::batch::Kind;
use kith_common::frame::Frame;
use kith_common::program::graph::GraphProgram;
use kith_common::program::params::{Configure, Params};
use kith_common::program::{Result, Step};
use kith_common::wire::Column;
use serde::{Deserialize, Serialize};

const LABELS: Kind = Kind(0);

#[derive(Serialize, Deserialize)]
pub struct Cdlp {
    iterations: u32,
}

impl Configure for Cdlp {
    const NAME: &str = "cdlp";

    fn configure(params: &mut Params) -> Result<Self> {
        Ok(Self { iterations: params.get("iterations")?.unwrap_or(10) })
    }
}

impl GraphProgram for Cdlp {
    type State = Column<u32>;
    type Plan = ();
    type Tally = ();

    fn compute(
        &self,
        Column(own): &mut Column<u32>,
        (): &(),
        graph: &Part,
        step: &mut Step,
    ) -> Result<()> {
        if step.superstep == 0 {
            *own = (0..graph.size).map(|node| graph.address(node)).collect();
        } else {
            let (labels, mut room, mut seen) =
                (step.everyones::<u32>(LABELS)?, Vec::new(), Vec::new());
            for (node, label) in own.iter_mut().enumerate() {
                seen.clear();
                for side in graph.sides() {
                    seen.extend(
                        side.of(node, &mut room).iter().map(|&other| labels[other as usize]),
                    );
                }
                seen.sort_unstable();
                let commonest = seen.chunk_by(PartialEq::eq).min_by_key(|run| Reverse(run.len()));
                *label = commonest.map_or(*label, |run| run[0]);
            }
        }
        if step.superstep < self.iterations {
            step.announce(LABELS, own.clone());
        }
        Ok(())
    }

    fn nodes(&self, own: &Column<u32>, graph: &Part, nodes: &[usize]) -> Result<Frame> {
        Ok(graph.frame(nodes).with_nodes("label", nodes.iter().map(|&node| own.0[node])))
    }
}
