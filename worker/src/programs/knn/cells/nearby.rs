//! Finding the cells, of any partition, whose centroids are nearest to a cell or to a node.

use bytemuck::{Pod, Zeroable};
use kith_common::ids::{Local, PartitionId};
use kith_common::kernel::pair;
use kith_common::kernel::tile::{self, Panel, Product, Queries, STRIP, Slack};
use kith_common::partition::kmeans;
use kith_common::program::Step;
use kith_common::space::median;

use super::atlas::{Atlas, Known};
use super::scan::Scanner;

const MOST_STRETCH: f32 = 2.5;
/// A node is *remote* if its squared distance from its centroid is so many times the usual, and it is
/// among the farthest one in so many.
const REMOTE: f64 = 1.6;
const RAREST: usize = 24;
/// The cells that are looked at for a remote node.
const OWN_CANDIDATES: usize = 20;

/// A cell near one of this partition's.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Nearby {
    pub partition: PartitionId,
    pub cell: u32,
    /// The least gap to it of any node in the cell that it is near.
    pub gap: f32,
    /// What gaps to it are multiplied by: how much tighter it is than that cell.
    pub stretch: f32,
}

/// A node that is still to visit a cell.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Trip {
    pub node: Local,
    pub partition: PartitionId,
    pub cell: u32,
}

/// A trip to a cell that is not near the node's own, with the node's gap to it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Detour {
    pub trip: Trip,
    pub gap: f32,
}

fn own_cells<'a>(all: &'a [Known], step: &Step) -> &'a [Known] {
    &all[all.partition_point(|it| it.partition < step.partition)..]
}

/// For each of this partition's cells, the same number of others, up to `most`.
pub(super) fn of_cells(
    scanner: &Scanner,
    all: &[Known],
    most: usize,
    atlas: &Atlas,
) -> Vec<Nearby> {
    let own: Vec<_> = (0..scanner.cells()).map(|cell| (atlas.own_centroid(cell), cell)).collect();
    nearest(&own, all, most, atlas).concat()
}

/// The cells near a remote node are often not those near its cell, which `nearby` lists. Such nodes
/// are few, but would lack most of their neighbours.
pub(super) fn detours(
    scanner: &Scanner,
    all: &[Known],
    nearby: &[Nearby],
    radii: &[f32],
    atlas: &Atlas,
) -> Vec<Detour> {
    let each = nearby.len() / scanner.cells().max(1);
    if each + 1 >= all.len() {
        return Vec::new();
    }
    let usuals: Vec<f64> = own_cells(all, atlas.step)[..scanner.cells()]
        .iter()
        .map(|it| f64::from(it.spread).powi(2))
        .collect();
    let (overall, mut remote) = (median(usuals.iter().copied()), Vec::new());
    for (cell, usual) in usuals.into_iter().enumerate() {
        let ratio = |&node: &Local| {
            (atlas.remoteness(node, atlas.own_centroid(cell)) / usual.min(overall), node, cell)
        };
        remote.extend(scanner.seating.askers_in(cell).iter().map(ratio).filter(|it| it.0 > REMOTE));
    }
    remote.sort_by(|a, b| b.0.total_cmp(&a.0));
    remote.truncate(atlas.step.size().div_ceil(RAREST));

    let rows: Vec<_> = remote.iter().map(|&(_, node, cell)| (atlas.node(node), cell)).collect();
    let mut detours = Vec::new();
    for ((_, node, home), others) in
        remote.into_iter().zip(nearest(&rows, all, OWN_CANDIDATES, atlas))
    {
        let (known, centre) = (&nearby[home * each..][..each], atlas.own_centroid(home));
        for Nearby { partition, cell, stretch, .. } in others {
            if known.binary_search_by_key(&(partition, cell), |it| (it.partition, it.cell)).is_err()
            {
                let other = atlas.centroid(partition, cell);
                let excess = stretch
                    * (atlas.remoteness(node, other) - atlas.remoteness(node, centre)) as f32;
                let gap =
                    excess / (2.0 * pair::squared(centre, other).sqrt() * radii[node.index()]);
                detours.push(Detour { trip: Trip { node, partition, cell }, gap });
            }
        }
    }
    detours
}

/// For each of some positions in this partition's cells, the nearest cells other than its own, in
/// the order of `all`.
fn nearest(
    rows: &[(&[f32], usize)],
    all: &[Known],
    most: usize,
    atlas: &Atlas,
) -> Vec<Vec<Nearby>> {
    let (wanted, positions) =
        (most.min(all.len() - 1), Vec::from_iter(rows.iter().map(|row| row.0)));
    if rows.is_empty() || wanted == 0 {
        return Vec::new();
    }
    let centre = kmeans::middle(&positions, 9);
    let panel = Panel::new(positions.into_iter(), &centre, Product::Squared);
    // Candidates are cut back to the wanted number as they pile up.
    let mut found: Vec<Vec<(f32, u32)>> = vec![Vec::new(); rows.len()];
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
            queries.push(atlas.centroid(other.partition, other.cell), &centre);
        }
        panel.multiply(&queries, Slack::None, &mut tile);
        for ((index, other), distances) in (first..).zip(strip).zip(tile.chunks(panel.stride())) {
            tile::within(distances, f32::NEG_INFINITY, &limits, &mut hits);
            let is_own = |row: usize| {
                (other.partition, other.cell as usize) == (atlas.step.partition, rows[row].1)
            };
            for row in hits.iter().map(|&row| row as usize).filter(|&row| !is_own(row)) {
                found[row].push((distances[row], index));
                if found[row].len() == 3 * wanted {
                    limits[row] = cut(&mut found[row]);
                }
            }
        }
    }
    for found in &mut found {
        cut(found);
        found.sort_unstable_by_key(|(_, index)| *index);
    }
    let own = own_cells(all, atlas.step);
    let describe = |(found, (_, home)): (&Vec<(f32, u32)>, &(_, usize))| {
        let near = |&Known { partition, cell, spread }| {
            let stretch = if spread < own[*home].spread {
                (own[*home].spread / spread).min(MOST_STRETCH)
            } else {
                1.0
            };
            Nearby { partition, cell, gap: 0.0, stretch }
        };
        found.iter().map(|(_, index)| near(&all[*index as usize])).collect()
    };
    found.iter().zip(rows).map(describe).collect()
}
