//! Sparse linear algebra on a partitioned graph, which `kith::algebra` makes public.

mod matrix;
mod round;
mod semiring;
mod vector;

use serde::{Deserialize, Serialize};

use crate::adjacency::Part;
use crate::frame::Frame;
use crate::program::aggregates::Aggregates;
use crate::program::graph::{GraphProgram, Reads, Traits};
use crate::program::params::{Configure, Params};
use crate::program::{Data, Result, Step};
pub use matrix::Matrix;
pub use round::{Round, Slot};
pub use semiring::{Element, MaxMin, MaxTimes, MinPlus, OrAnd, PlusTimes, Semiring};
pub use vector::{Mask, Vector};

/// An algorithm in terms of matrices and vectors.
pub trait AlgebraProgram: Configure {
    /// What a partition keeps from one superstep to the next.
    type State: Data + Default;

    /// Runs in each superstep on each partition. The job ends after a superstep in which nothing
    /// was shared or sent, and no partition asked for [another](Round::again).
    fn step(&self, state: &mut Self::State, round: &mut Round) -> Result<()>;

    /// The result for each node. A node without an entry gets an empty cell.
    fn result<'a>(&self, state: &'a Self::State) -> &'a Vector<f64>;
}

#[doc(hidden)]
#[derive(Serialize, Deserialize)]
pub struct Algebraic<P>(P);

impl<P: AlgebraProgram> Configure for Algebraic<P> {
    const NAME: &'static str = P::NAME;

    fn configure(params: &mut Params) -> Result<Self> {
        P::configure(params).map(Self)
    }
}

impl<P: AlgebraProgram> GraphProgram for Algebraic<P> {
    type State = P::State;
    type Plan = Aggregates;
    type Tally = Aggregates;

    const TRAITS: Traits = Traits { reads: Reads::Weight, ..Traits::USUAL };

    fn compute(
        &self,
        state: &mut P::State,
        plan: &Aggregates,
        graph: &Part,
        step: &mut Step,
    ) -> Result<Aggregates> {
        Round::run(graph, plan, step, |round| self.0.step(state, round))
    }

    fn steer(&self, plan: &mut Aggregates, tallies: Vec<Aggregates>) -> Result<()> {
        *plan = Aggregates::join(tallies);
        Ok(())
    }

    fn nodes(&self, state: &P::State, graph: &Part, nodes: &[usize]) -> Result<Frame> {
        Ok(self.0.result(state).column(graph, nodes))
    }
}
