//! `kith run`, and named graphs.

mod algebra;
mod builtins;
mod filters;
mod named;
mod reference;
mod scripts;
