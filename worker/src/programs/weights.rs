//! Refusing negative weights. Workers do it, since a filter or a repeat may hide the edge.

use kith_common::adjacency::Part;
use kith_common::program::params::{Configure, Params};
use kith_common::program::{Fault, Result};
use serde::{Deserialize, Serialize};

/// Holds the error, if the input has a negative weight at all.
#[derive(Serialize, Deserialize)]
pub(super) struct NotNegative(Option<String>);

impl NotNegative {
    pub fn new<P: Configure>(params: &Params) -> Self {
        let cure = "mend them, or leave such edges out with --edge-filter";
        let error =
            |place| format!("{place}: a weight is negative, and {} takes none; {cure}", P::NAME);
        Self(params.catalog.facts().negative_weight.map(error))
    }

    pub fn check(&self, graph: &Part) -> Result<()> {
        let mut places = graph.nodes().flat_map(|node| graph.out.places(node));
        match &self.0 {
            Some(error) if places.any(|place| graph.out.weight(place) < 0.0) => {
                Err(Fault::Program(error.clone()))
            }
            _ => Ok(()),
        }
    }
}
