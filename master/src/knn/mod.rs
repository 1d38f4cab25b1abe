//! `kith knn`: read the rows, choose a program, run it, and write the graph.

mod args;
mod audit;
mod gather;
mod scatter;
mod summary;

use std::sync::Arc;
use std::time::Instant;

use kith_common::ids::Row;
use kith_common::program::erased::decode_plan;
use kith_common::program::{self, Program};
use kith_common::space::{Metric, Space};
use kith_common::wire;
use kith_worker::programs::knn::cells::Cells;
use kith_worker::programs::knn::descent::Descent;
use kith_worker::programs::knn::successors::Successors;
use kith_worker::programs::knn::tree::Tree;
use kith_worker::programs::knn::{Figures, KnnProgram, Task, result};
use serde::{Deserialize, Serialize};

use crate::engine::{Engine, Spec};
use crate::error::{Error, Result};
use crate::input::{self, Ids, Kind, Points};
use crate::job::Outcome;
use crate::output::Target;
use crate::progress::{self, count};
use crate::report::timed;
pub(crate) use args::Args;
use args::Method;
use audit::Audit;
use scatter::{Positions, Routed, Sample, Scatter};

/// Lists are kept sorted by insertion, which is slow long before this.
const MOST_NEIGHBOURS: usize = 10_000;

/// All that is needed to write the result, so a checkpoint keeps it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Setting {
    task: Task,
    rows: usize,
    ids: Arc<Ids>,
    /// For the methods that do not measure their own recall.
    audit: Option<Audit>,
}

impl Setting {
    pub fn restore(context: &[u8]) -> Result<Self> {
        Ok(wire::decode(context)?)
    }

    pub fn id(&self, row: Row) -> String {
        self.ids.get(row.index()).to_string()
    }

    /// The source, target and distance of each edge in a piece of the result.
    pub fn edges(&self, piece: &[u8]) -> Result<Vec<[String; 3]>> {
        let edges = result::entries(&self.task, piece)?.flat_map(|entry| {
            let source = Row(entry.row);
            let found = entry.edges().filter(|(target, _)| *target != result::MISSING);
            found.map(move |(target, distance)| [self.id(source), self.id(Row(target)), distance])
        });
        Ok(edges.collect())
    }

    fn row_named(&self, id: &str) -> Result<u32> {
        let unknown = || Error::Usage(format!("--trace: no row has the id `{id}`"));
        (0..self.rows as u32).find(|&row| self.id(Row(row)) == id).ok_or_else(unknown)
    }
}

pub(crate) fn run(args: &Args, target: &Target, engine: &mut Engine) -> Result<Outcome> {
    let setting = match engine.take_up()? {
        Some(context) => Setting::restore(&context)?,
        None => begin(args, engine)?,
    };
    let (mut outcome, mut figures) = (Outcome::Finished, Figures::of_nothing());
    if setting.task.k > 0 {
        let traced = args.job.run.trace.as_deref().map(|id| setting.row_named(id)).transpose()?;
        outcome = engine.run(|engine, superstep| {
            traced.map_or(Ok(()), |row| trace(&setting, engine, superstep, row))
        })?;
        figures = read_figures(engine)?;
    }
    if outcome == Outcome::Finished {
        let start = Instant::now();
        let audited = gather::write(&setting, args.include_self, target, engine)?;
        figures.recall = figures.recall.or(audited);
        engine.report.seconds.write = start.elapsed().as_secs_f64();
    }
    summary::give(args, &setting, &figures, engine.close_report()).map(|()| outcome)
}

fn trace(setting: &Setting, engine: &mut Engine, superstep: u32, row: u32) -> Result<()> {
    let edges = setting.edges(&engine.collect(&(row..row + 1))?.concat())?;
    let edges: Vec<_> =
        edges.iter().map(|[_, to, distance]| format!("{to} ({distance})")).collect();
    let edges = if edges.is_empty() { "no neighbours".into() } else { edges.join(", ") };
    progress::say(format_args!("superstep {superstep}: {} -> {edges}", setting.id(Row(row))));
    Ok(())
}

