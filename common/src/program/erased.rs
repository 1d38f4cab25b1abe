//! A [`Program`] with its types hidden, which is how the engine holds one.

use std::any::Any;

use bytes::Bytes;

use super::{Program, Result, Step};
use crate::batch::{Batch, MET};
use crate::ids::{Layout, Local, PartitionId};
use crate::table::NodeTable;
use crate::wire;

/// A program's state or plan.
pub type Opaque = Box<dyn Any + Send + Sync>;

/// Plans and tallies are encoded; an empty plan is the default one.
pub trait AnyProgram: Send + Sync {
    fn load(
        &self,
        id: PartitionId,
        layout: &Layout,
        input: Vec<Batch>,
    ) -> Result<(NodeTable, Opaque)>;
    fn open_plan(&self, plan: &[u8]) -> Result<Opaque>;
    fn compute(&self, state: &mut Opaque, plan: &Opaque, step: &mut Step) -> Result<Vec<u8>>;
    fn steer(&self, plan: &[u8], layout: &Layout, tallies: &[Bytes]) -> Result<Vec<u8>>;
    fn collect(&self, state: &Opaque, table: &NodeTable, request: &[u8]) -> Result<Bytes>;
    fn meet(&self, batch: Batch, sender: &NodeTable, own: &NodeTable) -> Result<Batch>;
    fn explain(&self, batch: &Batch) -> Result<Vec<(Option<Local>, String)>>;
    fn save(&self, state: &Opaque, to: &mut Vec<u8>) -> Result<()>;
    /// Reads a saved state from the front of `bytes`.
    fn restore(&self, bytes: &mut &[u8]) -> Result<Opaque>;
}

const OWN: &str = "a program is only given what it made";

pub fn decode_plan<P: Program>(plan: &[u8]) -> Result<P::Plan> {
    if plan.is_empty() { Ok(P::Plan::default()) } else { wire::decode(plan) }
}

impl<P: Program> AnyProgram for P {
    fn load(
        &self,
        id: PartitionId,
        layout: &Layout,
        input: Vec<Batch>,
    ) -> Result<(NodeTable, Opaque)> {
        let (table, state) = Program::load(self, id, layout, input)?;
        Ok((table, Box::new(state)))
    }

    fn open_plan(&self, plan: &[u8]) -> Result<Opaque> {
        Ok(Box::new(decode_plan::<P>(plan)?))
    }

    fn compute(&self, state: &mut Opaque, plan: &Opaque, step: &mut Step) -> Result<Vec<u8>> {
        let (state, plan) = (state.downcast_mut().expect(OWN), plan.downcast_ref().expect(OWN));
        wire::encode(&Program::compute(self, state, plan, step)?)
    }

    fn steer(&self, plan: &[u8], layout: &Layout, tallies: &[Bytes]) -> Result<Vec<u8>> {
        let mut plan = decode_plan::<P>(plan)?;
        let tallies = tallies.iter().map(|tally| wire::decode(tally)).collect::<Result<_>>()?;
        Program::steer(self, &mut plan, layout, tallies)?;
        wire::encode(&plan)
    }

    fn collect(&self, state: &Opaque, table: &NodeTable, request: &[u8]) -> Result<Bytes> {
        Program::collect(self, state.downcast_ref().expect(OWN), table, request)
    }

    fn meet(&self, batch: Batch, sender: &NodeTable, own: &NodeTable) -> Result<Batch> {
        Ok(Batch { kind: MET, payload: Program::meet(self, &batch.payload, sender, own)?, ..batch })
    }

    fn explain(&self, batch: &Batch) -> Result<Vec<(Option<Local>, String)>> {
        Program::explain(self, batch)
    }

    fn save(&self, state: &Opaque, to: &mut Vec<u8>) -> Result<()> {
        wire::append(state.downcast_ref::<P::State>().expect(OWN), to)
    }

    fn restore(&self, bytes: &mut &[u8]) -> Result<Opaque> {
        Ok(Box::new(wire::take::<P::State>(bytes)?))
    }
}
