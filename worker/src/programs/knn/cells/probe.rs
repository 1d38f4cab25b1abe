//! Choosing the other cells that each node is compared with.
//!
//! A node's *gap* to a cell is its distance to the plane halfway between that cell's centroid and
//! its own. The unit is the usual distance to a k-th neighbour within its own cell, and is shorter
//! towards a tighter cell. Probing every cell within one gap for all nodes takes about half the
//! comparisons of a fixed number of cells for each, at the same recall: a node deep in its cell
//! needs none, and one in a corner many.

use kith_common::graph::SuccessorGraph;
use kith_common::ids::Local;
use kith_common::kernel::tile::{self, Panel, Product, Queries, STRIP, Slack};
use kith_common::program::{Result, Step};
use kith_common::space::median;
use kith_common::wire;
use serde::{Deserialize, Serialize};

use super::super::guests::{self, Member};
use super::atlas::Atlas;
use super::nearby::{self, Detour, Nearby, Trip};
use super::scan::{Ends, Scanner};
use super::{CALLS, Call, VISITS};

/// The nearest cells that a cell's nodes may probe.
const CANDIDATES: usize = 704;
/// A node whose own k-th neighbour is this many times farther than usual has a longer unit.
const LONELY: f32 = 1.5;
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
        atlas: &Atlas,
    ) -> Result<Vec<u64>> {
        let step = atlas.step;
        let radius = |local: Local| match lists.worst(local) {
            worst if worst.is_vacant() => f32::MAX,
            worst => atlas.remoteness(local, atlas.node(step.layout.locate(worst.node()).1)).sqrt()
                as f32,
        };
        self.radii = vec![0.0; step.size()];
        for nodes in (0..scanner.cells()).map(|cell| scanner.seating.askers_in(cell)) {
            nodes.iter().for_each(|&node| self.radii[node.index()] = radius(node));
            let own = nodes.iter().map(|node| f64::from(self.radii[node.index()]));
            let usual = (median(own.filter(|&it| it > 0.0)) as f32).max(f32::MIN_POSITIVE);
            nodes.iter().for_each(|node| {
                self.radii[node.index()] = usual.max(self.radii[node.index()] / LONELY)
            });
        }
        let all = atlas.cells()?;
        self.nearby = nearby::of_cells(scanner, &all, CANDIDATES, atlas);
        self.detours = nearby::detours(scanner, &all, &self.nearby, &self.radii, atlas);

        let (mut counts, mut seen) = (vec![0; BINS], 0);
        let each = (self.nearby.len() / scanner.cells().max(1)).max(1);
        let (mut hits, no_limits) = (Vec::new(), [f32::NEG_INFINITY; CANDIDATES]);
        for (cell, nearby) in self.nearby.chunks_mut(each).enumerate() {
            step.proceed()?;
            let nodes = (atlas.own_centroid(cell), scanner.seating.askers_in(cell));
            let mut least = [f32::INFINITY; CANDIDATES];
            each_gap(nodes, nearby, atlas, |node, distances| {
                let radius = self.radii[node.index()];
                let unit = radius.recip();
                for (least, gap) in least.iter_mut().zip(distances.iter().map(|it| it * unit)) {
                    *least = if gap < *least { gap } else { *least };
                }
                seen += 1;
                if seen % THINNING == 1 {
                    tile::within(distances, radius, &no_limits[..distances.len()], &mut hits);
                    for &hit in &hits {
                        let bin = (distances[hit as usize] * unit * BINS as f32) as usize;
                        counts[bin.min(BINS - 1)] += THINNING as u64;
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
        atlas: &Atlas<'_, 'a>,
    ) -> Result<Vec<u32>> {
        let step = atlas.step;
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
            let nodes = (atlas.own_centroid(cell), scanner.seating.askers_in(cell));
            each_gap(nodes, &reached, atlas, |node, distances| {
                let radius = self.radii[node.index()];
                tile::within(distances, high * radius, &no_limits[..distances.len()], &mut hits);
                for &hit in hits
                    .iter()
                    .filter(|&&hit| band.0 == 0 || distances[hit as usize] > low * radius)
                {
                    let Nearby { partition, cell, .. } = reached[hit as usize];
                    send(Trip { node, partition, cell });
                }
            });
        }
        for (cell, callers) in callers.into_iter().enumerate() {
            step.proceed()?;
            let callers: Vec<_> = callers.into_iter().map(|node| Member::own(step, node)).collect();
            scanner.scan(cell, &callers, &mut Ends::Together(lists));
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

/// Calls `visit` for some nodes of the cell about `centre` with their distances to its borders with
/// `nearby`, padded with NaN.
fn each_gap(
    (centre, nodes): (&[f32], &[Local]),
    nearby: &[Nearby],
    atlas: &Atlas,
    mut visit: impl FnMut(Local, &[f32]),
) {
    if nearby.is_empty() || nodes.is_empty() {
        return;
    }

    let others = nearby.iter().map(|other| atlas.centroid(other.partition, other.cell));
    let panel =
        Panel::new(others, centre, Product::Border).stretched(nearby.iter().map(|it| it.stretch));
    let (mut queries, mut tile) = (Queries::default(), Vec::new());

    for strip in nodes.chunks(STRIP) {
        queries.clear();
        for &node in strip {
            queries.push(atlas.node(node), centre);
        }
        panel.multiply(&queries, Slack::None, &mut tile);
        strip.iter().zip(tile.chunks(panel.stride())).for_each(|(&node, row)| visit(node, row));
    }
}
