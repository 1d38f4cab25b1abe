//! Breadth-first search in sparse algebra: the next frontier is this one times the graph's matrix,
//! wherever there is no level yet.

use kith::algebra::{AlgebraProgram, Mask, Matrix, MinPlus, Round, Slot, Vector};
use kith::{Configure, NodeId, Params, Result};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Levels {
    source: NodeId,
}

impl Configure for Levels {
    const NAME: &str = "levels";

    fn configure(params: &mut Params) -> Result<Self> {
        Ok(Self { source: params.node("source")? })
    }
}

impl AlgebraProgram for Levels {
    type State = (Matrix<f64>, Vector<f64>);

    fn step(&self, (hops, levels): &mut Self::State, round: &mut Round) -> Result<()> {
        let frontier = if round.superstep() == 0 {
            *hops = round.adjacency().apply(|_, _, _| Some(1.0));
            round.vector(|node| (node == self.source).then_some(0.0))
        } else {
            round.gather(MinPlus, Slot::A, Mask::Outside(levels))?
        };
        *levels = levels.add(&frontier, f64::min);
        round.spread(MinPlus, &frontier, hops, Slot::A)
    }

    fn result<'a>(&self, (_, levels): &'a Self::State) -> &'a Vector<f64> {
        levels
    }
}
