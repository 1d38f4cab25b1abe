//! Data that has broken other builders.

use rand::RngExt;

use crate::support::Folder;
use crate::support::points::{Points, seeded, surface};

#[track_caller]
fn check(what: &str, points: &Points, metric: &str, k: usize, flags: &str) {
    let folder = Folder::new();
    folder.write_points("in.npy", points);
    folder.ok(&format!("knn in.npy -k {k} --metric {metric} -o out.csv {flags}"));
    let recall = folder.recall("out.csv", points, metric, k);
    assert!(recall >= 0.98, "{what}, {} wide: the recall is {recall}", points[0].len());
}

/// From a row, a column and a value to the new value.
type Change = fn(usize, usize, f64) -> f64;

fn changed(mut points: Points, change: Change) -> Points {
    for (row, point) in points.iter_mut().enumerate() {
        point
            .iter_mut()
            .enumerate()
            .for_each(|(column, value)| *value = change(row, column, *value));
    }
    points
}

#[test]
fn vectors_that_are_alike_lopsided_or_far_off_get_a_right_graph() {
    // A tree, a sweep, and cells.
    for (rows, width) in [(1500, 3), (1500, 12), (9000, 12)] {
        let base = || surface(rows, width, 3, 1);
        let cases: [(&str, &str, Change); 9] = [
            ("many copies", "euclidean", |row, _, value| if row % 9 == 0 { 0.5 } else { value }),
            (
                "nearly all the same",
                "euclidean",
                |row, _, value| if row % 200 == 0 { value } else { 1.0 },
            ),
            ("a lattice", "euclidean", |row, column, _| {
                (row / 21usize.pow(column.min(3) as u32) % 21) as f64
            }),
            ("a line", "euclidean", |row, column, _| (row * (column + 1)) as f64),
            ("one direction", "cosine", |_, _, value| 1.0 + value / 100.0),
            ("zero rows", "cosine", |row, _, value| if row % 7 == 0 { 0.0 } else { value }),
            ("far from the origin", "euclidean", |_, _, value| {
                1e8 + (value * 4096.0).round() / 4096.0
            }),
            ("one large column", "euclidean", |row, column, value| {
                if column == 0 {
                    (row % 40) as f64 * 65536.0
                } else {
                    (value * 4096.0).round() / 4096.0
                }
            }),
            ("an outlier", "euclidean", |row, _, value| {
                if row == 60 { 1e12 } else { (value * 4096.0).round() / 4096.0 }
            }),
        ];
        for (what, metric, change) in cases {
            check(what, &changed(base(), change), metric, 8, "");
        }
    }
}

#[test]
fn sizes_at_the_edges_get_a_right_graph() {
    check("k of 1", &surface(400, 10, 3, 2), "euclidean", 1, "");
    check("k of n - 1", &surface(90, 10, 3, 2), "euclidean", 89, "");
    check("k of 500", &surface(700, 2, 2, 2), "euclidean", 500, "");
    check("k of 500", &surface(700, 9, 4, 2), "euclidean", 500, "");
    check("one dimension", &surface(500, 1, 1, 2), "euclidean", 5, "");
    check("4,096 dimensions", &surface(60, 4096, 3, 2), "euclidean", 5, "");
    check("fewer rows than workers", &surface(2, 10, 3, 2), "euclidean", 1, "--workers 3");
    let folder = Folder::new();
    for rows in [0, 1] {
        folder.write_points("in.npy", &surface(rows, 10, 3, 2));
        folder.ok("knn in.npy -k 3 -o out.npz --workers 2");
        folder.ok("knn in.npy -k 3 -o out.csv");
        assert_eq!(folder.read("out.csv"), "source,target,distance\n");
    }
}

#[test]
fn places_at_a_pole_at_antipodes_and_in_one_cell_get_a_right_graph() {
    let mut random = seeded(3);
    let mut near = |lat: f64, lon: f64| vec![lat + random.random_range(-1e-4..1e-4), lon];
    let poles =
        (0..40).map(|at| vec![if at % 4 == 0 { -90.0 } else { 90.0 }, f64::from(at * 9 - 180)]);
    check("poles", &poles.collect(), "geodesic", 12, "");
    let antipodes =
        vec![vec![0.0, 0.0], vec![0.0, 180.0], near(0.0, 179.7), near(0.3, -179.9), near(0.0, 0.1)];
    check("antipodes", &antipodes, "geodesic", 4, "");
    let crowd = (0..150).map(|_| near(50.0, 8.0)).chain([vec![-60.0, -170.0]]).collect();
    check("one cell", &crowd, "geodesic", 5, "--grid 4x4 --workers 2");
}
