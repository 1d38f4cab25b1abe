//! What all jobs share: their options, and the way that one begins and ends.

mod dump;
mod options;
mod resume;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use clap::Subcommand;
use serde::{Deserialize, Serialize};

use crate::cluster::{self, Cluster, Ending, Record};
use crate::engine::{Crew, Engine, Placement, Store};
use crate::error::{Doing, Error, Result};
use crate::output::Target;
use crate::{cli, knn, progress, run};
pub(crate) use dump::{DumpArgs, dump};
pub(crate) use options::{JobOptions, RunOptions};
pub(crate) use resume::{ResumeArgs, resume};

#[derive(Subcommand)]
pub(crate) enum Job {
    /// Build the k-nearest-neighbour graph of places or vectors
    Knn(knn::Args),
    /// Run a program on a graph
    Run(run::Args),
    /// Leave a graph on the workers under a name
    Load(run::LoadArgs),
}

/// A job as it was typed. Checkpoints keep this, since arguments stay valid in every release.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Invocation {
    pub arguments: Vec<OsString>,
    pub directory: PathBuf,
}

impl Invocation {
    pub fn here(arguments: &[OsString]) -> Result<Self> {
        let directory = std::env::current_dir().doing("cannot find the current folder")?;
        Ok(Self { arguments: arguments.to_vec(), directory })
    }

    pub fn describe(&self) -> String {
        let words: Vec<_> = self.arguments.iter().map(|word| word.to_string_lossy()).collect();
        words.join(" ")
    }
}

/// How a job that did not fail came to an end.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Outcome {
    Finished,
    Paused,
}

impl Job {
    pub fn parts(&mut self) -> (&mut PathBuf, &mut JobOptions) {
        match self {
            Self::Knn(args) => (&mut args.output, &mut args.job),
            Self::Run(args) => (&mut args.output, &mut args.job),
            Self::Load(args) => (&mut args.output, &mut args.job),
        }
    }

    fn inputs(&self) -> Vec<&Path> {
        match self {
            Self::Knn(args) => vec![&args.input],
            Self::Run(args) => args.inputs(),
            Self::Load(args) => vec![&args.graph],
        }
    }

    pub fn run(mut self, invocation: Invocation) -> Result<()> {
        let (output, options) = self.parts();
        let (output, options) = (output.clone(), options.clone());
        let is_file = |input: &&Path| *input != Path::new("-") && run::name_in(input).is_none();
        for input in self.inputs().into_iter().filter(is_file) {
            let missing = |cause| Error::Usage(format!("cannot read {}: {cause}", input.display()));
            std::fs::metadata(input).map_err(missing)?;
        }
        if matches!(self, Self::Load(_)) {
            // It has one superstep, and so nothing to resume.
            return self.launch(&invocation, |_| Ok(None));
        }
        self.launch(&invocation, |placement| {
            let wanted = !matches!(placement, Placement::Embedded)
                || options.run.supersteps.is_some()
                || options.run.checkpoint_every.is_some();
            let folder = options.checkpoint_dir.clone().or_else(|| wanted.then(|| beside(&output)));
            folder.map(|folder| Store::create(&folder, &invocation)).transpose()
        })
    }

