//! Filters: on the fly, materialised, on a named graph and applied beforehand, all agree.

use crate::support::graphs::{Row, random_edges};
use crate::support::{Folder, repository};

#[test]
fn every_program_gives_the_same_however_the_filters_are_applied() {
    let folder = Folder::new();
    folder.copy(&repository("examples/pagerank.rhai"), "rank.rhai");
    folder.copy(&repository("examples/components.rhai"), "join.rhai");
    for seed in 0..4 {
        let (count, direction) = (40 + 30 * seed, ["", "--undirected"][seed % 2]);
        let (edges, least, oldest) =
            (random_edges(count, count * 12, seed as u64), seed as f64 / 2.0, 30 + 5 * seed);
        let shows = |node: &usize| node * 7 % 50 < oldest && *node != 2;
        let passes =
            |edge: &&Row| edge.2 > least && edge.3 != "sms" && shows(&edge.0) && shows(&edge.1);
        folder.write_graph("all", 0..count, &edges);
        folder.write_graph(
            "some",
            (0..count).filter(shows),
            &Vec::from_iter(edges.iter().filter(passes).copied()),
        );
        // The last round takes a graph as undirected that was loaded as directed.
        folder.ok(&format!(
            "load all.csv --vertices all-nodes.csv --as all {}",
            if seed == 1 { direction } else { "" }
        ));
        let filters = format!(
            "--edge-filter 'weight > {least}' --edge-filter 'kind != \"sms\"' \
             --vertex-filter 'age < {oldest}' --vertex-filter 'id != 2'"
        );
        for job in [
            "pagerank --param iterations=9",
            "components",
            "bfs --param source=0",
            "sssp --param source=0",
            "cdlp",
            "lcc",
            "triangles",
            "degree",
            "betweenness --param samples=9",
            "mcl",
            "subgraph",
            "subgraph --param largest=true",
            "subgraph --param around=3",
            "contract --param labels=some-nodes.csv",
            "mxv --param vector=some-nodes.csv",
            "mxm",
            "rank.rhai --param iterations=3",
            "join.rhai",
        ] {
            let rows = |graph: &str| {
                folder.ok(&format!("run {job} {graph} {direction} -o out.csv"));
                let rounded =
                    |cell: String| cell.parse().map_or(cell, |value: f64| format!("{value:.8e}"));
                Vec::from_iter(
                    folder
                        .rows("out.csv")
                        .into_iter()
                        .map(|row| Vec::from_iter(row.into_iter().map(rounded))),
                )
            };
            let truth = rows("some.csv --vertices some-nodes.csv");
            assert!(truth.len() > 1, "{job}");
            for graph in [
                "all.csv --vertices all-nodes.csv",
                "all.csv --vertices all-nodes.csv --materialize",
                "@all",
            ] {
                assert_eq!(
                    rows(&format!("{graph} {filters}")),
                    truth,
                    "{job} {graph}, seed {seed}"
                );
            }
        }
    }
}

#[test]
fn a_wrong_filter_is_refused_with_the_columns() {
    let folder = Folder::new();
    folder.write_graph("g", 0..9, &random_edges(9, 20, 0));
    let job = "run degree g.csv --vertices g-nodes.csv -o out.csv";
    folder.refused(
        &format!("{job} --edge-filter 'size > 1'"),
        &["`size`", "`weight` (number), `kind` (text)"],
    );
    folder.refused(&format!("{job} --edge-filter 'kind > 1'"), &["text with a number", "`kind`"]);
    folder.refused(
        &format!("{job} --vertex-filter 'weight > 1'"),
        &["`id` (number), `age` (number)"],
    );
}
