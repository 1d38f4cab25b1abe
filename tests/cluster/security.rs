//! Who a worker admits.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use crate::support::Folder;

#[test]
fn a_worker_admits_its_own_cluster_alone() {
    let folder = Folder::with_towns();
    folder.ok("credentials -o worker.pem");
    assert_eq!(folder.path("worker.pem").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let metrics = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut worker = folder.command(&format!(
        "worker --child --listen 127.0.0.1:0 --credentials worker.pem --metrics {metrics}"
    ));
    let mut worker = worker.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let line = BufReader::new(worker.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let address = line.rsplit(' ').next().unwrap();
    folder.write("hosts.txt", address);

    folder.ok(&format!("health {address}"));
    assert!(
        folder
            .ends_with(1, "setup --hosts hosts.txt --insecure --cluster open.toml")
            .contains("credentials")
    );
    assert!(folder.ends_with(1, "setup --hosts hosts.txt --cluster other.toml").contains(address));
    for (name, insecure) in [("open", true), ("other", false)] {
        folder.write(
            &format!("{name}.toml"),
            format!("version = 1\ninsecure = {insecure}\n[[workers]]\naddress = '{address}'"),
        );
        folder.ends_with(1, &format!("knn germany.csv -k 5 -o graph.csv --cluster {name}.toml"));
        assert!(
            folder
                .printed(&format!("status --json --cluster {name}.toml"))
                .contains(r#""pid":null,"state":"unreachable""#)
        );
    }

    folder.ok("setup --hosts hosts.txt");
    folder.ok("knn germany.csv -k 5 -o graph.csv --cluster kith-cluster.toml");
    assert!(folder.ok("stop").contains("left 1"));
    let (mut socket, mut page) = (std::net::TcpStream::connect(metrics).unwrap(), String::new());
    socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    socket.read_to_string(&mut page).unwrap();
    assert!(page.contains("# TYPE kith_"), "{page}");
    assert!(worker.wait().unwrap().success());
}
