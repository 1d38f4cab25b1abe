//! Sparse profiles as positions: a header, the items in rising order, their values, and padding.
//!
//! All of it lies in f32 words, so that a program for vectors can lend and compare profiles too.

use bytemuck::{Pod, Zeroable};

use crate::ids::Row;
use crate::program::{Fault, Result};
use crate::space::{Kernel, LARGEST, Metric, RIGHT_ANGLE, Space};
use crate::table::Lane;

/// One item of a profile. Its value is finite and not zero.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Rating {
    pub item: u32,
    pub value: f32,
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Header {
    count: u32,
    row: Row,
    squares: f64,
    mean: f64,
}

const HEADER: usize = size_of::<Header>() / size_of::<f32>();

/// The f32 words in the position of a profile of so many items.
pub fn width(count: usize) -> usize {
    (HEADER + 2 * count).next_multiple_of(size_of::<Lane>() / size_of::<f32>())
}

/// A view of a position.
#[derive(Clone, Copy)]
pub struct Profile<'a> {
    /// Known only in a copy made by [`tag`].
    pub row: Row,
    /// The squared length; under `correlation`, about the mean.
    pub squares: f64,
    /// Under `correlation`, the mean times the root of the number of all items. Else 0.
    pub mean: f64,
    pub items: &'a [u32],
    pub values: &'a [f32],
}

impl<'a> Profile<'a> {
    #[inline]
    pub fn of(position: &'a [f32]) -> Self {
        let Header { count, row, squares, mean } =
            bytemuck::pod_read_unaligned(bytemuck::cast_slice(&position[..HEADER]));
        let (items, values) = position[HEADER..][..2 * count as usize].split_at(count as usize);
        Self { row, squares, mean, items: bytemuck::cast_slice(items), values }
    }

    #[inline]
    fn dot(&self, other: &Self) -> f64 {
        let (mut a, mut b, mut sum) = (0, 0, 0.0);
        while let (Some(&left), Some(&right)) = (self.items.get(a), other.items.get(b)) {
            if left == right {
                sum += f64::from(self.values[a]) * f64::from(other.values[b]);
            }
            a += usize::from(left <= right);
            b += usize::from(right <= left);
        }
        sum
    }

    /// The key, from sums in f64.
    #[inline]
    pub fn key(&self, other: &Self, metric: Metric) -> f32 {
        let (dot, squares) = (self.dot(other), self.squares + other.squares);
        (match metric {
            Metric::Dot => -dot,
            Metric::Jaccard => jaccard(dot, squares),
            Metric::Cosine | Metric::Correlation => match self.squares * other.squares {
                0.0 => RIGHT_ANGLE,
                both => (2.0 - 2.0 * (dot - self.mean * other.mean) / both.sqrt()).max(0.0),
            },
            _ => (squares - 2.0 * dot).max(0.0),
        }) as f32
    }
}

/// The distance of two sets, from what they share and the sum of their sizes.
#[inline]
pub fn jaccard(shared: f64, sizes: f64) -> f64 {
    if shared == 0.0 { 1.0 } else { (sizes - 2.0 * shared) / (sizes - shared) }
}

pub(crate) fn kernel(metric: Metric) -> Kernel<f32> {
    match metric {
        Metric::Dot => |a, b| Profile::of(a).key(&Profile::of(b), Metric::Dot),
        Metric::Jaccard => |a, b| Profile::of(a).key(&Profile::of(b), Metric::Jaccard),
        _ if metric.is_angular() => |a, b| Profile::of(a).key(&Profile::of(b), Metric::Cosine),
        _ => |a, b| Profile::of(a).key(&Profile::of(b), Metric::Euclidean),
    }
}

/// Appends the position of a profile whose items rise. False if its distances would overflow.
/// Under `cosine` and `correlation`, a profile without a direction is all zeros.
#[must_use]
pub fn place(space: &Space, mut ratings: &[Rating], positions: &mut Vec<f32>) -> bool {
    let (metric, columns) = (space.metric, space.dimensions);
    let level = |ratings: &[Rating]| ratings.iter().all(|it| it.value == ratings[0].value);
    if metric == Metric::Correlation && ratings.len() == columns && level(ratings) {
        ratings = &[];
    }
    let value = |rating: &Rating| match metric {
        Metric::Jaccard => 1.0,
        _ => (f64::from(rating.value) * space.scale) as f32,
    };
    let values = || ratings.iter().map(|rating| f64::from(value(rating)));
    let mut header = Header { count: ratings.len() as u32, ..Header::default() };
    if metric == Metric::Correlation && !ratings.is_empty() {
        header.mean = values().sum::<f64>() / (columns as f64).sqrt();
    }
    header.squares = (values().fold(0.0, |sum, v| sum + v * v) - header.mean.powi(2)).max(0.0);
    let end = positions.len() + width(ratings.len());
    positions.extend_from_slice(bytemuck::cast_slice(&[header]));
    positions.extend(ratings.iter().map(|rating| f32::from_bits(rating.item)));
    positions.extend(ratings.iter().map(value));
    positions.resize(end, 0.0);
    metric.is_angular() || header.squares <= LARGEST * LARGEST
}

/// Appends a copy of a position that says which row it is.
pub fn tag(row: Row, position: &[f32], positions: &mut Vec<f32>) {
    let start = positions.len();
    positions.extend_from_slice(position);
    positions[start + 1] = f32::from_bits(row.0);
}

/// Cuts apart positions that lie end to end.
pub fn split(mut positions: &[f32]) -> impl Iterator<Item = Result<&[f32]>> {
    std::iter::from_fn(move || {
        let cut = positions.split_at_checked(width(positions.first()?.to_bits() as usize));
        positions = cut.map_or(&[], |(_, rest)| rest);
        Some(cut.map(|(first, _)| first).ok_or_else(|| Fault::malformed("a profile is cut short")))
    })
}
