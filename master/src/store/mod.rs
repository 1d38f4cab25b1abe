//! `kith knn --store` and `kith update`: a graph that is kept with its rows, and repaired when they
//! change.
//!
//! A change is first queued. The job that holds the store then applies all that wait, repairs the
//! graph and commits both, again and again until none is left.

mod apply;
mod folder;
#[cfg(test)]
mod fuzz;
mod queue;
mod rows;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use kith_common::space::Metric;
use kith_worker::programs::knn::roles::{Roles, Seeding};
use kith_worker::programs::knn::{Figures, Task, result};

use crate::engine::Engine;
use crate::error::{Doing, Error, Result};
use crate::input::{self, Data, Kind, Origin, PointOptions, Store};
use crate::job::{JobOptions, Outcome};
use crate::knn::launch::{self, Launch};
use crate::knn::positions::{Part, Positions};
use crate::knn::router::Cut;
use crate::knn::scatter::Seeds;
use crate::knn::summary::{Built, Changes};
use crate::knn::{self, Method, gather};
use crate::output::{KnnShape, KnnWriter, Target, Window};
use crate::progress;
use crate::report::timed;
use folder::{Folder, Graph, Manifest};
use queue::Change;

const EXAMPLES: &str = "\
Examples:
  kith knn users.csv -k 10 --store users.store -o graph.csv
  kith update users.store --upsert today.csv --remove gone.txt -o graph.csv
  kith update users.store -o graph.csv        finish what an interrupted job left";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The folder that `kith knn --store` made
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Where the whole graph goes
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    /// Rows to add, or to put in the place of those with the same ids
    #[arg(long, value_name = "FILE")]
    upsert: Option<PathBuf>,
    /// The ids of the rows to remove, one a line
    #[arg(long, value_name = "FILE")]
    remove: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Reading")]
    points: PointOptions,
    #[command(flatten)]
    pub job: JobOptions,
}

impl Args {
    pub fn inputs(&self) -> Vec<&Path> {
        [&self.upsert, &self.remove].into_iter().flatten().map(PathBuf::as_path).collect()
    }

    /// Checks the change and queues it. This needs no worker, so a busy cluster does not hold it up.
    pub fn hand_in(&self) -> Result<Held> {
        let mut folder = Folder::new(&self.folder);
        let manifest = folder.manifest()?;
        let removed =
            self.remove.as_deref().map(input::read_id_list).transpose()?.unwrap_or_default();
        let upserted = self
            .upsert
            .as_ref()
            .map(|path| read_upsert(path, &self.points, &manifest))
            .transpose()?;
        if !self.inputs().is_empty() {
            folder.enqueue(Change { removed, upserted })?;
            progress::say("the change is accepted, and will outlast any failure from here on");
        }
        folder.lock().map(|()| Held(folder))
    }
}

/// A store that this process has locked.
pub(crate) struct Held(Folder);

/// Reads rows for a store. Nothing that could fail every later update may get past this.
fn read_upsert(path: &Path, given: &PointOptions, manifest: &Manifest) -> Result<Part> {
    let options = given.clone().or_columns_of(manifest.reading());
    let rows = input::read_rows(path, &options, Some(manifest.kind))?;
    rows.notes.iter().for_each(progress::say);
    rows.check_like(manifest.kind, manifest.shape.width(), "the store")?;
    if manifest.ids.are_labels() && !rows.ids.are_labels() && rows.data.rows() > 0 {
        return Err(rows
            .data
            .origin()
            .invalid("the store's rows have ids, and these have none; name their column with --id")
            .into());
    }
    let (mut part, mut shape) =
        (Part { data: rows.data, ids: Arc::new(rows.ids) }, manifest.shape.clone());
    shape.take_items(&mut part.data)?;
    shape.append(&part.data, 0..part.data.rows(), &mut |_| Ok(()))?;
    if let Data::Sparse(profiles) = &mut part.data {
        profiles.adopt(&mut profiles.items.clone())?;
    }
    let positions = Positions::new(vec![part], manifest.space.clone());
    positions.check::<f32>()?;
    Ok(positions.into_parts().remove(0))
}

