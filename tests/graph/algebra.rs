//! Sparse products and `contract` against dense arithmetic.

use std::collections::BTreeMap;

use crate::support::Folder;
use crate::support::graphs::{assert_close, dense, random_edges};

type Operation = fn(f64, f64) -> f64;

const SEMIRINGS: [(&str, Operation, Operation); 4] = [
    ("plus_times", |a, b| a + b, |a, b| a * b),
    ("min_plus", f64::min, |a, b| a + b),
    ("max_min", f64::max, f64::min),
    ("or_and", f64::max, |a, b| f64::from(a * b != 0.0)),
];

fn weights(folder: &Folder, job: &str) -> BTreeMap<(usize, usize), f64> {
    folder.ok(&format!("run {job} -o out.csv"));
    let entry = |row: Vec<String>| {
        ((row[0].parse().unwrap(), row[1].parse().unwrap()), row[2].parse().unwrap())
    };
    folder.rows("out.csv").into_iter().map(entry).collect()
}

#[test]
fn products_match_dense_ones_on_four_semirings() {
    let folder = Folder::new();
    for (seed, (semiring, add, multiply)) in (0..12).zip(SEMIRINGS.into_iter().cycle()) {
        let (count, transpose, masked) = (15 + 8 * seed, seed % 3 == 1, seed % 3 == 2);
        let edges = random_edges(count, count * (1 + seed % 5), seed as u64);
        let (matrix, nodes) = (dense(count, &edges, false), 0..count);
        folder.write_graph("g", nodes.clone(), &edges);
        folder.write_graph("x", nodes.clone().step_by(1 + seed % 3), &[]);
        let product = |row: usize, right: &dyn Fn(usize) -> Option<f64>| {
            let left = |at: usize| if transpose { matrix[at][row] } else { matrix[row][at] };
            nodes.clone().filter_map(|at| Some(multiply(left(at)?, right(at)?))).reduce(add)
        };
        let place = if seed % 4 == 0 { "--workers 2" } else { "" };
        let job = format!(
            "g.csv --vertices g-nodes.csv --param semiring={semiring} --param transpose={transpose} {place}"
        );

        let entry = |at: usize| at.is_multiple_of(1 + seed % 3).then_some((at * 7 % 50) as f64);
        let found = folder.results(&format!("mxv {job} --param vector=x-nodes.csv"));
        assert_close(
            semiring,
            found.into_values(),
            nodes.clone().map(|row| product(row, &entry)),
            1e-12,
        );

        let places = nodes.clone().flat_map(|row| nodes.clone().map(move |column| (row, column)));
        let wanted = places.filter(|&(row, column)| !masked || matrix[row][column].is_some());
        let truth = wanted.filter_map(|(row, column)| {
            Some(((row, column), product(row, &|at| matrix[at][column])?))
        });
        assert_eq!(
            weights(&folder, &format!("mxm {job} --param masked={masked}")),
            truth.collect(),
            "{semiring}"
        );
    }
}

#[test]
fn contract_sums_the_weights_between_clusters() {
    let folder = Folder::new();
    let (edges, label) = (random_edges(120, 900, 3), |node: usize| node * 7 % 50);
    folder.write_graph("g", 0..120, &edges);
    for (undirected, inner) in [(false, false), (false, true), (true, false), (true, true)] {
        let (matrix, mut truth) = (dense(120, &edges, undirected), BTreeMap::new());
        for (from, row) in matrix.iter().enumerate() {
            for (to, weight) in
                row.iter().enumerate().filter_map(|(to, weight)| Some((to, (*weight)?)))
            {
                if label(from) != label(to) || (inner && (!undirected || from <= to)) {
                    *truth.entry((label(from), label(to))).or_insert(0.0) += weight;
                }
            }
        }
        let flags = format!(
            "--param inner={inner} {} --vertex-output sizes.csv",
            if undirected { "--undirected" } else { "" }
        );
        let job =
            format!("contract g.csv --vertices g-nodes.csv --param labels=g-nodes.csv {flags}");
        assert_eq!(weights(&folder, &job), truth);
        assert_eq!(folder.rows("sizes.csv")[..2], [["0", "3"], ["7", "3"]]);
    }
    folder.write("few.csv", "id,label\n0,a\n");
    folder.refused(
        "run contract g.csv --param labels=few.csv -o out.csv",
        &["node `1` has no label"],
    );
}
