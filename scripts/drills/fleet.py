"""`kith setup --ssh` on hosts that share no files gives the embedded result."""

import json
import time
from pathlib import Path

from . import hosts
from .commands import TOWNS, command, expect


def workers() -> list[dict[str, object]]:
    return list(json.loads(command("kith status --json").stdout)["workers"])


def run() -> None:
    hosts.make(3)
    known = hosts.KEYS / "known_hosts"
    keys = known.read_text()
    known.write_text(keys.replace(f",{hosts.address(2)}", ""))
    said = command(hosts.SETUP, check=False).stderr
    expect(f"{hosts.address(2)}:7460: " in said and "Host key" in said, f"unknown key: {said}")
    known.write_text(keys)
    command(hosts.SETUP)
    before = [worker["pid"] for worker in workers()]
    command(hosts.SETUP)
    expect([worker["pid"] for worker in workers()] == before, "a second setup restarted workers")

    Path("towns.csv").write_bytes(TOWNS.read_bytes())
    command("kith knn towns.csv -k 5 -o embedded.csv")
    command("kith knn towns.csv -k 5 -o fleet.csv --cluster kith-cluster.toml --report report.json")
    expect(Path("fleet.csv").read_text() == Path("embedded.csv").read_text(), "the graphs differ")
    report = json.loads(Path("report.json").read_text())
    expect(report["workers"] == 3 and report["bytes_between_workers"], f"not spread: {report}")

    hosts.link(1, "down")
    start, states = time.monotonic(), [worker["state"] for worker in workers()]
    print(f"With a host cut off, status took {time.monotonic() - start:.2f} s.")
    expect(states == ["idle", "unreachable", "idle"], f"with a host cut off: {states}")
    hosts.link(1, "up")

    command("kith stop")
    expect(all(worker["state"] == "unreachable" for worker in workers()), "a worker is left")
    for host in range(3):
        left = command(f"ssh -F ssh_config {hosts.address(host)} find .kith -type f").stdout
        expect(not left, f"files are left on a host: {left}")
