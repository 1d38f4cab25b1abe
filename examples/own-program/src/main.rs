//! A `kith` command with two more programs. It is the master and the worker, as `kith` is:
//!
//! ```text
//! own-program setup --local 3
//! own-program run widest edges.csv --param source=a -o widths.csv --cluster kith-cluster.toml
//! ```

mod levels;
mod widest;

fn main() -> std::process::ExitCode {
    let registry = kith::Registry::default();
    kith::main_with(
        registry.with_vertex_program::<widest::Widest>().with_algebra_program::<levels::Levels>(),
    )
}
