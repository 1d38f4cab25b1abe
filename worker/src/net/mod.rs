//! The gRPC transport, and every setting of it.

mod access;
mod client;
mod metrics;
mod server;

use std::time::Duration;

pub use access::{Access, Credentials};
pub use client::{dialler, is_healthy};
pub use server::{LISTENING, Options, ServeError, log_to_stderr, run};

/// The largest request or reply. Batches are far smaller; a plan or a result piece may come near.
const MESSAGE_BYTES: usize = 64 << 20;
/// HTTP/2's defaults would stall a stream of 1 MiB batches.
const STREAM_WINDOW: u32 = 8 << 20;
const CONNECTION_WINDOW: u32 = 16 << 20;
const FRAME_BYTES: u32 = 1 << 20;
/// A connection that leaves a ping unanswered is taken for cut.
const PING_EVERY: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_secs(6);
