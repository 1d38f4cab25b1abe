//! `kith knn`.

mod accuracy;
mod awkward;
mod input;
mod memory;
mod processes;
mod profiles;
mod query;
