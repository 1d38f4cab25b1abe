"""The graph programs beside NetworKit, on an undirected R-MAT graph."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .datasets import fetch, rmat
from .process import Bench, Timed, apart
from .table import markdown

HEADER = (
    "Program | Compute, s | Whole process, s | Peak bytes an edge | NetworKit, s | Peer / compute"
)


def graph_file(bench: Bench) -> Path:
    return fetch(bench.data / "rmat-20.parquet", partial(rmat, scale=20))


def race(bench: Bench, path: Path, root: int) -> dict[str, tuple[Timed, float, Any]]:
    """Kith's run, and NetworKit's time with the reading of its result and a figure to check by."""
    import networkit as nk

    ids, dense = np.unique(pd.read_parquet(path).to_numpy(), return_inverse=True)
    graph = nk.GraphFromCoo(tuple(np.ascontiguousarray(dense.reshape(-1, 2).T)), n=len(ids))

    def pagerank() -> Any:
        ranks = nk.centrality.PageRank(graph, damp=0.85, tol=0)
        ranks.maxIterations = 20
        return ids[np.argmax(ranks.run().scores())]

    def bfs() -> Any:
        search = nk.distance.BFS(graph, int(np.searchsorted(ids, root)), storePaths=False)
        return (np.array(search.run().getDistances()) < len(ids)).sum()

    def components() -> Any:
        return nk.components.ParallelConnectedComponents(graph).run().numberOfComponents()

    def triangles() -> Any:
        shares = nk.centrality.LocalClusteringCoefficient(graph, turbo=True).run().scores()
        degrees = np.array(nk.centrality.DegreeCentrality(graph).run().scores())
        return round(np.dot(shares, degrees * (degrees - 1)) / 6)

    parameters = {pagerank: ["--param=iterations=20"], bfs: [f"--param=source={root}"]}
    results = {}
    for kernel in (pagerank, bfs, components, triangles):
        name = kernel.__name__
        job = ["run", name, path, "--undirected", "-o", f"{name}.parquet"]
        results[name] = bench.beside(kernel, *job, *parameters.get(kernel, []))
    return results


def run(bench: Bench) -> str:
    path = graph_file(bench)
    edges = pd.read_parquet(path)
    root = int(np.bincount(edges.to_numpy().ravel()).argmax())
    rows, speed = [], 0.0
    for name, (timed, seconds, figure) in apart(race, bench, path, root).items():
        result = pd.read_parquet(bench.scratch / f"{name}.parquet").set_index("id").iloc[:, 0]
        compute = timed.report["seconds"]["compute"]
        figures = {"pagerank": result.idxmax(), "bfs": result.count(), **timed.report}
        if figures[name] != figure:
            raise SystemExit(f"{name}: Kith gives {figures[name]}, and NetworKit {figure}")
        if name == "bfs":
            speed = edges.source.isin(result.dropna().index).sum() / compute
        size = round(timed.peak_mib * 2**20 / len(edges))
        rows.append([f"`{name}`", compute, timed.seconds, size, seconds, seconds / compute])
    return f"{markdown(HEADER, rows)}\n\nBFS covers {speed / 1e6:,.0f} million edges a second."
