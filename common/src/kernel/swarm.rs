//! The nearest points to each of sixteen queries at once, kept in order without a branch.
//!
//! A *mark* is a squared distance as the bits of an f32, with a point's tag in place of the lowest
//! bits. Marks compare as integers, so a list takes one in through a chain of minima and maxima.

use super::dispatch;

pub const LANES: usize = 16;
/// Tags are below this.
pub const TAGS: u32 = 1 << 10;

/// One coordinate of each query.
pub type Axis = [f32; LANES];
/// One place in each query's list.
pub type Marks = [u32; LANES];

dispatch! {
    /// Takes in points that lie end to end, and are tagged from `tag` on.
    pub fn rank(queries: &[Axis], points: &[f32], tag: u32, lists: &mut [Marks]);
    /// Whether a box, given as the low and the high end of each axis, is within any query's mark.
    pub fn reaches(queries: &[Axis], ends: &[[f32; 2]], marks: &Marks) -> bool;
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::super::portable;
    use super::*;

    #[test]
    fn lists_hold_the_nearest_as_the_twin_finds_them() {
        let mut random = crate::random::stream(1, "test", 0);
        for axes in 1..=8 {
            let queries: Vec<Axis> = (0..axes).map(|_| random.random()).collect();
            let points: Vec<f32> = (0..90 * axes).map(|_| random.random()).collect();
            let (mut lists, mut twin) = ([[u32::MAX; LANES]; 7], [[u32::MAX; LANES]; 7]);
            rank(&queries, &points, 0, &mut lists);
            portable::rank(&queries, &points, 0, &mut twin);
            assert_eq!(lists, twin);
            let squared =
                |point: &[f32]| point.iter().zip(&queries).map(|(p, q)| (p - q[5]).powi(2)).sum();
            let mut truth: Vec<f32> = points.chunks(axes).map(squared).collect();
            truth.sort_by(f32::total_cmp);
            assert_eq!(lists[6][5] / TAGS, truth[6].to_bits() / TAGS);
            for point in points.chunks(axes) {
                let ends: Vec<_> = point.iter().map(|&low| [2.0 * low, 2.0 * low + 0.1]).collect();
                assert_eq!(
                    reaches(&queries, &ends, &lists[0]),
                    portable::reaches(&queries, &ends, &lists[0])
                );
            }
        }
    }
}
