//! `--query`: the neighbours of one set within another.

use crate::support::Folder;
use crate::support::points::{distance, surface};

#[test]
fn queries_find_their_neighbours_among_the_input() {
    let folder = Folder::new();
    for (hosts, askers, width, metric) in [
        (900, 200, 3, "euclidean"),
        (900, 200, 20, "cosine"),
        (4, 300, 20, "manhattan"),
        (12_000, 3000, 12, "euclidean"),
    ] {
        let all = surface(hosts + askers, width, 3, 4);
        let (known, asking) = all.split_at(hosts);
        folder.write_points("known.npy", known);
        folder.write_points("asking.npy", asking);
        let job = format!("knn known.npy --query asking.npy -k 4 --metric {metric}");
        folder.ok(&format!("{job} -o out.csv"));
        folder.ok(&format!("{job} -o spread.csv --workers 3"));
        assert!(folder.read("out.csv") == folder.read("spread.csv"));
        let mut hits = 0;
        for (list, point) in folder.neighbours("out.csv", askers).iter().zip(asking).take(200) {
            let truth: Vec<f64> =
                known.iter().map(|other| distance(metric, point, other)).collect();
            let kth = *truth.clone().select_nth_unstable_by(3, f64::total_cmp).1;
            assert!(
                list.len() == 4
                    && list.iter().all(|&(row, listed)| (listed - truth[row]).abs() < 1e-4)
            );
            hits += list.iter().filter(|edge| truth[edge.0] <= kth + 1e-6).count();
        }
        assert!(hits >= 785, "{hits} of 800 under {metric}");
    }
}

#[test]
fn a_query_has_its_own_ids_and_its_columns_go_by_name() {
    let folder = Folder::new();
    folder.write("known.csv", "id,a,b\np,0,0\nq,10,0\n");
    folder.write("asking.csv", "b,extra,a\n0,5,7\n");
    folder.ok("knn known.csv --query asking.csv -k 1 -o out.csv");
    assert_eq!(folder.read("out.csv"), "source,target,distance\n0,q,3.0\n");
    folder.write_points("wide.npy", &surface(3, 5, 2, 0));
    folder.refused("knn known.csv --query wide.npy -k 1 -o out.csv", &["wide.npy", "5 values"]);
}
