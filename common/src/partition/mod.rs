//! Partitioners. They see a sample of the data and a seed, never the number of workers.

pub mod grid;
pub mod kmeans;
pub mod regions;

/// How many partitions to aim for: enough to balance many workers, none smaller than `least` rows,
/// and none so large that it leaves the cache or is slow to move.
pub fn count(rows: usize, bytes: usize, least: usize) -> usize {
    const BALANCED: usize = 64;
    const LARGEST: usize = 32_768;
    const LARGEST_BYTES: usize = 4 << 20;
    const MOST: usize = 4096;
    (rows / least)
        .clamp(1, BALANCED)
        .max(rows / LARGEST)
        .max((bytes / LARGEST_BYTES).min(rows / 256))
        .min(MOST)
}
