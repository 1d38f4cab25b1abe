//! Partition programs: what an algorithm implements, and what it is given each superstep.

pub mod aggregates;
mod board;
pub mod erased;
pub mod graph;
pub mod params;
mod step;
pub mod vertex;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::batch::Batch;
use crate::ids::{Layout, Local, PartitionId};
use crate::table::NodeTable;
pub use board::{Board, COUNTS, Count};
pub use step::{Loan, Outcome, Step, Surroundings};

/// Why a program cannot go on.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// The program, or what the user gave it, is wrong.
    #[error("{0}")]
    Program(String),
    /// Bytes from a peer or a checkpoint do not decode.
    #[error("malformed data: {0}")]
    Malformed(String),
    /// The job was dropped while the program ran.
    #[error("the job was stopped")]
    Stopped,
}

impl Fault {
    #[doc(hidden)]
    pub fn malformed(cause: impl ToString) -> Self {
        Self::Malformed(cause.to_string())
    }
}

/// What a program's functions return.
pub type Result<T> = std::result::Result<T, Fault>;

/// What can be sent to a worker or kept in a checkpoint.
pub trait Data: Serialize + DeserializeOwned + Send + Sync + 'static {}
impl<T: Serialize + DeserializeOwned + Send + Sync + 'static> Data for T {}

/// An algorithm that works on a whole partition at a time. `Self` is its configuration.
///
/// The job ends after a superstep in which no partition kept a node active and none sent a
/// message. Each function must depend on its arguments alone, so that the answer is the same on
/// any workers and after any recovery.
pub trait Program: Data {
    /// All that a partition remembers from one superstep to the next.
    type State: Data;
    /// What the master tells every partition.
    type Plan: Data + Default;
    /// What a partition tells the master.
    type Tally: Data;

    /// Finds the program among those that a worker was built with.
    fn name() -> String;

    /// Builds a partition from the batches that the master sent it, in the order sent.
    fn load(
        &self,
        partition: PartitionId,
        layout: &Layout,
        input: Vec<Batch>,
    ) -> Result<(NodeTable, Self::State)>;

    /// Runs one superstep on one partition.
    fn compute(
        &self,
        state: &mut Self::State,
        plan: &Self::Plan,
        step: &mut Step,
    ) -> Result<Self::Tally>;

    /// Works on records that were sent by [`Step::meet`], and gives as many in their place.
    fn meet(&self, _records: &[u8], _sender: &NodeTable, _own: &NodeTable) -> Result<Bytes> {
        Err(Fault::malformed("this program holds no meetings"))
    }

    /// The master's step after each superstep. The tallies are in partition order.
    fn steer(
        &self,
        plan: &mut Self::Plan,
        layout: &Layout,
        tallies: Vec<Self::Tally>,
    ) -> Result<()>;

    /// Gives the master the part of the result that `request` names.
    fn collect(&self, state: &Self::State, table: &NodeTable, request: &[u8]) -> Result<Bytes>;

    /// Each message of a batch in words, with the node that it is for, if it is for one.
    fn explain(&self, batch: &Batch) -> Result<Vec<(Option<Local>, String)>>;
}
