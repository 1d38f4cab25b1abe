"""Markov clustering beside `mcl`, and the Python package beside the command."""

import importlib
import os
import statistics
import subprocess
import timeit
from functools import partial
from pathlib import Path

import pandas as pd

from .datasets import SETS, UnavailableError, load
from .process import Bench, apart
from .table import markdown


def clusters(bench: Bench) -> str:
    """Both are whole processes, on the same file."""
    path = Path(os.environ.get("KITH_REFERENCE_DATA", ""), "snap/ca-AstroPh.txt.gz")
    if not path.exists():
        raise UnavailableError("mcl needs snap/ca-AstroPh.txt.gz in KITH_REFERENCE_DATA")
    edges = pd.read_csv(path, sep="\t", comment="#", header=None)
    edges.to_csv(bench.scratch / "edges.abc", sep="\t", header=False, index=False)
    command = ["mcl", "edges.abc", "--abc", "-I", "2", "-te", "2", "-o", "clusters", "-V", "all"]
    peer = partial(subprocess.check_call, command, cwd=bench.scratch)
    theirs = statistics.median(timeit.repeat(peer, number=1, repeat=bench.repeats))
    ours = bench.time("run", "mcl", "edges.abc", "--threads=2", "-o", "out.csv").seconds
    return markdown(
        "Graph | Kith, s | `mcl -te 2`, s | Peer / Kith",
        [["ca-AstroPh", ours, theirs, theirs / ours]],
    )


def call(path: Path, rows: int | None, repeats: int) -> float:
    job = partial(importlib.import_module("kith").knn_graph, load(path)[:rows], 15)
    return statistics.median(timeit.repeat(job, number=1, repeat=repeats))


def python(bench: Bench) -> str:
    """The package must be installed in the benchmark's environment."""
    rows = []
    for name in ("fashion", "smooth-300k"):
        path = SETS[name].fetch(bench.data)
        command = bench.time("knn", path, "-k", 15, "-o", "graph.npz").seconds
        whole, few = apart(call, path, None, bench.repeats), apart(call, path, 1000, 9)
        rows.append([name, whole, command, whole / command, 1000 * few])
    return markdown("Set | Python, s | Command, s | Ratio | Python on 1,000 rows, ms", rows)
