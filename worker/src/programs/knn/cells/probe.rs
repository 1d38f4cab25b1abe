//! Choosing the other cells that each node is compared with.
//!
//! A node's *gap* to a cell is its distance to the plane halfway between that cell's centroid and
//! its own, in units of the distance to its k-th neighbour at home. Probing every cell within one
//! gap for all nodes takes about half the comparisons of a fixed number of cells for each, at the
//! same recall: a node deep in its cell needs none, and one in a corner many.

use bytemuck::{Pod, Zeroable};
use kith_common::graph::SuccessorGraph;
use kith_common::ids::{Local, PartitionId};
use kith_common::kernel::pair;
use kith_common::kernel::tile::{self, Panel, Product, Queries, STRIP, Slack};
use kith_common::partition::kmeans;
use kith_common::program::{Result, Step};
use kith_common::wire;
use serde::{Deserialize, Serialize};

use super::super::guests::{self, Member};
use super::scan::{Ends, Scanner};
use super::{CALLS, Call, VISITS};

/// The nearest cells that a cell's nodes may probe.
const CANDIDATES: usize = 448;
/// Gaps are counted in this many bins, of equal width from 0 to 1. No true neighbour lies beyond a
/// gap of 1 if cells are convex.
pub(super) const BINS: usize = 256;
/// The survey counts the gaps of one node in this many.
const THINNING: usize = 8;

/// The bins from the first up to, and without, the second. Bin 0 takes in negative gaps.
pub(super) type Band = (u32, u32);

/// A cell near one of this partition's.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Nearby {
    partition: PartitionId,
    cell: u32,
    /// The least gap to it of any node in the cell that it is near.
    gap: f32,
}

/// A node that is still to visit another partition's cell.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Trip {
    node: Local,
    partition: PartitionId,
    cell: u32,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Prober {
    /// The unit of each node's gaps.
    #[serde(with = "wire::column")]
    radii: Vec<f32>,
    /// The same number for each cell.
    #[serde(with = "wire::column")]
    nearby: Vec<Nearby>,
    /// Sorted by node.
    #[serde(with = "wire::column")]
    trips: Vec<Trip>,
}

fn centroid<'a>(step: &Step<'a>, partition: PartitionId, cell: u32) -> &'a [f32] {
    step.borrowed(partition).position(Local(step.layout.span(partition).len() as u32 + cell))
}

impl Prober {
    /// Finds the cells near each cell, and estimates how many probes fall in each bin.
    pub fn survey(
        &mut self,
        scanner: &Scanner,
        lists: &SuccessorGraph<f32>,
        cells: &[u32],
        step: &Step,
    ) -> Result<Vec<u64>> {
        let radius = |local: Local| match lists.worst(local) {
            worst if worst.is_vacant() => f32::MAX,
            worst => {
                let other = step.nodes.position(step.layout.locate(worst.node()).1);
                pair::squared(step.nodes.position(local), other).sqrt().max(f32::MIN_POSITIVE)
            }
        };
        self.radii = vec![0.0; step.size()];
        scanner.seating.askers.iter().for_each(|&node| self.radii[node.index()] = radius(node));
        self.nearby = nearest_cells(scanner, cells, step);

        let (mut counts, mut seen) = (vec![0; BINS], 0);
        let each = (self.nearby.len() / scanner.cells().max(1)).max(1);
        let (mut hits, no_limits) = (Vec::new(), [f32::NEG_INFINITY; CANDIDATES]);
        for (cell, nearby) in self.nearby.chunks_mut(each).enumerate() {
            step.proceed()?;
            let mut least = [f32::INFINITY; CANDIDATES];
            each_gap(scanner, cell, nearby, &self.radii, step, |_, gaps| {
                for (least, &gap) in least.iter_mut().zip(gaps) {
                    *least = if gap < *least { gap } else { *least };
                }
                seen += 1;
                if seen % THINNING == 1 {
                    tile::within(gaps, 1.0, &no_limits[..gaps.len()], &mut hits);
                    for &hit in &hits {
                        let bin = ((gaps[hit as usize] * BINS as f32) as usize).min(BINS - 1);
                        counts[bin] += THINNING as u64;
                    }
                }
            });
            nearby.iter_mut().zip(least).for_each(|(nearby, least)| nearby.gap = least);
        }
        Ok(counts)
    }