/// Reads the input, and hands the engine its job. With fewer than two rows there is none.
fn begin(args: &Args, engine: &mut Engine) -> Result<Setting> {
    progress::stage("reading", None);
    let wanted =
        args.metric.map(|it| if it == Metric::Geodesic { Kind::Places } else { Kind::Vectors });
    let pool = engine.pool();
    let read = || pool.install(|| input::read_points(&args.input, &args.points, wanted));
    let Points { kind, matrix, ids, notes } = timed(&mut engine.report.seconds.read, read)?;
    notes.iter().for_each(progress::say);
    let places = kind == Kind::Places;
    if args.grid.is_some() && !places {
        return Err(Error::Usage("--grid is for places, and this input holds vectors".into()));
    }

    let (rows, k) = (matrix.rows(), args.k.min(matrix.rows().saturating_sub(1)));
    if k < args.k {
        progress::warn(format_args!(
            "k is {k}, not {}, as the input has {} rows",
            args.k,
            count(rows)
        ));
    }
    if k > MOST_NEIGHBOURS {
        return Err(Error::Usage(format!("-k may be at most {}", count(MOST_NEIGHBOURS))));
    }
    let metric = args.metric.unwrap_or(if places { Metric::Geodesic } else { Metric::Euclidean });
    if metric == Metric::Jaccard {
        return Err(Error::Usage("jaccard is for profiles".into()));
    }
    let recall = if args.method == Method::Exact { 1.0 } else { args.recall };
    let dimensions = if places { 3 } else { matrix.width() };
    // Past this many dimensions a tree loses to cells, and later than that to a sweep.
    let few = metric != Metric::Dot && dimensions <= if recall == 1.0 { 8 } else { 5 };

    let start = Instant::now();
    let sample = Sample::draw(&matrix, few, args.job.seed)?;
    let space = Space::fit(metric, matrix.width(), sample.few(), !few && !matrix.fits_f32());
    engine.report.seconds.partition += start.elapsed().as_secs_f64();
    let task = Task { k, space, seed: args.job.seed };
    let setting = Setting { task: task.clone(), rows, ids: Arc::new(ids), audit: None };
    let positions = Positions::new(&args.input, matrix, &setting);
    let launch = Launch { args, engine, setting, positions, sample };
    match (args.method, few) {
        _ if k == 0 => launch.positions.check().map(|()| launch.setting),
        (Method::Descent, true) => launch.with(Descent::<f64>::new(task)),
        (Method::Descent, false) => launch.with(Descent::<f32>::new(task)),
        (Method::Successors, true) => launch.with(Successors::<f64>::new(task)),
        (Method::Successors, false) => launch.with(Successors::<f32>::new(task)),
        (_, true) if dimensions <= 4 => launch.with(Tree::<4>(task)),
        (_, true) => launch.with(Tree::<8>(task)),
        (_, false) => launch.with(Cells { task, recall }),
    }
}

struct Launch<'a> {
    args: &'a Args,
    engine: &'a mut Engine,
    setting: Setting,
    positions: Positions,
    sample: Sample,
}

impl Launch<'_> {
    fn with<P: KnnProgram<Value: Routed>>(self, program: P) -> Result<Setting> {
        let Self { args, engine, mut setting, positions, sample } = self;
        let pool = engine.pool();
        if matches!(args.method, Method::Descent | Method::Successors) {
            let audit = || pool.install(|| Audit::solve::<P::Value>(&positions, &setting.task));
            setting.audit = Some(timed(&mut engine.report.seconds.compute, audit)?);
        }
        let fit = || Scatter::<P::Value>::fit(positions, sample, args.grid, args.job.seed);
        let (scatter, weights) = timed(&mut engine.report.seconds.partition, fit)?;
        engine.start(Spec::new(&program, weights)?, scatter, || Ok(wire::encode(&setting)?))?;
        Ok(setting)
    }
}

fn read_figures(engine: &Engine) -> Result<Figures> {
    fn of<P: KnnProgram>(engine: &Engine) -> Option<program::Result<Figures>> {
        let figures = || decode_plan::<P>(engine.plan()).map(|plan| P::figures(&plan));
        (<P as Program>::name() == engine.program()).then(figures)
    }
    let readers = [
        of::<Tree<4>>,
        of::<Tree<8>>,
        of::<Cells>,
        of::<Descent<f32>>,
        of::<Descent<f64>>,
        of::<Successors<f32>>,
        of::<Successors<f64>>,
    ];
    Ok(readers.iter().find_map(|read| read(engine)).transpose()?.unwrap_or_default())
}
