//! Choosing the other cells that each node is compared with.
//!
//! A node's *gap* to a cell is its distance to the plane halfway between that cell's centroid and
//! its own, in units of the distance to its k-th neighbour at home. Probing every cell within one
//! gap for all nodes takes about half the comparisons of a fixed number of cells for each, at the
//! same recall: a node deep in its cell needs none, and one in a corner many.

use kith_common::graph::SuccessorGraph;
use kith_common::ids::Local;
use kith_common::kernel::pair;
use kith_common::kernel::tile::{self, Panel, Product, Queries, STRIP, Slack};

use kith_common::program::{Result, Step};
use kith_common::wire;
use serde::{Deserialize, Serialize};

use super::super::guests::{self, Member};
use super::nearby::{self, Detour, Nearby, Trip, centroid};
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

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Prober {
    /// The unit of each node's gaps.
    #[serde(with = "wire::column")]
    radii: Vec<f32>,
    /// The same number for each cell.
    #[serde(with = "wire::column")]
    nearby: Vec<Nearby>,
    #[serde(with = "wire::column")]
    detours: Vec<Detour>,
    /// Sorted by node.
    #[serde(with = "wire::column")]
    trips: Vec<Trip>,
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
        let all = nearby::all_cells(cells, step);
        self.nearby = nearby::of_cells(scanner, &all, CANDIDATES, step);
        self.detours = nearby::detours(scanner, &all, &self.nearby, &self.radii, step);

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
        let mut send = |trip: Trip| match trip.partition == step.partition {
            true => callers[trip.cell as usize].push(trip.node),
            false => self.trips.push(trip),
        };
        self.detours.extract_if(.., |it| it.gap <= high).for_each(|it| send(it.trip));
        let (mut hits, no_limits) = (Vec::new(), [f32::NEG_INFINITY; CANDIDATES]);
        for (cell, nearby) in self.nearby.chunks(each).enumerate() {
            step.proceed()?;
            let reached: Vec<_> =
                nearby.iter().copied().filter(|other| other.gap <= high).collect();
            each_gap(scanner, cell, &reached, &self.radii, step, |node, gaps| {
                tile::within(gaps, high, &no_limits[..gaps.len()], &mut hits);
                for &hit in hits.iter().filter(|&&hit| band.0 == 0 || gaps[hit as usize] > low) {
                    let Nearby { partition, cell, .. } = reached[hit as usize];
                    send(Trip { node, partition, cell });
                }
            });
        }
        for (cell, callers) in callers.into_iter().enumerate() {
            step.proceed()?;
            let callers: Vec<_> = callers.into_iter().map(|node| Member::own(step, node)).collect();
            scanner.scan(cell, &callers, Ends::Together(lists));
        }
        self.trips.sort_by_key(|trip| trip.node);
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
