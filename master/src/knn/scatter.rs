//! Partitioning: a sample shapes the partitions, and then the input streams to them block by block.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use kith_common::batch::payload;
use kith_common::ids::{PartitionId, Row};
use kith_common::kdtree::Bounds;
use kith_common::partition::grid::{PlainGrid, SplitGrid};
use kith_common::partition::regions::Regions;
use kith_common::space::{Scalar, Space};
use kith_common::{partition, random};
use kith_worker::programs::knn::{POSITIONS, ROWS};
use rayon::prelude::*;

use super::Setting;
use crate::engine::{Feeder, Source};
use crate::error::{Error, Result};
use crate::input::{Ids, Matrix};
use crate::progress;

/// Small enough to stay in the cache between reading, routing and sending.
const BLOCK_BYTES: usize = 4 << 20;
const SAMPLE_BYTES: usize = 48 << 20;
const SAMPLE_ROWS_A_PARTITION: usize = 96;

/// Random rows of the input, as they are stored there.
pub(super) struct Sample {
    values: Vec<f64>,
    columns: usize,
    partitions: usize,
}

impl Sample {
    pub fn draw(matrix: &Matrix, few_dimensions: bool, seed: u64) -> Result<Self> {
        // A partition of vectors should hold a good many cells.
        let partitions = partition::count(matrix.rows(), if few_dimensions { 128 } else { 2048 });
        let affordable = SAMPLE_BYTES / (size_of::<f64>() * matrix.width().max(1));
        let size = (partitions * SAMPLE_ROWS_A_PARTITION).min(affordable).max(16);
        let (mut values, mut row) = (Vec::new(), Vec::new());
        for at in random::sample(&mut random::stream(seed, "sample", 0), matrix.rows(), size) {
            if let Err(later) = matrix.read_f64(at..at + 1, &mut row) {
                // The user is to hear of the first bad row, not of whichever was drawn.
                let mut blocks = blocks(at, matrix.width());
                return Err(blocks
                    .find_map(|rows| matrix.read_f64(rows, &mut row).err())
                    .unwrap_or(later)
                    .into());
            }
            values.extend_from_slice(&row);
        }
        Ok(Self { values, columns: matrix.width().max(1), partitions: partitions.min(size / 8) })
    }

    /// Enough rows to tell the data's origin and size.
    pub fn few(&self) -> &[f64] {
        &self.values[..self.values.len().min(63 * self.columns)]
    }
}

fn blocks(rows: usize, width: usize) -> impl Iterator<Item = Range<usize>> + Send {
    let size = (BLOCK_BYTES / (size_of::<f32>() * width.max(16))).max(1);
    (0..rows).step_by(size).map(move |start| start..rows.min(start + size))
}

/// The input as the positions that programs compare.
pub(super) struct Positions {
    path: PathBuf,
    matrix: Matrix,
    space: Space,
    ids: Arc<Ids>,
}

/// Room for one block, used again for the next.
#[derive(Default)]
pub(super) struct Block<V> {
    single: Vec<f32>,
    double: Vec<f64>,
    pub positions: Vec<V>,
}

impl Positions {
    pub fn new(path: &Path, matrix: Matrix, setting: &Setting) -> Self {
        Self {
            path: path.to_owned(),
            matrix,
            space: setting.task.space.clone(),
            ids: setting.ids.clone(),
        }
    }

    pub fn rows(&self) -> usize {
        self.matrix.rows()
    }

    pub fn blocks(&self) -> impl Iterator<Item = Range<usize>> + Send {
        blocks(self.rows(), self.matrix.width())
    }

    /// Reads every row, for the errors that it may hold.
    pub fn check(&self) -> Result<()> {
        self.blocks().try_for_each(|rows| self.read(rows, &mut Block::<f64>::default()))
    }

    pub fn read<V: Scalar>(&self, rows: Range<usize>, block: &mut Block<V>) -> Result<()> {
        let unfit = if self.matrix.fits_f32() {
            self.matrix.read_f32(rows.clone(), &mut block.single)?;
            self.place(&block.single, &mut block.positions)
        } else {
            self.matrix.read_f64(rows.clone(), &mut block.double)?;
            self.place(&block.double, &mut block.positions)
        };
        unfit.map_or(Ok(()), |at| {
            let (path, id) = (self.path.display(), self.ids.get(rows.start + at));
            Err(Error::Usage(format!(
                "{path}: row {id} has a value so much larger than the other rows' that distances \
                 to it overflow; if it stands for a missing value, remove the row"
            )))
        })
    }

    /// Gives the first row that does not fit; such a row's position is left at the origin.
    fn place<S: Scalar, V: Scalar>(&self, values: &[S], positions: &mut Vec<V>) -> Option<usize> {
        let (rows, width) = (values.chunks_exact(self.matrix.width()), self.space.width::<V>());
        positions.resize(rows.len() * width, V::default());
        let mut unfit = None;
        for (at, (row, position)) in rows.zip(positions.chunks_exact_mut(width)).enumerate() {
            if !self.space.place(row, position) {
                position.fill(V::default());
                unfit = unfit.or(Some(at));
            }
        }
        unfit
    }
}

type Locate<V> = Box<dyn Fn(&[V]) -> Vec<PartitionId> + Send + Sync>;

/// The partitioner that suits a type of position.
pub(super) trait Routed: Scalar {
    /// Gives the number of partitions, and the partition of each of some positions.
    fn router(sample: &[Self], width: usize, partitions: usize, seed: u64)
    -> (usize, Locate<Self>);
}

