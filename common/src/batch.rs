//! The unit in which messages travel.

use bytemuck::Pod;
use bytes::Bytes;

use crate::ids::PartitionId;
use crate::program::{Fault, Result};

/// The size that senders aim for: large enough to hide the cost of a call, small enough to stream.
pub const BATCH_BYTES: usize = 1 << 20;

/// What the records of a batch mean. Each program numbers its own kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u32);

/// Many messages of one kind, from one partition to another, as little-endian records.
#[derive(Clone, Debug)]
pub struct Batch {
    pub from: PartitionId,
    pub to: PartitionId,
    pub kind: Kind,
    /// Orders the batches of one sender, so that an inbox reads the same however they arrived.
    pub sequence: u64,
    /// How many messages it holds, for the job's figures.
    pub messages: u32,
    /// Aligned for its records.
    pub payload: Bytes,
}

impl Batch {
    /// The records, read in place.
    pub fn records<T: Pod>(&self) -> Result<&[T]> {
        if self.payload.is_empty() {
            return Ok(&[]);
        }
        bytemuck::try_cast_slice(&self.payload)
            .map_err(|_| Fault::malformed("a batch does not hold whole records"))
    }
}

/// Wraps records as a payload, without copying them.
pub fn payload<T: Pod + Send>(records: Vec<T>) -> Bytes {
    struct Owner<T>(Vec<T>);
    impl<T: Pod> AsRef<[u8]> for Owner<T> {
        fn as_ref(&self) -> &[u8] {
            bytemuck::cast_slice(&self.0)
        }
    }
    Bytes::from_owner(Owner(records))
}

/// Copies bytes that came from a socket or a file to where any record may be read in place.
pub fn aligned(bytes: &[u8]) -> Bytes {
    payload(bytemuck::pod_collect_to_vec::<u8, u64>(bytes)).slice(..bytes.len())
}
