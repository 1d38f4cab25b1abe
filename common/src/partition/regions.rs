//! Partitions for vectors: the regions around k-means centroids.

use super::kmeans;
use crate::kernel::pair;
use crate::kernel::tile::{self, Panel, Product, Queries, STRIP, Slack};
use crate::random::Stream;

/// Sends each vector to its nearest centroid. Consecutive partitions lie close together, so a
/// worker that holds a run of them keeps most of its messages to itself.
pub struct Regions {
    centroids: Vec<Vec<f32>>,
    centre: Vec<f32>,
    panel: Panel,
}

impl Regions {
    /// Makes about `partitions` regions from a sample, which must not be empty.
    pub fn fit(sample: &[&[f32]], partitions: usize, stream: &mut Stream) -> Self {
        // Groups come out at up to twice the size asked for, so two would stay one.
        let size = sample.len().div_ceil(if partitions == 2 { 3 } else { partitions });
        let mut centroids: Vec<Vec<f32>> = kmeans::group(sample, size, size.div_ceil(4), stream)
            .iter()
            .map(|group| group.iter().map(|&i| sample[i as usize]).collect::<Vec<_>>())
            .map(|rows| kmeans::centroid(&rows))
            .collect();
        put_in_order(&mut centroids);
        centroids.dedup();
        Self::around(centroids)
    }

    /// There must be at least one centroid.
    pub fn around(centroids: Vec<Vec<f32>>) -> Self {
        let centre = kmeans::middle(&centroids.iter().map(Vec::as_slice).collect::<Vec<_>>(), 15);
        let panel = Panel::new(centroids.iter().map(Vec::as_slice), &centre, Product::Squared);
        Self { centroids, centre, panel }
    }

    pub fn centroids(&self) -> &[Vec<f32>] {
        &self.centroids
    }

    pub fn partitions(&self) -> usize {
        self.centroids.len()
    }

    /// The number of each position's nearest centroid.
    pub fn nearest(&self, positions: &[&[f32]]) -> Vec<usize> {
        let (mut queries, mut tile, mut hits) = (Queries::default(), Vec::new(), Vec::new());
        let no_limits = vec![f32::NEG_INFINITY; self.panel.stride()];
        let mut found = Vec::with_capacity(positions.len());
        for strip in positions.chunks(STRIP) {
            queries.clear();
            for row in strip.iter() {
                queries.push(row, &self.centre);
            }
            self.panel.multiply(&queries, Slack::Likely, &mut tile);
            for (row, bounds) in strip.iter().zip(tile.chunks(self.panel.stride())) {
                // Codes cannot tell apart centroids that huddle far from the centre.
                let exact = |region: usize| (pair::squared(row, &self.centroids[region]), region);
                let guess = exact(tile::least(bounds));
                tile::within(bounds, guess.0, &no_limits, &mut hits);
                let rivals = hits.iter().map(|&hit| hit as usize).filter(|&hit| hit != guess.1);
                let best = rivals.map(exact).fold(guess, |a, b| if b < a { b } else { a });
                found.push(best.1);
            }
        }
        found
    }
}

/// Halves the centroids again and again along their longest direction.
fn put_in_order(centroids: &mut [Vec<f32>]) {
    if centroids.len() > 2 {
        let rows: Vec<&[f32]> = centroids.iter().map(Vec::as_slice).collect();
        let order = kmeans::by_projection(&rows, (0..rows.len() as u32).collect());
        let sorted: Vec<_> = order.iter().map(|&i| centroids[i as usize].clone()).collect();
        centroids.clone_from_slice(&sorted);
        let (first, second) = centroids.split_at_mut(sorted.len() / 2);
        put_in_order(first);
        put_in_order(second);
    }
}
