//! Pausing, and losing workers or the master. `scripts/drill chaos` tries many more moments.

use rustix::process::Signal;

use crate::support::Folder;
use crate::support::cluster::{Stop, kill, signal};

const JOB: &str = "run pagerank graph.csv --param iterations=300";

fn with_graph() -> Folder {
    let folder = Folder::with_towns();
    folder.ok("knn germany.csv -k 5 -o graph.csv");
    folder.ok(&format!("{JOB} -o truth.csv"));
    folder
}

#[test]
fn a_job_outlasts_a_frozen_worker_and_a_killed_master() {
    let folder = with_graph();
    let _stop = Stop(&folder);
    folder.ok("setup --local 3");
    let workers = folder.worker_pids();
    let start = |name: &str| {
        folder.ok(&format!("start {JOB} -o {name} --checkpoint-every 20 --report report.json"));
        folder.await_file(&format!("{name}.checkpoint/tables.ckpt"));
    };

    start("frozen.csv");
    signal(workers[0], Signal::STOP);
    folder.await_job("done");
    kill(workers[0]);
    assert!(folder.read("frozen.csv") == folder.read("truth.csv"));
    assert_eq!(folder.json("report.json")["recoveries"], 1);

    folder.ok("setup --local 3");
    start("orphan.csv");
    kill(folder.json("kith-cluster.d/job.json")["pid"].as_u64().unwrap() as u32);
    folder.await_job("interrupted");
    folder.ok("resume orphan.csv.checkpoint");
    assert!(folder.read("orphan.csv") == folder.read("truth.csv"));
    assert!(folder.files().iter().all(|name| !name.ends_with(".checkpoint")));
}

#[test]
fn a_damaged_checkpoint_falls_back_to_the_one_before() {
    let folder = with_graph();
    folder.ok(&format!(
        "{JOB} -o out.csv --supersteps 20 --checkpoint-every 10 --checkpoint-dir saved"
    ));
    let mut bytes = std::fs::read(folder.path("saved/step-000020.ckpt")).unwrap();
    bytes[500] ^= 1;
    folder.write("saved/step-000020.ckpt", bytes);
    assert!(folder.ok("resume saved --workers 2 --checkpoint-every 1000").contains("passing over"));
    assert!(folder.read("out.csv") == folder.read("truth.csv"));
}

#[test]
fn a_paused_knn_job_shows_its_graph_and_its_messages() {
    let folder = Folder::with_towns();
    let job = "knn germany.csv -k 5 --method successors --grid 2x3";
    folder.ok(&format!("{job} -o truth.csv"));
    let said = folder.ok(&format!("{job} -o out.csv --workers 2 --supersteps 3 --trace 2803560"));
    assert_eq!(said.matches(": 2803560 -> ").count(), 3, "{said}");
    folder.ok("dump out.csv.checkpoint --graph so-far.csv --messages pending.csv");
    assert_eq!(
        (folder.rows("so-far.csv").len(), folder.rows("pending.csv").len()),
        (1456 * 5, 1456 * 5)
    );
    folder.ok("resume out.csv.checkpoint");
    assert!(folder.read("out.csv") == folder.read("truth.csv"));
}
