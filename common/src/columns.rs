//! Frozen columns of plain records, which are shared rather than copied.

use bytemuck::Pod;
use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::batch;
use crate::program::{Fault, Result};

/// Each column is aligned for records of up to eight bytes, or for those that it was made of.
#[derive(Clone, Debug, Default)]
pub struct Columns(pub Vec<Bytes>);

impl Columns {
    pub fn push<T: Pod + Send>(&mut self, mut records: Vec<T>) {
        records.shrink_to_fit();
        self.0.push(batch::payload(records));
    }

    pub fn get<T: Pod>(&self, column: usize) -> Result<&[T]> {
        batch::records(self.0.get(column).ok_or_else(|| Fault::malformed("a column is missing"))?)
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().map(Bytes::len).sum()
    }
}

impl Serialize for Columns {
    fn serialize<S: Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
        struct Run<'a>(&'a [u8]);
        impl Serialize for Run<'_> {
            fn serialize<S: Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
                to.serialize_bytes(self.0)
            }
        }
        to.collect_seq(self.0.iter().map(|column| Run(column)))
    }
}

impl<'a> Deserialize<'a> for Columns {
    fn deserialize<D: Deserializer<'a>>(from: D) -> std::result::Result<Self, D::Error> {
        Ok(Self(Vec::<&[u8]>::deserialize(from)?.into_iter().map(batch::aligned).collect()))
    }
}
