//! A vertex program: how much can flow from a source to each node along a single path?

use kith::{Configure, Node, NodeId, Params, Result, VertexProgram};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Widest {
    source: NodeId,
}

impl Configure for Widest {
    const NAME: &str = "widest";

    fn configure(params: &mut Params) -> Result<Self> {
        Ok(Self { source: params.node("source")? })
    }
}

impl VertexProgram for Widest {
    type Value = Option<f64>;
    type Edge = ();
    type Message = f64;

    fn compute(&self, node: &mut Node<Self>, messages: &[f64]) -> Result<()> {
        let offered =
            if node.id == self.source { Some(f64::MAX) } else { messages.first().copied() };
        if let Some(width) = offered.filter(|_| offered > *node.value) {
            *node.value = offered;
            for edge in node.edges.clone() {
                node.send(edge.to, width.min(edge.weight));
            }
        }
        node.halt();
        Ok(())
    }

    fn combine(&self, kept: &mut f64, other: &f64) -> Result<bool> {
        *kept = kept.max(*other);
        Ok(true)
    }
}
