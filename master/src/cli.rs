//! The command line.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::OnceLock;

use clap::{Parser, Subcommand};
use kith_worker::{Registry, net};
use tracing::level_filters::LevelFilter;

use crate::error::{Error, Result};
use crate::job::{self, Invocation, Job};
use crate::{cluster, draw, generate, progress, run};

const EXAMPLES: &str = "\
Examples:
  kith knn towns.csv -k 5 -o graph.csv
  kith knn vectors.npy -k 15 --metric cosine -o graph.npz --workers 4
  kith run pagerank graph.csv -o ranks.csv
  kith setup --local 3 && kith start knn towns.csv -k 5 -o graph.csv && kith status";

/// Builds neighbour graphs and analyses them, on one machine or on a cluster.
#[derive(Parser)]
#[command(name = "kith", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Job(Box<Job>),
    /// Draw a graph as SVG, PNG or a web page
    Draw(Box<draw::Args>),
    /// Write seeded test data: points, or a random graph
    Generate(generate::Args),
    /// List the named graphs
    Graphs(run::ShelfArgs),
    /// Write a named graph to a file
    Save(run::SaveArgs),
    /// Remove a named graph
    Drop(run::DropArgs),
    /// Finish a paused or interrupted job from its checkpoint
    Resume(job::ResumeArgs),
    /// Write out the graph so far and the pending messages of a checkpoint
    Dump(job::DumpArgs),
    /// Make a cluster, and write its cluster file
    Setup(cluster::SetupArgs),
    /// Run a job on the cluster in the background
    Start(cluster::StartArgs),
    /// Show the cluster's job and workers
    Status(cluster::StatusArgs),
    /// End the cluster's job
    Cancel(cluster::Location),
    /// End the workers that `setup` started
    Stop(cluster::Location),
    /// Issue credentials for a worker that you start yourself
    Credentials(cluster::CredentialsArgs),
    /// Serve as a worker
    Worker(net::Options),
    /// Check that a worker is up; exit with 0 if it is
    Health {
        /// The worker's address
        #[arg(value_name = "HOST:PORT", default_value = "127.0.0.1:7460")]
        address: String,
    },
}

static REGISTRY: OnceLock<Registry> = OnceLock::new();

/// The programs that this process knows.
pub(crate) fn registry() -> &'static Registry {
    REGISTRY.get_or_init(Registry::default)
}

/// Runs the `kith` command with this process's arguments.
pub fn main() -> ExitCode {
    main_with(Registry::default())
}

/// As [`main`], with programs of your own for `kith run` and `kith worker`.
pub fn main_with(registry: Registry) -> ExitCode {
    REGISTRY.get_or_init(|| registry);
    ExitCode::from(main_of(&std::env::args_os().skip(1).collect::<Vec<_>>()))
}

fn parse(words: &[OsString]) -> clap::error::Result<Command> {
    Cli::try_parse_from([&"kith".into()].into_iter().chain(words)).map(|cli| cli.command)
}

/// Is the command, given the words after its name, and gives its exit status.
pub(crate) fn main_of(words: &[OsString]) -> u8 {
    let command = parse(words).unwrap_or_else(|error| error.exit());
    kith_worker::memory::be_ample();
    if !matches!(command, Command::Worker(_)) {
        net::log_to_stderr(LevelFilter::ERROR);
    }
    conclude(run(command, words))
}

/// Runs a command without printing its error or ending the process.
pub(crate) fn run_words(words: &[OsString]) -> Result<()> {
    let usage = |error: clap::Error| {
        let text = error.to_string();
        let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
        Error::Usage(cause.split_whitespace().collect::<Vec<_>>().join(" "))
    };
    run(parse(words).map_err(usage)?, words)
}

/// Prints the error, if there is one, and gives the exit status.
pub(crate) fn conclude(result: Result<()>) -> u8 {
    progress::clear();
    result.map_or_else(
        |error| {
            progress::say(format_args!("error: {error}"));
            error.exit_status()
        },
        |()| 0,
    )
}

/// Prints a result. A reader that has gone, as `head` does, is no error, and gives false.
pub(crate) fn print(text: impl std::fmt::Display) -> bool {
    writeln!(std::io::stdout(), "{text}").is_ok()
}

/// Checks that `words` are a job that can run in the background, and gives its own `--cluster`.
pub(crate) fn cluster_of(words: &[OsString]) -> Result<Option<PathBuf>> {
    let refuse = |cause: &str| Err(Error::Usage(format!("`kith start` {cause}")));
    let options = match parse(words).unwrap_or_else(|error| error.exit()) {
        Command::Job(_) if words.iter().any(|word| word == "-") => {
            return refuse("leaves a job no standard input or output; name files instead of -");
        }
        Command::Job(mut job) => job.parts().1.run.clone(),
        Command::Resume(args) => args.run,
        _ => return refuse("takes a job, such as `knn`, or `resume`"),
    };
    match options.workers {
        Some(_) => refuse("runs the job on the cluster; leave out --workers"),
        None => Ok(options.cluster),
    }
}

fn run(command: Command, arguments: &[OsString]) -> Result<()> {
    match command {
        Command::Job(job) => job.run(Invocation::here(arguments)?),
        Command::Draw(args) => draw::run(&args),
        Command::Generate(args) => generate::run(&args),
        Command::Graphs(args) => run::list(&args),
        Command::Save(args) => args.run(),
        Command::Drop(args) => run::drop_graph(&args),
        Command::Resume(args) => job::resume(args),
        Command::Dump(args) => job::dump(&args),
        Command::Setup(args) => cluster::setup(&args),
        Command::Start(args) => cluster::start(&args),
        Command::Status(args) => cluster::status(&args),
        Command::Cancel(location) => cluster::cancel(&location),
        Command::Stop(location) => cluster::stop(&location),
        Command::Credentials(args) => cluster::credentials(&args),
        Command::Worker(options) => Ok(net::run(&options, registry().clone())?),
        Command::Health { address } => {
            let answer = crate::engine::runtime()?.block_on(net::is_healthy(&address));
            let host = |failure| vec![format!("{address}: {failure}")];
            answer.map_err(|e| Error::Hosts { summary: "the worker is not up", hosts: host(e) })
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_options_are_consistent() {
        super::Cli::command().debug_assert();
    }
}
