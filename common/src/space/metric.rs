//! The metrics, and their keys in f64.

use serde::{Deserialize, Serialize};

use super::Scalar;
use crate::geodesy;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Metric {
    Geodesic,
    Euclidean,
    SqEuclidean,
    Cosine,
    Dot,
    Manhattan,
    Chebyshev,
    Correlation,
    Hamming,
    /// For profiles alone.
    Jaccard,
}

impl Metric {
    pub const NAMES: [(&str, Self); 10] = [
        ("geodesic", Self::Geodesic),
        ("euclidean", Self::Euclidean),
        ("sqeuclidean", Self::SqEuclidean),
        ("cosine", Self::Cosine),
        ("dot", Self::Dot),
        ("manhattan", Self::Manhattan),
        ("chebyshev", Self::Chebyshev),
        ("correlation", Self::Correlation),
        ("hamming", Self::Hamming),
        ("jaccard", Self::Jaccard),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }

    /// Positions are unit vectors, or zero for a row without a direction.
    pub fn is_angular(self) -> bool {
        matches!(self, Self::Cosine | Self::Correlation)
    }

    pub fn suits_profiles(self) -> bool {
        !matches!(self, Self::Geodesic | Self::Manhattan | Self::Chebyshev | Self::Hamming)
    }

    /// The key is never less than the squared Euclidean distance, and as a rule equal to it.
    pub fn is_squared(self) -> bool {
        self.is_angular() || matches!(self, Self::Geodesic | Self::Euclidean | Self::SqEuclidean)
    }

    /// The key of two f64 positions. The distance to a box's nearest corner bounds it from below,
    /// under every metric but `dot`.
    #[inline(always)]
    pub fn key(self, a: &[f64], b: &[f64]) -> f64 {
        let gaps = a.iter().zip(b).map(|(a, b)| (a - b).abs());
        match self {
            Self::Dot => -a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>(),
            _ => self.refine(a, b, self.norm(gaps)),
        }
    }

    /// Folds the gaps along each axis into a lower bound of the key.
    #[inline(always)]
    pub fn norm(self, gaps: impl Iterator<Item = f64>) -> f64 {
        match self {
            Self::Manhattan => gaps.sum(),
            Self::Chebyshev => gaps.fold(0.0, f64::max),
            Self::Hamming => gaps.filter(|&gap| gap > 0.0).count() as f64,
            _ => gaps.map(|gap| gap * gap).sum(),
        }
    }

    /// The key, given the [`norm`](Self::norm) of the gaps between `a` and `b`.
    #[inline(always)]
    pub fn refine(self, a: &[f64], b: &[f64], norm: f64) -> f64 {
        match self {
            Self::Geodesic => geodesy::squared_geodesic(a, b, norm),
            Self::Cosine | Self::Correlation if is_zero(a) != is_zero(b) => RIGHT_ANGLE,
            _ => norm,
        }
    }
}

/// A metric on f64 positions, whose axes may wrap around.
#[derive(Clone, Copy)]
pub struct Ruler {
    pub metric: Metric,
    /// Infinite if they do not.
    pub period: f64,
    /// Those before the padding.
    pub axes: usize,
}

impl Ruler {
    #[inline(always)]
    pub fn norm<const D: usize>(self, a: &[f64; D], b: &[f64; D]) -> f64 {
        let gaps: [f64; D] = std::array::from_fn(|axis| {
            let gap = (a[axis] - b[axis]).abs();
            crate::kdtree::smaller(gap, self.period - gap)
        });
        self.metric.norm(gaps.into_iter())
    }

    #[inline(always)]
    pub fn key<const D: usize>(self, a: &[f64; D], b: &[f64; D]) -> f64 {
        self.metric.refine(a, b, self.norm(a, b))
    }
}

/// The key of two unit vectors at a right angle, which also serves a zero row and any other.
pub const RIGHT_ANGLE: f64 = 2.0;

#[inline]
pub fn is_zero<V: Scalar>(position: &[V]) -> bool {
    position.iter().all(|&value| value == V::default())
}
