//! Every method against brute force.

use rand::RngExt;

use crate::support::Folder;
use crate::support::points::{Points, seeded, surface};

const METRICS: [&str; 8] = [
    "euclidean",
    "sqeuclidean",
    "cosine",
    "dot",
    "manhattan",
    "chebyshev",
    "correlation",
    "hamming",
];

#[test]
fn exact_methods_match_brute_force_under_every_metric() {
    let (folder, mut random) = (Folder::new(), seeded(1));
    for metric in METRICS {
        // The widths reach both trees and the sweep; the last case has several partitions.
        for (width, most) in [(3, 900), (7, 900), (20, 900), (70, 300), (12, 5000)] {
            let (rows, k) = (random.random_range(most * 5 / 6..most), random.random_range(1..20));
            // Few distinct values, so that ties and repeated rows are common.
            let steps = random.random_range(2..40);
            let mut row =
                || (0..width).map(|_| f64::from(random.random_range(-steps..steps))).collect();
            let points: Points = (0..rows).map(|_| row()).collect();
            folder.write_points("in.npy", &points);
            folder.ok(&format!("knn in.npy -k {k} --metric {metric} --method exact -o out.csv"));
            assert_eq!(folder.recall("out.csv", &points, metric, k), 1.0, "{metric}, {width}");
        }
    }
}

#[test]
fn places_are_exact_across_the_poles_and_the_antimeridian() {
    let (folder, mut random) = (Folder::new(), seeded(2));
    let mut place = |at: usize| match at % 4 {
        0 => vec![90.0 - random.random_range(0.0..0.5), random.random_range(-180.0..180.0)],
        1 => vec![random.random_range(-90.0..-89.0), random.random_range(-180.0..180.0)],
        2 => vec![random.random_range(-1.0..1.0), random.random_range(179.0..181.0)],
        _ => vec![random.random_range(-90.0..90.0), random.random_range(-180.0..180.0)],
    };
    let points: Points = (0..1199).map(&mut place).collect();
    folder.write_points("in.npy", &points);
    for grid in ["", "--grid 3x2"] {
        folder.ok(&format!("knn in.npy -k 7 --metric geodesic {grid} -o out.csv"));
        assert_eq!(folder.recall("out.csv", &points, "geodesic", 7), 1.0);
    }
}

#[test]
fn the_recall_holds_without_clusters_and_its_estimate_is_honest() {
    let (folder, points) = (Folder::new(), surface(30_000, 24, 7, 3));
    folder.write_points("in.npy", &points);
    for (metric, asked) in [("euclidean", 0.99), ("cosine", 0.9), ("manhattan", 0.99)] {
        let flags = format!("--metric {metric} --recall {asked} --report report.json");
        folder.ok(&format!("knn in.npy -k 10 {flags} -o out.csv"));
        let (recall, report) =
            (folder.recall("out.csv", &points, metric, 10), folder.json("report.json"));
        assert!(recall >= asked, "{metric}: {recall}");
        assert!((report["recall"].as_f64().unwrap() - recall).abs() < 1.0 - asked, "{report}");
        assert_eq!(report["exact"], false, "{report}");
    }
}

#[test]
fn the_recall_holds_through_a_projection() {
    let (folder, mut points) = (Folder::new(), surface(20_000, 80, 3, 5));
    // These differ only along an axis that the sample can hardly show.
    for at in 1..100 {
        points[at] = points[0].clone();
        points[at][7] += f64::from(at as f32 / 64.0);
    }
    points[100].fill(1e6);
    folder.write_points("in.npy", &points);
    for metric in ["euclidean", "cosine"] {
        folder.ok(&format!("knn in.npy -k 10 --metric {metric} -o out.csv --report report.json"));
        assert_eq!(folder.json("report.json")["stages"][0], "projection");
        assert!(folder.recall("out.csv", &points, metric, 10) >= 0.99, "{metric}");
    }
    folder.ok("knn in.npy -k 10 --metric cosine -o spread.csv --workers 2");
    assert!(folder.rows("out.csv") == folder.rows("spread.csv"));
}

#[test]
fn descent_comes_close_with_a_fraction_of_the_pairs() {
    let (folder, points) = (Folder::new(), surface(12_000, 16, 5, 4));
    folder.write_points("in.npy", &points);
    folder.ok("knn in.npy -k 10 --method descent -o out.csv --report report.json");
    assert!(folder.recall("out.csv", &points, "euclidean", 10) > 0.95);
    let report = folder.json("report.json");
    assert!(report["distance_evaluations"].as_u64().unwrap() < 12_000 * 1500, "{report}");
    assert!(report["iterations_per_node"].as_f64().unwrap() > 3.0, "{report}");
}

#[test]
fn successors_takes_the_published_number_of_iterations() {
    let folder = Folder::with_towns();
    let flags = "--method successors --grid 2x3 --workers 6 --report report.json";
    folder.ok(&format!("knn germany.csv -k 5 {flags} -o out.csv"));
    let report = folder.json("report.json");
    assert!((6.4..=7.1).contains(&report["iterations_per_node"].as_f64().unwrap()), "{report}");
    let histogram = report["iteration_histogram"].as_object().unwrap();
    assert_eq!(histogram.values().map(|nodes| nodes.as_u64().unwrap()).sum::<u64>(), 1456);
    assert_eq!(report["active_nodes_by_round"][0], 1456);
}
