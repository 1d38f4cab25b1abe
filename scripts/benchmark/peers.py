"""Other kNN-graph builders, each run as an expert would run it.

A builder takes the rows, the metric, k and an effort, where 1 is its default search, and
returns at least k neighbours a row. It may list the row itself too.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .datasets import Array
from .score import unit_vectors

THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def pynndescent(data: Array, metric: str, k: int, effort: float) -> Array:
    from pynndescent import NNDescent

    index = NNDescent(data, metric=metric, n_neighbors=int((k + 1) * effort), n_jobs=THREADS)
    return np.asarray(index.neighbor_graph[0])


def rinnd(data: Array, metric: str, k: int, effort: float) -> Array:
    from rinnd import RINND

    index = RINND(data, metric=metric, n_neighbors=int(k * effort), graph_only=True)
    return np.asarray(index.neighbor_graph[0])


def faiss_exact(data: Array, metric: str, k: int, _effort: float) -> Array:
    import faiss

    if metric == "cosine":
        data = data / np.maximum(np.linalg.norm(data, axis=1, keepdims=True), 1e-30)
    return np.asarray(faiss.knn(data, data, k + 1)[1])


def scipy_kdtree(data: Array, _metric: str, k: int, _effort: float) -> Array:
    """On a sphere: close to the ellipsoid's answer, not equal to it."""
    from scipy.spatial import cKDTree

    space = unit_vectors(data)
    return np.asarray(cKDTree(space, balanced_tree=False).query(space, k + 1, workers=THREADS)[1])


def sorted_kdtree(data: Array, _metric: str, k: int, _effort: float) -> Array:
    """pykdtree on a sphere, with the rows put in spatial order first, which suits the cache."""
    from pykdtree.kdtree import KDTree

    cell = ((data + np.array([90, 180])) * 4).astype(np.int64)
    order = np.argsort(cell[:, 0] * 1441 + cell[:, 1])
    space = unit_vectors(data[order])
    indices = np.empty((len(data), k + 1), np.int64)
    indices[order] = order[KDTree(space).query(space, k + 1)[1]]
    return indices


def sparse_topn(data: Any, _metric: str, k: int, _effort: float) -> Array:
    """Exact, under cosine."""
    from sparse_dot_topn import sp_matmul_topn

    lengths = np.sqrt(np.asarray(data.multiply(data).sum(axis=1)))
    unit = data.multiply(1 / np.maximum(lengths, 1e-30)).tocsr()
    best = sp_matmul_topn(unit, unit.T.tocsr(), k + 1, sort=True, n_threads=THREADS)
    indices = np.full((data.shape[0], k + 1), -1)
    indices[np.arange(k + 1) < np.diff(best.indptr)[:, None]] = best.indices
    return indices


@dataclass(frozen=True)
class Peer:
    """A builder, the package it comes from, and the efforts that make a difference to it."""

    build: Callable[[Array, str, int, float], Array]
    package: str
    efforts: tuple[float, ...] = (1,)


LADDER = (1, 1.2, 1.5, 2, 3, 4, 5, 6)
PEERS = {
    "pynndescent": Peer(pynndescent, "pynndescent", LADDER),
    "rinnd": Peer(rinnd, "rinnd", LADDER),
    "faiss_exact": Peer(faiss_exact, "faiss-cpu"),
    "scipy_kdtree": Peer(scipy_kdtree, "scipy"),
    "sorted_kdtree": Peer(sorted_kdtree, "pykdtree"),
    "sparse_topn": Peer(sparse_topn, "sparse_dot_topn"),
}
