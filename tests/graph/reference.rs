//! The built-in programs against published outputs.

use std::collections::BTreeMap;

use crate::support::graphs::assert_close;
use crate::support::{Folder, reference as data};

/// Lines of an id and a value, where a huge value stands for none.
fn published(path: &str) -> BTreeMap<u64, Option<f64>> {
    let entry = |line: &str| {
        let (id, value) = line.trim().split_once([' ', ',', '\t'])?;
        Some((
            id.parse().unwrap(),
            Some(value.trim().parse().unwrap()).filter(|&value: &f64| value < 9e18),
        ))
    };
    std::fs::read_to_string(data(path)).unwrap().lines().filter_map(entry).collect()
}

fn check(folder: &Folder, job: &str, output: &str) {
    let mut truth = published(output);
    if job.starts_with("components") {
        let mut smallest = BTreeMap::new();
        for (&id, label) in &mut truth {
            *label = Some(*smallest.entry(label.unwrap() as u64).or_insert(id as f64));
        }
    }
    let is_real = ["pagerank", "lcc", "sssp"].iter().any(|name| job.starts_with(name));
    for place in ["", "--workers 2", "--workers 4"] {
        let found = folder.results(&format!("{job} {place}"));
        assert!(found.keys().eq(truth.keys()), "{job} {place}");
        assert_close(
            job,
            found.into_values(),
            truth.values().copied(),
            if is_real { 1e-4 } else { 0.0 },
        );
    }
}

/// Each algorithm's name in Graphalytics, and its job.
fn algorithms(source: u32, ranks: u32, labels: u32) -> [(&'static str, String); 6] {
    [
        ("BFS", format!("bfs --param source={source}")),
        ("SSSP", format!("sssp --param source={source}")),
        ("PR", format!("pagerank --param iterations={ranks}")),
        ("CDLP", format!("cdlp --param iterations={labels}")),
        ("LCC", "lcc".into()),
        ("WCC", "components".into()),
    ]
}

#[test]
#[cfg_attr(not(reference_data), ignore)]
fn ldbc_graphalytics() {
    let folder = Folder::new();
    for (long, short, flag, source, ranks) in
        [("directed", "dir", "", 1, 14), ("undirected", "undir", "--undirected", 2, 26)]
    {
        for (name, job) in algorithms(source, 2, 2) {
            let example = format!("ldbc/example/example-{long}");
            check(
                &folder,
                &format!("{job} {}.e {flag}", data(&example)),
                &format!("{example}-{name}"),
            );
        }
        for (name, job) in algorithms(1, ranks, 5) {
            let case = format!("ldbc/{}/{short}", name.to_lowercase());
            let form = if name == "SSSP" { ".e" } else { " --adjacency" };
            check(
                &folder,
                &format!("{job} {}-input{form} {flag}", data(&case)),
                &format!("{case}-output"),
            );
        }
    }
}

#[test]
#[cfg_attr(not(reference_data), ignore)]
fn p2p_31() {
    let (folder, graph) = (Folder::new(), data("p2p-31/p2p-31.e"));
    for (name, job) in algorithms(6, 10, 10) {
        check(&folder, &format!("{job} {graph} --undirected"), &format!("p2p-31/p2p-31-{name}"));
        if ["BFS", "SSSP"].contains(&name) {
            check(&folder, &format!("{job} {graph}"), &format!("p2p-31/p2p-31-{name}-directed"));
        }
    }
    // This one is not PageRank as LDBC defines it: a sink gets nothing along its in-edges, and the
    // ranks sum to 0.46. A script with that rule reproduces it.
    let script = r#"fn combiner() { "sum" }
    fn compute(node, messages) {
        let base = (0.15 + 0.85 * (node.aggregated("sinks") ?? 1.0)) / node.count;
        node.value = base + if node.degree == 0 { 0.0 } else { 0.85 * messages.sum() };
        if node.superstep == 10 { return node.halt(); }
        if node.degree == 0 { node.sum("sinks", node.value); }
        if node.degree > 0 { node.send_to_successors(node.value / node.degree); }
    }"#;
    folder.write("grape.rhai", script);
    let found = folder.results(&format!("grape.rhai {graph} --workers 2")).into_values();
    assert_close("directed", found, published("p2p-31/p2p-31-PR-directed").into_values(), 1e-4);
}

#[test]
#[cfg_attr(not(reference_data), ignore)]
fn snap_and_matrix_market_graphs_have_their_published_figures() {
    let folder = Folder::new();
    let figure = |program: &str, graph: &str, key: &str| {
        folder.ok(&format!("run {program} {} -o out.parquet --report report.json", data(graph)));
        folder.json("report.json")[key].as_u64().unwrap()
    };
    for (graph, largest, triangles) in [
        ("snap/wiki-Vote.txt", 7066, 608_389),
        ("snap/ca-GrQc.txt", 4158, 48_260),
        ("snap/ca-HepPh.txt.gz", 11_204, 3_358_499),
        ("snap/ca-AstroPh.txt.gz", 17_903, 1_351_441),
        ("snap/email-Enron.txt.gz", 33_696, 727_044),
        ("snap/p2p-Gnutella24.txt", 26_498, 986),
        ("mtx/karate.mtx", 34, 45),
        ("mtx/jagmesh7.mtx", 1138, 2016),
    ] {
        assert_eq!(figure("components", graph, "largest_component"), largest, "{graph}");
        assert_eq!(figure("triangles", graph, "triangles"), triangles, "{graph}");
    }
    assert_eq!(figure("components", "mtx/LFAT5_hypersparse.mtx", "components"), 1989);
    assert_eq!(figure("degree", "mtx/west0067.mtx", "edges"), 294);
}

#[test]
#[cfg_attr(not(reference_data), ignore)]
fn betweenness_gives_the_sums_of_lagraph() {
    let folder = Folder::new();
    for (graph, sources) in [("karate", "7,30,1,10"), ("west0067", "14,59,2,19")] {
        let job = format!(
            "betweenness {}.mtx --param sources={sources} --param raw=true",
            data(&format!("mtx/{graph}"))
        );
        let (found, truth) = (folder.results(&job), published(&format!("mtx/{graph}-BC")));
        assert!(found.keys().eq(truth.keys()));
        assert!(
            found.iter().all(|(id, value)| (value.unwrap() - truth[id].unwrap()).abs() < 1e-4),
            "{graph}"
        );
    }
}
