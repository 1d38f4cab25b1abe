//! Standing clusters, and recovery.

mod commands;
mod recovery;
mod security;
