//! `setup`, `start`, `status`, `cancel` and `stop`.

use std::process::Stdio;

use rustix::process::Signal;

use crate::support::cluster::{Stop, kill, signal};
use crate::support::{Folder, eventually, is_running};

const ENDLESS: &str = "run pagerank graph.csv --param iterations=100000000 -o ranks.csv";

#[test]
fn a_job_runs_in_the_background_and_can_be_watched_and_cancelled() {
    let folder = Folder::with_towns();
    let _stop = Stop(&folder);
    folder.ok("setup --local 3");
    let pids = folder.worker_pids();
    folder.ok("setup --local 3");
    assert_eq!(folder.worker_pids(), pids);

    folder.ok("knn germany.csv -k 5 -o embedded.csv");
    folder.ok("start knn germany.csv -k 5 -o graph.csv");
    folder.await_job("done");
    assert!(folder.read("graph.csv") == folder.read("embedded.csv"));
    let await_idle =
        || eventually("idle workers", || (folder.workers("state") == ["idle"; 3]).then_some(()));
    await_idle();

    folder.ok(&format!("start {ENDLESS}"));
    eventually("supersteps", || {
        folder.workers("superstep").iter().all(|it| it.as_u64() > Some(2)).then_some(())
    });
    assert_eq!(folder.workers("state"), ["running"; 3]);
    assert_eq!(folder.workers("nodes").iter().filter_map(|it| it.as_u64()).sum::<u64>(), 1456);
    assert!(folder.workers("messages").iter().all(|it| it["sent"].as_u64() > Some(0)));
    assert!(
        folder.ends_with(1, "start knn germany.csv -k 5 -o other.csv").contains("busy with `run")
    );
    folder.ok("cancel");
    folder.await_job("cancelled");
    await_idle();

    let mut master = folder.command(&format!("{ENDLESS} --cluster kith-cluster.toml"));
    let mut master = master.stderr(Stdio::null()).spawn().unwrap();
    folder.await_job("running");
    signal(master.id(), Signal::INT);
    assert_eq!(master.wait().unwrap().code(), Some(1));
    await_idle();
    assert!(folder.files().iter().all(|name| !name.starts_with("ranks")));

    kill(pids[1]);
    assert_eq!(folder.workers("state"), ["idle", "unreachable", "idle"]);
    folder.ok("stop");
    assert!(pids.into_iter().all(|pid| !is_running(pid)));
}

#[test]
fn setup_names_each_host_that_fails() {
    let folder = Folder::new();
    // Each socket is held and never answers, so the port is nobody else's.
    let sockets = [(); 2].map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let [a, b] = sockets.each_ref().map(|socket| socket.local_addr().unwrap().port());
    folder.write("hosts.csv", format!("Host,Port\n127.0.0.1,{a}\n127.0.0.1,{b}\n"));
    let said = folder.ends_with(1, "setup --hosts hosts.csv");
    assert!([a, b].iter().all(|port| said.contains(&format!("127.0.0.1:{port}: "))), "{said}");
    folder.write("hosts.txt", "node1\n$(touch x)\n");
    folder.refused("setup --hosts hosts.txt --ssh", &["line 2"]);
}

#[test]
fn sixteen_workers_give_the_embedded_graph() {
    let folder = Folder::with_towns();
    folder.ok("knn germany.csv -k 5 -o embedded.csv");
    folder.ok("knn germany.csv -k 5 -o graph.csv --workers 16");
    assert!(folder.read("graph.csv") == folder.read("embedded.csv"));
}