pub(crate) fn create(
    args: &knn::Args,
    path: &Path,
    target: &Target,
    engine: &mut Engine,
) -> Result<Outcome> {
    let mut folder = Folder::new(path);
    let check = |folder: &Folder| match folder.has_manifest() {
        true => Err(Error::Usage(format!(
            "{} holds a store; use `kith update`, or remove it first",
            path.display()
        ))),
        false => Ok(()),
    };
    check(&folder)?;
    let rows = knn::read(&args.input, &args.points, args.measure.wanted(), engine)?;
    args.check(rows.kind)?;
    knn::neighbours(args.k, usize::MAX, 0)?;
    let mut manifest = Manifest::new(
        args,
        &rows,
        args.measure.fit(&rows, args.wanted_recall() == 1.0, args.job.seed)?,
    );
    let positions = Positions::new(vec![knn::part(rows, target)?], manifest.space.clone());
    positions.check::<f32>()?;
    let Part { data, ids } = positions.into_parts().remove(0);
    folder.lock()?;
    check(&folder)?;
    let start = || {
        let mut blob = folder.create("rows")?;
        manifest.shape.append(&data, 0..data.rows(), &mut |bytes| blob.write(bytes))?;
        (manifest.rows, manifest.ids) = (blob.finish(&folder)?.0, ids);
        folder.commit(&manifest)
    };
    timed(&mut engine.report.seconds.write, start).inspect_err(|_| folder.tidy())?;
    drop(data);
    refresh(&folder, None, (&args.output, &args.job), target, engine)
}

pub(crate) fn update(
    args: &Args,
    Held(folder): &Held,
    target: &Target,
    engine: &mut Engine,
) -> Result<Outcome> {
    refresh(folder, Some(Changes::default()), (&args.output, &args.job), target, engine)
}

/// Brings the store up to date, and writes its graph.
fn refresh(
    folder: &Folder,
    mut changes: Option<Changes>,
    (output, job): (&Path, &JobOptions),
    target: &Target,
    engine: &mut Engine,
) -> Result<Outcome> {
    let (mut manifest, mut figures) = (folder.manifest()?, Figures::default());
    let mut seeds = None;
    let graph = loop {
        folder.tidy();
        folder.dequeue(&manifest.applied)?;
        match (folder.queued(), &manifest.graph) {
            (queued, Some(graph)) if queued.is_empty() => break graph,
            (queued, _) => {
                let pass = Pass { folder, manifest: &mut manifest, engine, figures: &mut figures };
                let (done, written) = pass.run(queued).inspect_err(|_| folder.tidy())?;
                seeds = Some(written);
                changes.iter_mut().for_each(|sum| {
                    (sum.added, sum.changed) = (sum.added + done.added, sum.changed + done.changed);
                    (sum.removed, sum.searched) =
                        (sum.removed + done.removed, sum.searched + done.searched);
                });
            }
        }
    };
    let rows = manifest.shape.rows();
    let k = knn::neighbours(manifest.k, rows.saturating_sub(1), rows)?;
    let write = || {
        write(
            folder,
            &manifest,
            &graph.task,
            &seeds.map_or_else(|| folder.open(&graph.seeds), Ok)?,
            target,
        )
    };
    timed(&mut engine.report.seconds.write, write)?;
    (figures.recall, figures.exact) = (graph.recall, graph.exact);
    let Manifest { method, recall: wanted, .. } = manifest;
    let built = Built { rows, k, metric: manifest.space.metric.name(), method, wanted, changes };
    built.tell(&figures, output, job, engine.close_report()).map(|()| Outcome::Finished)
}

/// The making of one generation.
struct Pass<'a> {
    folder: &'a Folder,
    manifest: &'a mut Manifest,
    engine: &'a mut Engine,
    figures: &'a mut Figures,
}

impl Pass<'_> {
    /// Gives what was changed, and the new graph.
    fn run(self, queued: Vec<String>) -> Result<(Changes, Store)> {
        let Self { folder, manifest, engine, figures } = self;
        let start = Instant::now();
        progress::stage("applying changes", None);
        let mut data =
            manifest.shape.open(Origin::new(&folder.path), folder.open(&manifest.rows)?)?;
        let (mut changes, mut repair) = (Changes::default(), None);
        if !queued.is_empty() {
            let waiting = queued.iter().map(|name| folder.change(name)).collect::<Result<_>>()?;
            let next = apply::rows(folder, manifest, data, waiting)?;
            repair = seeds_for(folder, manifest, &next)?;
            (data, changes) = (next.data, next.changes);
        }
        engine.report.seconds.read += start.elapsed().as_secs_f64();

        let (mut task, rows) = (task_of(manifest), manifest.shape.rows());
        let before = manifest.graph.take().filter(|_| repair.is_some());
        changes.searched = repair.as_ref().map_or(rows, |repair| repair.1);
        let (mut method, mut recall) = (manifest.method, manifest.recall);
        if before.is_some() {
            // Only the rows that ask are judged, and the others rely on them to be found.
            (method, recall) = (Method::Auto, (1.0 + recall) / 2.0);
            task.roles = Roles::Update { askers: changes.searched as u32 };
        }
        let (mut blob, mut regions, mut found) =
            (folder.create("graph")?, None, Figures::of_nothing());
        if task.k > 0 {
            let cut =
                before.as_ref().and_then(|it| it.regions.clone()).map_or(Cut::Nearby, Cut::Regions);
            let positions =
                Positions::new(vec![Part { data, ids: manifest.ids.clone() }], task.space.clone());
            let seeds = repair.map(|repair| repair.0);
            engine.next_job();
            regions = Launch {
                task: task.clone(),
                method,
                recall,
                few: manifest.few,
                cut,
                seeds,
                positions,
            }
            .start(engine, &|| Ok(Vec::new()))?;
            engine.run(|_, _| Ok(()))?;
            found = launch::figures(engine)?;
            let start = Instant::now();
            gather::windows(&task, 0..rows, engine, |_, records| blob.write(&records.concat()))?;
            engine.report.seconds.write += start.elapsed().as_secs_f64();
        }
        let (seeds, store) = blob.finish(folder)?;
        let recall = before
            .as_ref()
            .map_or(found.recall, |it| it.recall.zip(found.recall).map(|(a, b)| a.min(b)));
        let exact = found.exact && before.as_ref().is_none_or(|it| it.exact);
        let built_rows = before.map_or(rows, |it| it.built_rows);
        (manifest.graph, manifest.applied) =
            (Some(Graph { task, seeds, regions, built_rows, recall, exact }), queued);
        timed(&mut engine.report.seconds.write, || folder.commit(manifest))?;
        *figures = Figures { evaluations: figures.evaluations + found.evaluations, ..found };
        Ok((changes, store))
    }
}