impl Routed for f64 {
    fn router(sample: &[f64], width: usize, partitions: usize, _: u64) -> (usize, Locate<f64>) {
        let grid = match width {
            4 => SplitGrid::fit::<4>(&mut sample.as_chunks().0.to_vec(), partitions),
            _ => SplitGrid::fit::<8>(&mut sample.as_chunks().0.to_vec(), partitions),
        };
        (
            grid.partitions(),
            Box::new(move |all| all.chunks(width).map(|it| grid.locate(it)).collect()),
        )
    }
}

impl Routed for f32 {
    fn router(sample: &[f32], width: usize, partitions: usize, seed: u64) -> (usize, Locate<f32>) {
        let rows: Vec<_> = sample.chunks(width).collect();
        let regions = Regions::fit(&rows, partitions, &mut random::stream(seed, "regions", 0));
        (regions.partitions(), Box::new(move |all| regions.locate(all)))
    }
}

enum Router<V> {
    Fitted(Locate<V>),
    Plain(PlainGrid),
}

pub(super) struct Scatter<V> {
    positions: Positions,
    router: Router<V>,
    partitions: usize,
}

impl<V: Routed> Scatter<V> {
    /// Also gives how many of the sampled rows fall in each partition.
    pub fn fit(
        positions: Positions,
        sample: Sample,
        grid: Option<(usize, usize)>,
        seed: u64,
    ) -> Result<(Self, Vec<u64>)> {
        let mut block = Block { double: sample.values, ..Block::default() };
        positions.place(&block.double, &mut block.positions);
        let (partitions, router) = match grid {
            Some((columns, rows)) => {
                let bounds = bounding_box(&positions)?;
                (columns * rows, Router::Plain(PlainGrid { columns, rows, bounds }))
            }
            None => {
                let width = positions.space.width::<V>();
                let (partitions, locate) =
                    V::router(&block.positions, width, sample.partitions, seed);
                (partitions, Router::Fitted(locate))
            }
        };
        let scatter = Self { positions, router, partitions };
        let mut weights = vec![0; partitions];
        scatter.locate(&block).iter().for_each(|partition| weights[partition.index()] += 1);
        // The cells of a plain grid are dealt out evenly by number, as its user expects.
        Ok((scatter, if grid.is_some() { vec![1; partitions] } else { weights }))
    }

    fn locate(&self, block: &Block<V>) -> Vec<PartitionId> {
        match &self.router {
            Router::Fitted(locate) => locate(&block.positions),
            Router::Plain(grid) if block.double.is_empty() => {
                block.single.as_chunks().0.iter().map(|it| grid.locate(it.map(f64::from))).collect()
            }
            Router::Plain(grid) => {
                block.double.as_chunks().0.iter().map(|&it| grid.locate(it)).collect()
            }
        }
    }

    fn send(
        &self,
        rows: Range<usize>,
        block: &mut Block<V>,
        feeder: &Feeder,
        sizes: &[AtomicU32],
    ) -> Result<()> {
        self.positions.read(rows.clone(), block)?;
        let (homes, width) = (self.locate(block), self.positions.space.width::<V>());
        let mut counts = vec![0; self.partitions];
        homes.iter().for_each(|home| counts[home.index()] += 1);
        let room = |&count: &usize| (Vec::with_capacity(count), Vec::with_capacity(count * width));
        let mut parts: Vec<(Vec<Row>, Vec<V>)> = counts.iter().map(room).collect();
        for ((row, home), position) in
            rows.clone().zip(homes).zip(block.positions.chunks_exact(width))
        {
            let part = &mut parts[home.index()];
            part.0.push(Row::at(row));
            part.1.extend_from_slice(position);
        }
        let parts = (0..).map(PartitionId).zip(parts).filter(|(_, part)| !part.0.is_empty());
        let payloads = parts.flat_map(|(to, (rows, positions))| {
            sizes[to.index()].fetch_add(rows.len() as u32, Relaxed);
            [(to, ROWS, payload(rows)), (to, POSITIONS, payload(positions))]
        });
        feeder.send(rows.start as u64, payloads)?;
        progress::advance(rows.len());
        Ok(())
    }
}

impl<V: Routed> Source for Scatter<V> {
    fn feed(&self, feeder: &Feeder) -> Result<Vec<u32>> {
        progress::stage("partitioning", Some(self.positions.rows()));
        let sizes: Vec<AtomicU32> = (0..self.partitions).map(|_| AtomicU32::new(0)).collect();
        let blocks: Vec<_> = self.positions.blocks().collect();
        let send = |block: &mut Block<V>, rows| self.send(rows, block, feeder, &sizes).err();
        match blocks.into_par_iter().map_init(Block::default, send).find_map_first(|error| error) {
            Some(error) => Err(error),
            None => Ok(sizes.into_iter().map(AtomicU32::into_inner).collect()),
        }
    }
}

fn bounding_box(positions: &Positions) -> Result<Bounds<2>> {
    let (mut corners, mut places) = (Vec::new(), Vec::new());
    let around = |points: &[[f64; 2]]| Bounds::around(points.iter().map(|&point| (point, Row(0))));
    for rows in positions.blocks() {
        positions.matrix.read_f64(rows, &mut places)?;
        let bounds = around(places.as_chunks().0);
        corners.extend([bounds.low, bounds.high]);
    }
    Ok(around(&corners))
}
