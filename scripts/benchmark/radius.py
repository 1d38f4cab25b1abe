"""Radius graphs beside SciPy, and large ones with their triangles under a cap."""

import math
import shutil
import statistics
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.spatial import cKDTree

from .process import Bench, apart
from .table import markdown

ROWS = 1_000_000


def scipy_graph(folder: Path, radius: float) -> tuple[float, int]:
    """The time to find and write the table that Kith writes, and its rows."""
    points = pd.read_parquet(folder / "points.parquet")[["x", "y"]].to_numpy()
    start = time.perf_counter()
    a, b = cKDTree(points, balanced_tree=False).query_pairs(radius, output_type="ndarray").T
    lengths = np.hypot(*(points[a] - points[b]).T).astype(np.float32)
    ends = {"source": np.concatenate([a, b]), "target": np.concatenate([b, a])}
    table = pa.table({**ends, "distance": np.tile(lengths, 2)})
    pq.write_table(table, folder / "peer.parquet", use_dictionary=False)
    return time.perf_counter() - start, len(table)


def beside_scipy(bench: Bench) -> str:
    radius = math.sqrt(30 / math.pi / ROWS)
    bench.generate("points", "-n", ROWS, "-o", "points.parquet")
    ours = bench.time("radius", "points.parquet", "-r", radius, "-o", "edges.parquet")
    theirs = [apart(scipy_graph, bench.scratch, radius) for _ in range(bench.repeats)]
    seconds, edges = statistics.median(it[0] for it in theirs), ours.report["edges"]
    if edges != theirs[0][1]:
        raise SystemExit(f"Kith finds {edges} edges, and SciPy {theirs[0][1]}")
    row = [f"{ROWS:,}", f"{edges:,}", ours.seconds, seconds, seconds / ours.seconds]
    return markdown("Points | Edges | Kith, s | SciPy and pyarrow, s | Peer / Kith", [row])


def on_a_torus(bench: Bench) -> str:
    rows = []
    for count in (ROWS // 10, 3 * ROWS // 10, ROWS):
        bench.generate("points", "-n", count, "-o", "points.parquet")
        graph = bench.once(
            "radius",
            "points.parquet",
            "-r",
            0.011686,
            "--periodic=1",
            "--memory=1G",
            "-o",
            "pairs/",
        )
        counted = bench.once("run", "triangles", "pairs", "--memory=1G", "-o", "out.parquet")
        shutil.rmtree(bench.scratch / "pairs")
        sizes = [f"{it:,}" for it in (count, graph.report["edges"], counted.report["triangles"])]
        rows.append(
            [*sizes, graph.seconds, round(graph.peak_mib), counted.seconds, round(counted.peak_mib)]
        )
    return markdown(
        "Points | Edges | Triangles | `radius`, s | Peak MiB | `triangles`, s | Peak MiB", rows
    )
