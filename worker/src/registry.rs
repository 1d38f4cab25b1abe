//! The programs that a worker can run.

use std::collections::BTreeMap;
use std::sync::Arc;

use kith_common::program::erased::AnyProgram;
use kith_common::program::{Fault, Program, Result};
use kith_common::wire;

type Build = fn(&[u8]) -> Result<Arc<dyn AnyProgram>>;

/// The programs that a worker can run, by name. The default holds the built-in ones.
#[derive(Clone)]
pub struct Registry(BTreeMap<String, Build>);

impl Default for Registry {
    fn default() -> Self {
        crate::programs::register(Self(BTreeMap::new()))
    }
}

impl Registry {
    pub(crate) fn with_partition_program<P: Program>(mut self) -> Self {
        self.0.insert(P::name(), |config| Ok(Arc::new(wire::decode::<P>(config)?)));
        self
    }

    #[doc(hidden)]
    pub fn build(&self, name: &str, config: &[u8]) -> Result<Arc<dyn AnyProgram>> {
        let missing = || Fault::Program(format!("there is no program named `{name}`"));
        self.0.get(name).ok_or_else(missing)?(config)
    }
}
