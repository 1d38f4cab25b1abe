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
    /// What it announced for the coming superstep.
    pub notices: Vec<Batch>,
    pub inbox: Vec<Batch>,
}

pub(super) fn encode(
    program: &dyn AnyProgram,
    state: &Opaque,
    loans: &[Loan],
    notices: &[Batch],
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
    let batches = [notices, inbox].map(|batches| batches.iter().map(pending).collect::<Vec<_>>());
    wire::append(&(loans, batches), &mut bytes)?;
    Ok(bytes)
}

pub fn decode(program: &dyn AnyProgram, to: PartitionId, mut bytes: &[u8]) -> Result<Snapshot> {
    let state = program.restore(&mut bytes)?;
    let (loans, [notices, inbox]): (Vec<Loan>, [Vec<Pending>; 2]) = wire::decode(bytes)?;
    let batches = |to, pending: Vec<Pending>| {
        let batch = |Pending { from, kind, sequence, messages, payload }| {
            let (kind, payload) = (Kind(kind), batch::aligned(&payload));
            Batch { from, to, kind, sequence, messages, payload }
        };
        pending.into_iter().map(batch).collect()
    };
    Ok(Snapshot {
        state,
        loans,
        notices: batches(PartitionId::ALL, notices),
        inbox: batches(to, inbox),
    })
}
