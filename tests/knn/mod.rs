//! `kith knn`.

mod accuracy;
mod input;
mod processes;
