//! Made-up points, and brute force to judge a kNN graph by.

use geographiclib_rs::{Geodesic, InverseGeodesic};
use kith_common::random::{Stream, stream};
use rand::RngExt;

use super::Folder;

pub type Points = Vec<Vec<f64>>;

pub fn seeded(seed: u64) -> Stream {
    stream(seed, "test", 0)
}

/// Points without clusters, on a curved surface of `latent` dimensions. Each value fits an f32.
pub fn surface(rows: usize, width: usize, latent: usize, seed: u64) -> Points {
    let mut random = seeded(seed);
    let mut draw = |count| (0..count).map(|_| random.random_range(-1.0..1.0)).collect::<Vec<f64>>();
    let bend: Points = (0..width).map(|_| draw(latent)).collect();
    let lift = |flat: Vec<f64>| {
        bend.iter().map(|axis| f64::from(dot(axis, &flat).tanh() as f32)).collect()
    };
    (0..rows).map(|_| draw(latent)).map(lift).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The textbook definitions. Places are latitude, then longitude.
pub fn distance(metric: &str, a: &[f64], b: &[f64]) -> f64 {
    let gaps = || a.iter().zip(b).map(|(a, b)| (a - b).abs());
    let centred = |row: &[f64]| -> Vec<f64> {
        row.iter().map(|value| value - row.iter().sum::<f64>() / row.len() as f64).collect()
    };
    match metric {
        "geodesic" => Geodesic::wgs84().inverse(a[0], a[1], b[0], b[1]),
        "euclidean" => distance("sqeuclidean", a, b).sqrt(),
        "sqeuclidean" => gaps().map(|gap| gap * gap).sum(),
        "cosine" if dot(a, a) * dot(b, b) == 0.0 => 1.0,
        "cosine" => 1.0 - dot(a, b) / (dot(a, a) * dot(b, b)).sqrt(),
        "dot" => 1.0 - dot(a, b),
        "manhattan" => gaps().sum(),
        "chebyshev" => gaps().fold(0.0, f64::max),
        "jaccard" => {
            let count = |test: fn(bool, bool) -> bool| {
                a.iter().zip(b).filter(|(a, b)| test(**a != 0.0, **b != 0.0)).count() as f64
            };
            1.0 - count(|a, b| a && b) / count(|a, b| a || b).max(1.0)
        }
        "correlation" => distance("cosine", &centred(a), &centred(b)),
        "hamming" => gaps().filter(|&gap| gap != 0.0).count() as f64 / a.len() as f64,
        other => panic!("no metric {other}"),
    }
}

impl Folder {
    /// Writes points as an `.npy` of float64.
    pub fn write_points(&self, name: &str, points: &[Vec<f64>]) {
        let shape = (points.len(), points.first().map_or(1, Vec::len));
        let header = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': {shape:?}, }}");
        let header = format!("{header:<117}\n");
        let values = points.concat();
        let parts =
            [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), bytemuck::cast_slice(&values)];
        self.write(name, parts.concat());
    }

    /// Each row's neighbours and their distances, from an edge table whose ids are row numbers.
    pub fn neighbours(&self, name: &str, rows: usize) -> Vec<Vec<(usize, f64)>> {
        let mut lists = vec![Vec::new(); rows];
        for edge in self.rows(name) {
            let source: usize = edge[0].parse().unwrap();
            lists[source].push((edge[1].parse().unwrap(), edge[2].parse().unwrap()));
        }
        lists
    }

    /// Checks the form and the distances of a kNN graph on up to 300 rows, and gives their recall.
    /// A neighbour counts if it is no farther than the true k-th.
    #[track_caller]
    pub fn recall(&self, name: &str, points: &[Vec<f64>], metric: &str, k: usize) -> f64 {
        let lists = self.neighbours(name, points.len());
        let judged = (0..points.len()).step_by(points.len().div_ceil(300));
        let mut hits = 0;
        for row in judged.clone() {
            let truth: Vec<f64> =
                points.iter().map(|to| distance(metric, &points[row], to)).collect();
            let slack = |distance: f64| match metric {
                "geodesic" => 1e-3,
                "cosine" | "correlation" | "dot" | "jaccard" => 2e-5 * distance.abs().max(0.1),
                _ => 2e-5 * distance,
            };
            let mut others = truth.clone();
            others.swap_remove(row);
            let kth = *others.select_nth_unstable_by(k - 1, f64::total_cmp).1;
            let list = &lists[row];
            assert!(list.len() == k, "{metric}: row {row} has {} neighbours", list.len());
            assert!(list.is_sorted_by(|a, b| (a.1, a.0) < (b.1, b.0)), "row {row}: {list:?}");
            for &(other, listed) in list {
                let truth = truth[other];
                assert!(other != row && (listed >= 0.0 || metric == "dot"), "row {row}: {list:?}");
                assert!((listed - truth).abs() <= slack(truth), "{metric}: {listed} for {truth}");
                hits += usize::from(truth <= kth + slack(kth));
            }
        }
        hits as f64 / (judged.count() * k) as f64
    }
}
