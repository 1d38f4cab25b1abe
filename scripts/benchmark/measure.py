"""Runs Kith and the peers on one data set, and scores them all with the same truth."""

import json
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .datasets import ROOT, DataSet
from .peers import PEERS, time_build
from .score import Truth

RECALL = 0.99


@dataclass(frozen=True)
class Run:
    """The median time of a builder, and its recall."""

    builder: str
    seconds: float
    recall: float
    peak_bytes: int = 0


def build_kith() -> str:
    """Builds this checkout in release, and returns the binary."""
    command = ["cargo", "build", "--release", "--bin", "kith"]
    command += ["--message-format", "json-render-diagnostics"]
    messages = map(json.loads, subprocess.check_output(command, cwd=ROOT).splitlines())
    return next(str(message["executable"]) for message in messages if message.get("executable"))


def run_kith(kith: str, data_set: DataSet, path: Path, truth: Truth, repeats: int) -> Run:
    """Times Kith's whole process, from file to file."""
    seconds, peak = [], 0
    for _ in range(repeats):
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            graph, report = f"{folder}/graph.npz", f"{folder}/report.json"
            command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("stopwatch.py"))]
            command += [kith, "knn", str(path), "-k", str(data_set.k), "--metric", data_set.metric]
            command += ["-o", graph, "--report", report]
            wall, resident = subprocess.check_output(command).split()[-2:]
            seconds.append(float(wall))
            peak = max(peak, int(resident))
            recall = truth.recall(np.load(graph)["indices"])
            print("  seconds:", json.loads(Path(report).read_text())["seconds"], file=sys.stderr)
    return Run("Kith", statistics.median(seconds), recall, peak)


def run_peer(name: str, data_set: DataSet, path: Path, truth: Truth, repeats: int) -> Run:
    """Times a peer at the first effort that reaches the recall, or else at its greatest."""
    peer = PEERS[name]
    for effort in (effort for effort in peer.efforts if effort >= data_set.peers[name]):
        # A process of its own, so that no peer's idle threads spin while another is timed.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            job = pool.submit(time_build, peer, path, data_set.metric, data_set.k, effort, repeats)
            seconds, indices = job.result()
        label = f"{name}:{effort:g}" if len(peer.efforts) > 1 else name
        run = Run(label, statistics.median(seconds), truth.recall(indices))
        print(f"  {label}: {run.seconds:.2f} s, recall {run.recall:.4f}", file=sys.stderr)
        if run.recall >= RECALL:
            break
    return run
