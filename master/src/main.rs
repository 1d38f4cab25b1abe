//! The `kith` command.

#[global_allocator]
static ALLOCATOR: kith::embed::Allocator = kith::embed::Allocator;

fn main() -> std::process::ExitCode {
    kith::main()
}
