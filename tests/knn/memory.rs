//! `--memory`: the same graph from partitions that leave memory, and the order of their visits.

use std::io::Read;

use kith_common::tour::{self, Move, Order};

use crate::support::points::surface;
use crate::support::{Folder, reference};

#[test]
fn the_smallest_cap_gives_the_same_graph() {
    let folder = Folder::new();
    folder.write_points("vectors.npy", &surface(20_000, 24, 4, 6));
    folder.ok("generate points -n 60000 -o points.parquet");
    folder.ok("generate rmat --scale 12 -o ratings.parquet");
    for job in ["vectors.npy", "points.parquet", "ratings.parquet --user source --item target"] {
        folder.ok(&format!("knn {job} -k 6 -o truth.csv"));
        let cap = folder.smallest_cap(&format!("knn {job} -k 6 -o out.parquet"));
        for place in ["", "--workers 2"] {
            folder.ok(&format!(
                "knn {job} -k 6 -o out.csv --memory {cap} {place} --spill-dir spill --report r.json"
            ));
            assert!(folder.read("out.csv") == folder.read("truth.csv"), "{job} {place}");
            assert!(folder.json("r.json")["spill"]["loads"] != 0 || !place.is_empty(), "{job}");
            assert_eq!(folder.path("spill").read_dir().unwrap().count(), 0);
        }
    }
}

#[test]
fn descent_from_disk_gives_one_graph_in_every_order() {
    let (folder, points) = (Folder::new(), surface(8000, 16, 4, 7));
    folder.write_points("in.npy", &points);
    let job = "knn in.npy -k 8 --method descent";
    folder.ok(&format!("{job} -o truth.csv"));
    assert!(folder.recall("truth.csv", &points, "euclidean", 8) > 0.9);
    let cap = folder.smallest_cap(&format!("{job} -o out.csv"));
    for (order, _) in Order::NAMES {
        folder.ok(&format!("{job} -o out.csv --memory {cap} --order {order} --report r.json"));
        assert!(folder.read("out.csv") == folder.read("truth.csv"), "{order}");
        assert!(folder.json("r.json")["spill"]["unloads"].as_u64() > Some(0));
    }
}

/// With `--nocapture` it prints the figures of `docs/memory.md`.
#[test]
#[cfg_attr(not(reference_data), ignore)]
fn the_default_order_beats_the_best_of_the_paper() {
    for (name, sequential, best) in [
        ("wiki-Vote.txt", 211_856.0, 202_290),
        ("ca-GrQc.txt", 34_506.0, 31_256),
        ("ca-HepPh.txt.gz", 252_754.0, 240_872),
        ("ca-AstroPh.txt.gz", 420_442.0, 400_050),
        ("email-Enron.txt.gz", 399_604.0, 379_312),
        ("p2p-Gnutella24.txt", 157_040.0, 132_710),
    ] {
        let (mut file, mut text) =
            (std::fs::File::open(reference(&format!("snap/{name}"))).unwrap(), String::new());
        match name.ends_with(".gz") {
            true => flate2::read::GzDecoder::new(file).read_to_string(&mut text).unwrap(),
            false => file.read_to_string(&mut text).unwrap(),
        };
        let ends =
            text.lines().filter(|line| !line.starts_with('#')).flat_map(str::split_whitespace);
        let ends: Vec<u32> = ends.map(|end| end.parse().unwrap()).collect();
        let cost = |(_, order)| {
            tour::plan(ends.as_chunks().0, order, 2)
                .iter()
                .filter(|it| !matches!(it, Move::Visit(_)))
                .count()
        };
        let costs = Order::NAMES.map(cost);
        println!("{name}: {costs:?}");
        assert!(
            costs[0] < best && (costs[1] as f64 / sequential - 1.0).abs() < 0.07,
            "{name}: {costs:?}"
        );
    }
}