    /// Makes the probes of a band within this partition, and notes those beyond it. Counts the nodes
    /// that are to visit each partition.
    pub fn probe<'a>(
        &mut self,
        band: Band,
        scanner: &mut Scanner<'a, '_>,
        lists: &mut SuccessorGraph<f32>,
        step: &Step<'a>,
    ) -> Result<Vec<u32>> {
        let edge = |bin: u32| if bin == 0 { f32::NEG_INFINITY } else { bin as f32 / BINS as f32 };
        let (low, high) = (edge(band.0), edge(band.1));
        let each = (self.nearby.len() / scanner.cells().max(1)).max(1);
        let mut callers = vec![Vec::new(); scanner.cells()];
        let (mut hits, no_limits) = (Vec::new(), [f32::NEG_INFINITY; CANDIDATES]);
        for (cell, nearby) in self.nearby.chunks(each).enumerate() {
            step.proceed()?;
            let reached: Vec<_> =
                nearby.iter().copied().filter(|other| other.gap <= high).collect();
            each_gap(scanner, cell, &reached, &self.radii, step, |node, gaps| {
                tile::within(gaps, high, &no_limits[..gaps.len()], &mut hits);
                for &hit in hits.iter().filter(|&&hit| band.0 == 0 || gaps[hit as usize] > low) {
                    let Nearby { partition, cell, .. } = reached[hit as usize];
                    if partition == step.partition {
                        callers[cell as usize].push(node);
                    } else {
                        self.trips.push(Trip { node, partition, cell });
                    }
                }
            });
        }
        for (cell, callers) in callers.into_iter().enumerate() {
            step.proceed()?;
            let callers: Vec<_> = callers.into_iter().map(|node| Member::own(step, node)).collect();
            scanner.scan(cell, &callers, Ends::Together(lists));
        }
        let mut guests = vec![(0, None); step.layout.partition_count()];
        for trip in &self.trips {
            let (count, last) = &mut guests[trip.partition.index()];
            *count += u32::from(last.replace(trip.node) != Some(trip.node));
        }
        self.trips.shrink_to_fit();
        Ok(guests.into_iter().map(|(count, _)| count).collect())
    }

    /// Sends a share of the nodes on their trips. A node makes all of its trips in one wave, so it
    /// travels to a worker once; waves keep small what a worker holds of others at one time.
    pub fn send(
        &mut self,
        (wave, waves): (u32, u32),
        lists: &SuccessorGraph<f32>,
        step: &mut Step,
    ) -> Result<()> {
        if wave >= waves {
            self.trips = Vec::new();
            return Ok(());
        }
        let first = Local::at(step.size() * (waves - 1 - wave) as usize / waves as usize);
        let mut parties: Vec<Vec<Local>> = step.by_partition();
        let mut calls = step.by_partition();
        for trip in self.trips.drain(self.trips.partition_point(|trip| trip.node < first)..) {
            let party = &mut parties[trip.partition.index()];
            if party.last() != Some(&trip.node) {
                party.push(trip.node);
            }
            calls[trip.partition.index()]
                .push(Call { cell: trip.cell, guest: party.len() as u32 - 1 });
        }
        for (host, party) in step.layout.partitions().zip(parties) {
            guests::visit(step, VISITS, host, lists, party)?;
        }
        step.scatter(CALLS, calls)
    }
}

/// For each of this partition's cells, the others whose centroids are nearest.
fn nearest_cells(scanner: &Scanner, cells: &[u32], step: &Step) -> Vec<Nearby> {
    let all: Vec<Nearby> = (step.layout.partitions().zip(cells))
        .flat_map(|(partition, &cells)| {
            (0..cells).map(move |cell| Nearby { partition, cell, gap: 0.0 })
        })
        .collect();
    let wanted = CANDIDATES.min(all.len() - 1);
    let own: Vec<&[f32]> = (0..scanner.cells()).map(|cell| scanner.centroid(cell)).collect();
    if own.is_empty() || wanted == 0 {
        return Vec::new();
    }
    let centre = kmeans::middle(&own, 9);
    let panel = Panel::new(own.iter().copied(), &centre, Product::Squared);
    // For each own cell, candidates by distance, cut back to the wanted number as they pile up.
    let mut found: Vec<Vec<(f32, u32)>> = vec![Vec::new(); own.len()];
    let mut limits = vec![f32::INFINITY; panel.stride()];
    let cut = |found: &mut Vec<(f32, u32)>| {
        let limit = found.select_nth_unstable_by(wanted - 1, |a, b| a.0.total_cmp(&b.0)).1.0;
        found.truncate(wanted);
        limit
    };
    let (mut queries, mut tile, mut hits) = (Queries::default(), Vec::new(), Vec::new());
    for (first, strip) in (0..).step_by(STRIP).zip(all.chunks(STRIP)) {
        queries.clear();
        for other in strip {
            queries.push(centroid(step, other.partition, other.cell), &centre);
        }
        panel.multiply(&queries, Slack::None, &mut tile);
        for ((index, other), distances) in (first..).zip(strip).zip(tile.chunks(panel.stride())) {
            tile::within(distances, f32::NEG_INFINITY, &limits, &mut hits);
            let itself = |&cell: &u32| (other.partition, other.cell) == (step.partition, cell);
            for cell in hits.iter().filter(|cell| !itself(cell)).map(|&cell| cell as usize) {
                found[cell].push((distances[cell], index));
                if found[cell].len() == 3 * wanted {
                    limits[cell] = cut(&mut found[cell]);
                }
            }
        }
    }
    found.iter_mut().for_each(|found| _ = cut(found));
    found.iter().flatten().map(|(_, index)| all[*index as usize]).collect()
}

/// Calls `visit` for each asker of a cell with its gaps to `nearby`, padded with NaN.
fn each_gap(
    scanner: &Scanner,
    cell: usize,
    nearby: &[Nearby],
    radii: &[f32],
    step: &Step,
    mut visit: impl FnMut(Local, &[f32]),
) {
    let nodes = scanner.seating.askers_in(cell);
    if nearby.is_empty() || nodes.is_empty() {
        return;
    }
    let centre = scanner.centroid(cell);
    let others = nearby.iter().map(|other| centroid(step, other.partition, other.cell));
    let panel = Panel::new(others, centre, Product::Border);
    let (mut queries, mut tile) = (Queries::default(), Vec::new());

    for strip in nodes.chunks(STRIP) {
        queries.clear();
        for &node in strip {
            queries.push(step.nodes.position(node), centre);
        }
        panel.multiply(&queries, Slack::None, &mut tile);
        for (&node, gaps) in strip.iter().zip(tile.chunks_mut(panel.stride())) {
            let unit = radii[node.index()].recip();
            gaps.iter_mut().for_each(|gap| *gap *= unit);
            visit(node, gaps);
        }
    }
}
