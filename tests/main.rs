//! End-to-end tests: the real `kith` binary, with real worker processes and sockets.

mod graph;
mod knn;
mod support;
