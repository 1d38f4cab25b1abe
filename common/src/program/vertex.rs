//! Vertex programs, Pregel's `compute(node, messages)`, as an adapter on partition programs.

use serde::{Deserialize, Serialize};

use super::{Data, Fault, Result, Step};
use crate::batch::{BATCH_BYTES, Batch, Kind};
use crate::ids::{Local, NodeId, PartitionId};
use crate::wire;

const MESSAGES: Kind = Kind(0);

/// An algorithm written from the point of view of one node.
pub trait VertexProgram: Data {
    type Value: Data;
    /// What an edge carries.
    type Edge: Data;
    type Message: Data;

    /// Runs in each superstep for each node that has not halted or has messages.
    fn compute(&self, node: &mut Node<Self>, messages: &[Self::Message]) -> Result<()>;
}

/// A node while it computes.
pub struct Node<'a, 'step, P: VertexProgram> {
    pub id: NodeId,
    pub value: &'a mut P::Value,
    /// Its out-edges, which it may change freely.
    pub edges: &'a mut Vec<(NodeId, P::Edge)>,
    halted: &'a mut bool,
    outbox: &'a mut Outbox,
    step: &'a mut Step<'step>,
}

impl<P: VertexProgram> Node<'_, '_, P> {
    pub fn superstep(&self) -> u32 {
        self.step.superstep
    }

    /// The number of nodes in the graph.
    pub fn count(&self) -> usize {
        self.step.layout.nodes()
    }

    /// Sends a message, which arrives in the next superstep.
    pub fn send(&mut self, to: NodeId, message: &P::Message) -> Result<()> {
        self.outbox.push(self.step, to, message)
    }

    pub fn send_to_successors(&mut self, message: &P::Message) -> Result<()> {
        self.edges.iter().try_for_each(|(to, _)| self.outbox.push(self.step, *to, message))
    }

    /// Rests until a message comes.
    pub fn halt(&mut self) {
        *self.halted = true;
    }
}

/// The batch being filled for each partition, and its number of messages.
struct Outbox(Vec<(Vec<u8>, usize)>);

impl Outbox {
    fn push(&mut self, step: &mut Step, to: NodeId, message: &impl Serialize) -> Result<()> {
        let (partition, local) = step.layout.locate(to);
        let (bytes, messages) = &mut self.0[partition.index()];
        wire::append(&(local, message), bytes)?;
        *messages += 1;
        if bytes.len() >= BATCH_BYTES { self.flush(step, partition) } else { Ok(()) }
    }

    fn flush(&mut self, step: &mut Step, to: PartitionId) -> Result<()> {
        match std::mem::take(&mut self.0[to.index()]) {
            (_, 0) => Ok(()),
            (bytes, messages) => step.send_bytes(to, MESSAGES, messages, bytes.into()),
        }
    }
}

/// The messages of a batch, each with the node that it is for.
pub fn read<P: VertexProgram>(batch: &Batch) -> Result<Vec<(Local, P::Message)>> {
    let mut bytes = &batch.payload[..];
    std::iter::from_fn(|| (!bytes.is_empty()).then(|| wire::take(&mut bytes))).collect()
}

/// The nodes of one partition under a vertex program.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Vertices<P: VertexProgram> {
    pub values: Vec<P::Value>,
    pub edges: Vec<Vec<(NodeId, P::Edge)>>,
    halted: Vec<bool>,
}

impl<P: VertexProgram> Vertices<P> {
    /// Active nodes without edges.
    pub fn new(values: Vec<P::Value>) -> Self {
        let edges = values.iter().map(|_| Vec::new()).collect();
        Self { halted: vec![false; values.len()], edges, values }
    }

    /// Runs one superstep.
    pub fn compute(&mut self, program: &P, step: &mut Step) -> Result<()> {
        let mut inbox: Vec<(Local, P::Message)> = Vec::new();
        for batch in step.received(MESSAGES) {
            inbox.append(&mut read::<P>(batch)?);
        }
        inbox.sort_by_key(|(to, _)| *to);
        let (receivers, messages): (Vec<Local>, Vec<P::Message>) = inbox.into_iter().unzip();
        if receivers.last().is_some_and(|last| last.index() >= self.values.len()) {
            return Err(Fault::malformed("a message for a node outside the partition"));
        }

        let mut outbox = Outbox(step.layout.partitions().map(|_| Default::default()).collect());
        let mut start = 0;
        let nodes = self.values.iter_mut().zip(&mut self.edges).zip(&mut self.halted);
        for (local, ((value, edges), halted)) in (0..).map(Local).zip(nodes) {
            let count = receivers[start..].iter().take_while(|&&to| to == local).count();
            if count > 0 || !*halted {
                step.proceed()?;
                *halted = false;
                let id = step.layout.address(step.partition, local);
                let mut node = Node { id, value, edges, halted, outbox: &mut outbox, step };
                program.compute(&mut node, &messages[start..start + count])?;
            }
            start += count;
        }
        step.keep_active(self.halted.iter().filter(|&&halted| !halted).count());
        step.layout.partitions().try_for_each(|to| outbox.flush(step, to))
    }
}
