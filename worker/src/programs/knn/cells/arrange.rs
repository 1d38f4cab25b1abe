//! Putting a partition's nodes into cells.

use std::collections::BTreeMap;

use kith_common::partition::kmeans;
use kith_common::partition::regions::Regions;
use kith_common::random::Stream;

use super::super::roles::{Cast, Role};

/// Nodes are named by the order in which they arrived.
pub(super) struct Cell {
    /// Those that may be neighbours.
    pub hosts: Vec<u32>,
    pub outsiders: Vec<u32>,
}

/// Makes cells of about `size` hosts, and as a rule at least `least`. A node stays in the cell that
/// its seed names, unless that has grown too large or too small.
pub(super) fn cells(
    positions: &[&[f32]],
    cast: &Cast,
    (size, least): (usize, usize),
    stream: &mut Stream,
) -> Vec<Cell> {
    let rows = |nodes: &[u32]| nodes.iter().map(|&at| positions[at as usize]).collect::<Vec<_>>();
    let cell = |hosts: Vec<u32>| Cell { hosts, outsiders: Vec::new() };
    let nearest = |cells: &[Cell], nodes: &[u32]| {
        if nodes.is_empty() || cells.len() == 1 {
            return vec![0; nodes.len()];
        }
        let centroids = cells.iter().map(|cell| kmeans::centroid(&rows(&cell.hosts)));
        Regions::around(centroids.collect()).nearest(&rows(nodes))
    };
    let mut split = |hosts: Vec<u32>| -> Vec<Cell> {
        let groups = kmeans::group(&rows(&hosts), size, least, stream).into_iter();
        groups.map(|group| cell(group.iter().map(|&at| hosts[at as usize]).collect())).collect()
    };

    let (mut known, mut strays, mut outsiders) = (BTreeMap::<_, Vec<u32>>::new(), vec![], vec![]);
    for at in 0..positions.len() {
        match cast.cell(at) {
            Some(cell) => known.entry(cell).or_default().push(at as u32),
            None if cast.role(at) == Role::OUTSIDER => outsiders.push(at as u32),
            None => strays.push(at as u32),
        }
    }
    let (kept, small): (Vec<_>, Vec<_>) = known.into_values().partition(|it| it.len() >= least);
    strays.extend(small.concat());
    let mut cells: Vec<Cell> = kept.into_iter().map(cell).collect();
    if cells.is_empty() {
        cells = split(strays);
    } else {
        for (home, node) in nearest(&cells, &strays).into_iter().zip(strays) {
            cells[home].hosts.push(node);
        }
        let fit = |it: Cell| if it.hosts.len() > 2 * size { split(it.hosts) } else { vec![it] };
        cells = cells.into_iter().flat_map(fit).collect();
    }
    if cells.is_empty() && !outsiders.is_empty() {
        cells.push(cell(Vec::new()));
    }
    for (home, node) in nearest(&cells, &outsiders).into_iter().zip(outsiders) {
        cells[home].outsiders.push(node);
    }
    cells
}
