//! A partition as bytes, for checkpoints. A change here, or to a program's state, needs a new
//! checkpoint format version.

use kith_common::batch::{self, Batch, Kind};
use kith_common::ids::PartitionId;
use kith_common::program::erased::{AnyProgram, Opaque};
use kith_common::program::{Loan, Result};
use kith_common::wire;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Pending {
    from: PartitionId,
    kind: u32,
    sequence: u64,
    messages: u32,
    #[serde(with = "wire::column")]
    payload: Vec<u8>,
}

/// All of a partition but its table, between two supersteps.
pub struct Snapshot {
    pub state: Opaque,
    /// What it lent for the coming superstep. Mirrors depend on where partitions are, so they are
    /// made anew from these.
    pub loans: Vec<Loan>,
    pub inbox: Vec<Batch>,
}

pub(super) fn encode(
    program: &dyn AnyProgram,
    state: &Opaque,
    loans: &[Loan],
    inbox: &[Batch],
) -> Result<Vec<u8>> {
    let pending = |batch: &Batch| Pending {
        from: batch.from,
        kind: batch.kind.0,
        sequence: batch.sequence,
        messages: batch.messages,
        payload: batch.payload.to_vec(),
    };
    let mut bytes = Vec::new();
    program.save(state, &mut bytes)?;
    wire::append(&(loans, inbox.iter().map(pending).collect::<Vec<_>>()), &mut bytes)?;
    Ok(bytes)
}

pub fn decode(program: &dyn AnyProgram, to: PartitionId, mut bytes: &[u8]) -> Result<Snapshot> {
    let state = program.restore(&mut bytes)?;
    let (loans, pending): (Vec<Loan>, Vec<Pending>) = wire::decode(bytes)?;
    let batch = |Pending { from, kind, sequence, messages, payload }| Batch {
        from,
        to,
        kind: Kind(kind),
        sequence,
        messages,
        payload: batch::aligned(&payload),
    };
    Ok(Snapshot { state, loans, inbox: pending.into_iter().map(batch).collect() })
}