    fn launch(
        mut self,
        invocation: &Invocation,
        store: impl FnOnce(&Placement) -> Result<Option<Store>>,
    ) -> Result<()> {
        let (output, options) = self.parts();
        let (output, mut options) = (output.clone(), options.run.clone());
        let mut staging = run::name_in(&output).map(|_| run::Staging::new()).transpose()?;
        let file = staging.as_ref().map_or_else(|| output.clone(), run::Staging::edges);
        let target = Target::new(&file, &self.inputs())?;
        if staging.is_some() || self.inputs().into_iter().any(|input| run::name_in(input).is_some())
        {
            if options.workers.is_some() {
                let cure = "leave out --workers, or make a cluster with `kith setup --local`";
                return Err(Error::Usage(format!(
                    "a named graph needs workers that outlive the job; {cure}"
                )));
            }
            options.cluster = options.cluster.or_else(cluster::usual_file);
        }
        if let Some(report) = &options.report {
            options::check_report(report, self.inputs().into_iter().chain([output.as_path()]))?;
        }
        let cluster = options.cluster.as_deref().map(Cluster::read).transpose()?;
        let record = cluster.as_ref().map(|cluster| Record::new(cluster, invocation.describe()));
        let placement = match (cluster, options.workers) {
            (Some(cluster), _) => Placement::Cluster(cluster.addresses(), cluster.access()?),
            (None, Some(count)) => Placement::Children(count.into()),
            (None, None) => Placement::Embedded,
        };

        let affairs = Arc::new(Affairs::default());
        let abort = affairs.clone();
        let threads = options.threads.map_or(0, usize::from);
        let crew = Crew::muster(&placement, threads, invocation.describe(), move || abort.abort())?;
        let mut engine = Engine::new(crew, store(&placement)?, &options);
        affairs.open(engine.store(), record);
        let mut outcome = match &self {
            Self::Knn(args) => knn::run(args, &target, &mut engine),
            Self::Run(args) => run::run(args, &target, staging.as_mut(), &mut engine),
            Self::Load(args) => {
                staging = None;
                run::load(args, &mut engine)
            }
        };
        if let (Some(staging), Ok(Outcome::Finished)) = (&staging, &outcome) {
            engine = engine.for_next_job();
            outcome = staging.keep(&output, &mut engine);
        }
        let result = affairs.settle(outcome);
        engine.dismiss();
        result
    }
}

/// The default folder for checkpoints, where a user whose master was killed will come across it.
fn beside(output: &Path) -> PathBuf {
    if output == Path::new("-") {
        return std::env::temp_dir().join(format!("kith-{}.checkpoint", std::process::id()));
    }
    let mut name = output.as_os_str().to_owned();
    name.push(".checkpoint");
    name.into()
}

/// What must be put in order however a job ends: by itself, by `kith cancel` or by Ctrl-C.
#[derive(Default)]
struct Affairs(Mutex<Loose>);

#[derive(Default)]
struct Loose {
    /// The checkpoints' folder, and whether it was there before this run.
    folder: Option<(PathBuf, bool)>,
    record: Option<Record>,
    settled: bool,
}

impl Affairs {
    fn open(&self, store: Option<&Store>, record: Option<Record>) {
        let mut loose = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        loose.folder = store.map(|store| (store.folder().to_owned(), store.is_resumed()));
        loose.record = record.map(|record| record.begin(store.map(Store::folder)));
    }

    fn settle(&self, outcome: Result<Outcome>) -> Result<()> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).settle(outcome)
    }

    /// Ends the process, whatever it is busy with. That closes its connections, which frees the
    /// workers.
    fn abort(&self) {
        let mut loose = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if !loose.settled {
            std::process::exit(cli::conclude(loose.settle(Err(Error::Cancelled))).into());
        }
    }
}

impl Loose {
    fn settle(&mut self, mut outcome: Result<Outcome>) -> Result<()> {
        self.settled = true;
        if let Some((folder, resumed)) = &self.folder {
            match &mut outcome {
                Ok(Outcome::Paused) => {
                    let folder = folder.display();
                    progress::say(format_args!("Go on with `kith resume {folder}`."));
                }
                Err(Error::Stranded { checkpoint, .. }) => *checkpoint = Some(folder.clone()),
                Err(_) if *resumed => {}
                _ => Store::remove(folder),
            }
        }
        if let Some(record) = &mut self.record {
            match &outcome {
                Ok(Outcome::Finished) => record.end(Ending::Done, None),
                Ok(Outcome::Paused) => record.end(Ending::Paused, None),
                Err(Error::Cancelled) => record.end(Ending::Cancelled, None),
                Err(error) => record.end(Ending::Failed, Some(error.to_string())),
            }
        }
        outcome.map(drop)
    }
}