fn task_of(manifest: &Manifest) -> Task {
    let (others, mut space) = (manifest.shape.rows().saturating_sub(1), manifest.space.clone());
    if space.sparse {
        space.dimensions = manifest.shape.width();
    }
    let k = others.min(manifest.k + (manifest.k / 5).max(3));
    let seeding =
        Seeding { spare: k - manifest.k.min(others), key_words: 1 + usize::from(manifest.few) };
    Task { k, space, seed: manifest.seed, roles: Roles::Graph, seeding: Some(seeding) }
}

/// The seeds for a repair and how many rows ask in it, unless the graph is better built anew.
fn seeds_for(
    folder: &Folder,
    manifest: &Manifest,
    next: &apply::Next,
) -> Result<Option<(Seeds, usize)>> {
    let (task, rows) = (task_of(manifest), manifest.shape.rows());
    let still_holds = |graph: &&Graph| {
        let old = &graph.task;
        // A correlation is about the mean over all items, so a new item changes every distance.
        let same_space = task.space.metric != Metric::Correlation
            || old.space.dimensions == task.space.dimensions;
        let has_cells = manifest.few || manifest.kind == Kind::Profiles || graph.regions.is_some();
        (old.k, old.written()) == (task.k, task.written())
            && task.k > 0
            && same_space
            && has_cells
            && rows <= 2 * graph.built_rows
    };
    let Some(graph) = manifest.graph.as_ref().filter(still_holds) else { return Ok(None) };
    Ok(Some(next.seeds(&task, &folder.open(&graph.seeds)?)?)
        .filter(|&(_, askers)| askers <= rows / 3))
}

/// Writes the graph without its spare edges.
fn write(
    folder: &Folder,
    manifest: &Manifest,
    task: &Task,
    seeds: &Store,
    target: &Target,
) -> Result<()> {
    let (rows, k, double) =
        (manifest.shape.rows(), task.written(), task.space.metric == Metric::Geodesic);
    let mut ids = manifest.ids.clone();
    if target.draws_lines() {
        let Data::Dense(matrix) =
            manifest.shape.open(Origin::new(&folder.path), folder.open(&manifest.rows)?)?
        else {
            return Err(knn::no_places());
        };
        Arc::make_mut(&mut ids).places =
            double.then(|| matrix.places()).ok_or_else(knn::no_places)??;
    }
    let shape = KnnShape { rows, k, double, include_self: manifest.include_self };
    let mut writer = KnnWriter::create(target, shape, [ids.clone(), ids])?;
    let (size, mut window) = (gather::window_rows(task, 1), Window::new(double));
    let (mut block, mut found, mut words) = (Vec::<u32>::new(), Vec::new(), Vec::new());
    for first in (0..rows).step_by(size).filter(|_| k > 0) {
        block.resize(size.min(rows - first) * task.seed_words(), 0);
        let offset = (first * task.seed_words() * 4) as u64;
        seeds
            .read_at(offset, bytemuck::cast_slice_mut(&mut block))
            .doing("cannot read the store's graph")?;
        words.clear();
        for seed in block.chunks(task.seed_words()) {
            found.clear();
            found.extend(task.edges_of(seed).take(k));
            found.resize(k, (f64::INFINITY, result::MISSING));
            result::push_neighbours(task, &mut found, &mut words);
        }
        let records: Vec<&[u8]> =
            bytemuck::cast_slice(&words).chunks(k * (4 + result::distance_bytes(task))).collect();
        gather::assemble(&records, k, &mut window)?;
        writer.write(&window)?;
    }
    Ok(writer.finish()?)
}
