//! `--workers N`: the same answer as embedded, and no process left behind.

use std::process::Stdio;

use crate::support::points::surface;
use crate::support::{Folder, children_of, eventually, is_running};

#[test]
fn every_number_of_workers_gives_the_embedded_graph() {
    let folder = Folder::with_towns();
    folder.write_points("vectors.npy", &surface(14_000, 16, 5, 5));
    for job in [
        "germany.csv",
        "germany.csv --method successors",
        "germany.csv --method descent",
        "vectors.npy",
        "vectors.npy --method exact",
    ] {
        folder.ok(&format!("knn {job} -k 5 -o embedded.csv --threads 3"));
        for workers in [1, 2, 3, 6] {
            folder.ok(&format!("knn {job} -k 5 -o out.csv --workers {workers} --report r.json"));
            assert!(folder.read("out.csv") == folder.read("embedded.csv"), "{job} on {workers}");
            assert_eq!(folder.json("r.json")["bytes_between_workers"] == 0, workers == 1);
        }
    }
}

#[test]
fn workers_admit_no_stranger_and_end_with_a_killed_master() {
    let folder = Folder::new();
    // The master waits for its input for as long as the pipe is open.
    let mut master = folder.command("knn - -k 1 -o out.csv --workers 3");
    let mut master = master.stdin(Stdio::piped()).spawn().unwrap();
    let workers =
        eventually("three workers", || Some(children_of(master.id())).filter(|all| all.len() == 3));

    let port = eventually("a worker's port", || listening_port(workers[0]));
    folder.write("hosts.txt", format!("127.0.0.1:{port}\n"));
    assert!(
        folder.ends_with(1, "setup --hosts hosts.txt --insecure").contains("wants credentials")
    );

    master.kill().unwrap();
    master.wait().unwrap();
    eventually("the workers to end", || {
        (!workers.iter().any(|&pid| is_running(pid))).then_some(())
    });
}

/// The port on which a process listens, if it is a loopback one.
fn listening_port(pid: u32) -> Option<u16> {
    let files = std::fs::read_dir(format!("/proc/{pid}/fd")).ok()?.flatten();
    let files: Vec<_> = files.filter_map(|file| std::fs::read_link(file.path()).ok()).collect();
    std::fs::read_to_string("/proc/net/tcp").ok()?.lines().find_map(|line| {
        let fields: Vec<_> = line.split_whitespace().collect();
        let own = files.contains(&format!("socket:[{}]", fields.get(9)?).into());
        let port = fields[1].strip_prefix("0100007F:").filter(|_| own && fields[3] == "0A")?;
        u16::from_str_radix(port, 16).ok()
    })
}
