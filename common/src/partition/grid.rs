//! Grids over places, or over points of a few dimensions.

use crate::ids::{PartitionId, Row};
use crate::kdtree::Bounds;

/// A grid whose cells are halved along their longest side until each holds an equal share.
/// Consecutive partitions lie close together, and copies of one point share a partition.
pub struct SplitGrid {
    cells: Vec<Cell>,
    partitions: usize,
}

enum Cell {
    Whole(PartitionId),
    /// The cell for values below `at` comes next in the list.
    Split {
        axis: usize,
        at: f64,
        above: usize,
    },
}

impl SplitGrid {
    pub fn fit<const D: usize>(sample: &mut [[f64; D]], partitions: usize) -> Self {
        let mut grid = Self { cells: Vec::new(), partitions: 0 };
        grid.split(sample, partitions);
        grid
    }

    fn split<const D: usize>(&mut self, sample: &mut [[f64; D]], shares: usize) {
        let bounds = Bounds::around(sample.iter().map(|&point| (point, Row(0))));
        let axis = bounds.widest_axis();
        if shares == 1 || bounds.low[axis] >= bounds.high[axis] {
            self.cells.push(Cell::Whole(PartitionId::at(self.partitions)));
            self.partitions += 1;
            return;
        }
        sample.sort_unstable_by(|a, b| a[axis].total_cmp(&b[axis]));
        let wanted = sample[sample.len() * (shares / 2) / shares][axis];
        let cut = match sample.partition_point(|point| point[axis] < wanted) {
            0 => sample.partition_point(|point| point[axis] <= wanted),
            cut => cut,
        };
        let (at, own) = (sample[cut][axis], self.cells.len());
        let lower_shares = ((shares * cut + sample.len() / 2) / sample.len()).clamp(1, shares - 1);
        let (lower, upper) = sample.split_at_mut(cut);
        self.cells.push(Cell::Split { axis, at, above: 0 });
        self.split(lower, lower_shares);
        self.cells[own] = Cell::Split { axis, at, above: self.cells.len() };
        self.split(upper, shares - lower_shares);
    }

    pub fn partitions(&self) -> usize {
        self.partitions
    }

    #[inline]
    pub fn locate(&self, point: &[f64]) -> PartitionId {
        let mut cell = 0;
        loop {
            match self.cells[cell] {
                Cell::Whole(partition) => return partition,
                Cell::Split { axis, at, above } => {
                    cell = std::hint::select_unpredictable(point[axis] < at, cell + 1, above);
                }
            }
        }
    }
}

/// Equal cells over a bounding box of `[latitude, longitude]`, numbered row by row.
pub struct PlainGrid {
    pub columns: usize,
    pub rows: usize,
    pub bounds: Bounds<2>,
}

impl PlainGrid {
    pub fn locate(&self, place: [f64; 2]) -> PartitionId {
        let band = |axis: usize, bands: usize| {
            let (low, high) = (self.bounds.low[axis], self.bounds.high[axis]);
            // A box of no width gives NaN, which casts to band 0.
            (((place[axis] - low) / (high - low) * bands as f64) as usize).min(bands - 1)
        };
        PartitionId::at(band(0, self.rows) * self.columns + band(1, self.columns))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::RngExt;

    #[test]
    fn a_split_grid_balances_skewed_points() {
        let mut stream = crate::random::stream(0, "test", 0);
        let mut points: Vec<[f64; 2]> =
            (0..7000).map(|_| [stream.random::<f64>().powi(8), stream.random()]).collect();
        let grid = SplitGrid::fit(&mut points, 7);
        let mut sizes = [0; 7];
        points.iter().for_each(|point| sizes[grid.locate(point).index()] += 1);
        assert_eq!(sizes, [1000; 7]);
    }

    #[test]
    fn copies_of_one_point_are_not_split() {
        assert_eq!(SplitGrid::fit(&mut [[1.0, 2.0]; 50], 8).partitions(), 1);
        assert_eq!(SplitGrid::fit::<2>(&mut [], 8).partitions(), 1);
    }

    #[test]
    fn a_plain_grid_takes_in_its_far_edges() {
        let bounds = Bounds { low: [0.0, 10.0], high: [3.0, 12.0], first_row: Row(0) };
        let grid = PlainGrid { columns: 2, rows: 3, bounds };
        let cells = [[0.0, 10.0], [0.5, 11.5], [1.5, 10.0], [3.0, 12.0]].map(|p| grid.locate(p).0);
        assert_eq!(cells, [0, 1, 2, 5]);
    }
}
