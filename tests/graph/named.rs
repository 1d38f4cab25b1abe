//! Named graphs, and graph programs on a cluster.

use std::process::Stdio;

use crate::support::cluster::{Stop, kill};
use crate::support::graphs::random_edges;
use crate::support::{Folder, children_of, eventually};

const ON_CLUSTER: &str = "--cluster kith-cluster.toml";

#[test]
fn a_named_graph_outlives_its_workers_and_is_never_answered_in_part() {
    let folder = Folder::with_towns();
    folder.write_graph("g", 0..500, &random_edges(500, 4000, 4));
    folder.ok("setup --local 3");
    let _stop = Stop(&folder);
    folder.ok("load g.csv --vertices g-nodes.csv --as roads");
    folder.ok("knn germany.csv -k 4 -o @near");
    folder.ok("run subgraph @near --param largest=true --undirected -o @core");
    let listed = folder.printed("graphs");
    assert!(
        listed.contains("@near: 1,456 nodes, 5,824 directed edges\n@roads: 500 nodes"),
        "{listed}"
    );
    assert_eq!(
        folder
            .results("components @core")
            .into_values()
            .collect::<Vec<_>>()
            .chunk_by(PartialEq::eq)
            .count(),
        1
    );

    folder.ok("knn germany.csv -k 4 -o near.csv");
    folder.ok("save @near -o saved.csv");
    let sorted = |name| std::collections::BTreeSet::from_iter(folder.rows(name));
    assert_eq!(sorted("saved.csv"), sorted("near.csv"));

    let truth = folder.results("sssp g.csv --vertices g-nodes.csv --param source=0");
    assert_eq!(folder.results("sssp @roads --param source=0"), truth);
    let status: serde_json::Value = serde_json::from_str(&folder.printed("status --json")).unwrap();
    kill(status["workers"][1]["pid"].as_u64().unwrap() as u32);
    let said = folder.ends_with(1, "run sssp @roads --param source=0 -o lost.csv");
    assert!(said.contains("@roads has lost") && !folder.path("lost.csv").exists(), "{said}");
    assert!(folder.printed("graphs").contains("partitions are lost"));

    folder.ok("stop");
    folder.ok("setup --local 3");
    assert_eq!(folder.results("sssp @roads --param source=0"), truth);
    folder.ok("drop @roads");
    folder.refused("run degree @roads -o out.csv", &["there is no graph @roads"]);
}

#[test]
fn wrong_jobs_are_refused_and_leave_the_cluster_usable() {
    let folder = Folder::new();
    folder.write("g.csv", "source,target,weight\n1,2,3\n2,3,-1\n");
    folder.ok("setup --local 2");
    let _stop = Stop(&folder);
    for (job, words) in [
        ("sssp --param source=1", &["g.csv, line 3", "negative"][..]),
        ("bfs --param source=9", &["no node `9`"]),
        ("bfs", &["--param source="]),
        ("pagerank --param dumping=1", &["`dumping`", "damping, iterations"]),
        ("pagerank --param damping=2", &["damping=2", "from 0 to 1"]),
        ("pagerang", &["`pagerang`", "pagerank"]),
    ] {
        folder.refused(&format!("run {job} g.csv -o out.csv {ON_CLUSTER}"), words);
    }
    let found = folder
        .results(&format!("sssp g.csv --param source=1 --edge-filter 'weight >= 0' {ON_CLUSTER}"));
    assert_eq!(Vec::from_iter(found.into_values()), [Some(0.0), Some(3.0), None]);
}

#[test]
fn a_program_that_changes_its_graph_survives_a_killed_worker() {
    let folder = Folder::new();
    folder.write_graph("g", 0..200, &random_edges(200, 1500, 5));
    let script = "fn compute(node, messages) {
        node.value = ((node.value ?? node.id) * 31 + messages.sum()) % 1009;
        if node.degree > 2 { node.remove_edge(node.successors[node.value % node.degree]); }
        node.add_edge(node.value % 200, node.superstep);
        node.send_to_successors(node.value);
        if node.value == 7 { node.remove(); }
    }
    fn master(job) { if job.superstep == 150 { job.halt(); } }";
    folder.write("churn.rhai", script);
    let job = "run churn.rhai g.csv --vertices g-nodes.csv";
    folder.ok(&format!("{job} -o truth.csv --edge-output true-edges.csv"));
    assert!(folder.rows("truth.csv").len() < 200);

    let flags = "--workers 3 --checkpoint-every 20 --report report.json";
    let mut master = folder.command(&format!("{job} -o out.csv --edge-output edges.csv {flags}"));
    let mut master = master.stderr(Stdio::null()).spawn().unwrap();
    eventually("a checkpoint", || {
        folder.path("out.csv.checkpoint/tables.ckpt").exists().then_some(())
    });
    kill(children_of(master.id())[1]);
    assert!(master.wait().unwrap().success());
    assert_eq!(folder.json("report.json")["recoveries"], 1);
    assert!(
        folder.read("out.csv") == folder.read("truth.csv")
            && folder.read("edges.csv") == folder.read("true-edges.csv")
    );
}
