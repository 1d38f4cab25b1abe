//! Made-up graphs as dense matrices, and reading a program's result.

use std::collections::BTreeMap;

use rand::RngExt;

use super::Folder;
use super::points::seeded;

/// An edge: its source, its target, its weight and its kind.
pub type Row = (usize, usize, f64, &'static str);

/// Edges among `nodes` nodes, with loops, repeats and a few hubs.
pub fn random_edges(nodes: usize, edges: usize, seed: u64) -> Vec<Row> {
    let mut random = seeded(seed);
    let mut edge = || {
        let source = (random.random::<f64>().powi(2) * nodes as f64) as usize;
        let (target, weight) = (random.random_range(0..nodes), random.random_range(1..12));
        (
            source,
            target,
            f64::from(weight) / 4.0,
            ["call", "sms", "mail"][random.random_range(0..3)],
        )
    };
    (0..edges).map(|_| edge()).collect()
}

/// The weight of the edge from each node to each, with the smallest of repeats.
pub fn dense(nodes: usize, edges: &[Row], undirected: bool) -> Vec<Vec<Option<f64>>> {
    let mut matrix = vec![vec![None; nodes]; nodes];
    for &(source, target, weight, _) in edges {
        for (from, to) in
            [(source, target), (target, source)].into_iter().take(1 + usize::from(undirected))
        {
            matrix[from][to] = Some(weight.min(matrix[from][to].unwrap_or(weight)));
        }
    }
    matrix
}

impl Folder {
    /// Writes `NAME.csv`, and `NAME-nodes.csv` with an attribute `age`.
    pub fn write_graph(&self, name: &str, nodes: impl Iterator<Item = usize>, edges: &[Row]) {
        let rows = edges
            .iter()
            .map(|(from, to, weight, kind)| format!("{from},{to},{weight:.2},{kind}\n"));
        self.write(
            &format!("{name}.csv"),
            format!("source,target,weight,kind\n{}", String::from_iter(rows)),
        );
        let rows = nodes.map(|node| format!("{node},{}\n", node * 7 % 50));
        self.write(&format!("{name}-nodes.csv"), format!("id,age\n{}", String::from_iter(rows)));
    }

    /// Runs `kith run JOB`, and gives each node's result by its id.
    #[track_caller]
    pub fn results(&self, job: &str) -> BTreeMap<u64, Option<f64>> {
        self.ok(&format!("run {job} -o out.csv"));
        self.rows("out.csv")
            .iter()
            .map(|row| (row[0].parse().unwrap(), row[1].parse().ok()))
            .collect()
    }
}

/// Compares numbers to a relative tolerance.
#[track_caller]
pub fn assert_close(
    what: &str,
    found: impl IntoIterator<Item = Option<f64>>,
    truth: impl IntoIterator<Item = Option<f64>>,
    tolerance: f64,
) {
    let (found, truth) = (Vec::from_iter(found), Vec::from_iter(truth));
    assert_eq!(found.len(), truth.len(), "{what}");
    for (at, pair) in found.into_iter().zip(truth).enumerate() {
        let close = match pair {
            (Some(found), Some(truth)) => (found - truth).abs() <= tolerance * truth.abs(),
            (found, truth) => found == truth,
        };
        assert!(close, "{what}: value {at} is {:?}, and should be {:?}", pair.0, pair.1);
    }
}
