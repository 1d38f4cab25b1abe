"""Judges a kNN graph against brute force on a sample of rows.

A neighbour counts when it is no farther than the true k-th, so ties cost nothing.
Geodesic truth comes from PROJ.
"""

from typing import Any

import numpy as np
import scipy.sparse
from pyproj import Geod
from scipy.spatial import cKDTree

from .datasets import Array

SAMPLE = 1000
BLOCK = 20_000


def unit_vectors(places: Array) -> Array:
    """Rows of latitude and longitude as points on the unit sphere."""
    lat, lon = np.radians(places).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def dense(rows: Any) -> Array:
    return np.asarray(rows.toarray() if scipy.sparse.issparse(rows) else rows, np.float64)


def between(data: Array, metric: str, row: int, others: Array) -> Array:
    """Float64 distances from one row to a few others."""
    a, b = dense(data[[row]])[0], dense(data[others])
    if metric == "geodesic":
        lat, lon = np.broadcast_to(a, b.shape).T
        return np.asarray(Geod(ellps="WGS84").inv(lon, lat, b[:, 1], b[:, 0])[2])
    if metric == "cosine":
        lengths = np.linalg.norm(a) * np.linalg.norm(b, axis=1)
        return np.asarray(1 - b @ a / np.maximum(lengths, 1e-300))
    return np.asarray(np.linalg.norm(b - a, axis=1))


def shortlists(data: Array, metric: str, rows: Array, width: int) -> Array:
    """For each of `rows`, the `width` best of all rows by a cheap stand-in for the metric."""
    if metric == "geodesic":
        space = unit_vectors(data)
        return np.asarray(cKDTree(space, balanced_tree=False).query(space[rows], width)[1])
    queries = dense(data[rows])
    best: Array = np.zeros((len(rows), 0), int)
    cost: Array = np.zeros((len(rows), 0))
    for start in range(0, data.shape[0], BLOCK):
        block = data[start : start + BLOCK].astype(np.float64)
        squares = block.multiply(block) if scipy.sparse.issparse(block) else block * block  # type: ignore[attr-defined]
        dot, square = queries @ block.T, np.asarray(squares.sum(1)).ravel()
        new = -dot / np.maximum(np.sqrt(square), 1e-300) if metric == "cosine" else square - 2 * dot
        cost = np.hstack([cost, new])
        best = np.hstack([best, np.broadcast_to(start + np.arange(block.shape[0]), new.shape)])
        keep = np.argpartition(cost, min(width, cost.shape[1]) - 1, axis=1)[:, :width]
        cost, best = np.take_along_axis(cost, keep, 1), np.take_along_axis(best, keep, 1)
    return best


class Truth:
    """The true k-th distance of a fixed sample of rows."""

    def __init__(self, data: Array, metric: str, k: int) -> None:
        self.data, self.metric, self.k = data, metric, k
        rows = np.random.default_rng(0).choice(
            data.shape[0], min(SAMPLE, data.shape[0]), replace=False
        )
        near = shortlists(data, metric, rows, min(data.shape[0], 3 * k + 20))
        self.kth = {
            int(row): float(np.sort(between(data, metric, row, others[others != row]))[k - 1])
            for row, others in zip(rows, near, strict=True)
        }

    def recall(self, indices: Array) -> float:
        """The share of true neighbours among each row's first k, the row itself aside."""
        if len(indices) != self.data.shape[0]:
            raise ValueError(f"the graph has {len(indices)} rows, not {self.data.shape[0]}")
        hits = 0
        for row, kth in self.kth.items():
            listed = indices[row][indices[row] != row][: self.k]
            valid = np.unique(listed[(listed >= 0) & (listed < self.data.shape[0])])
            slack = 1e-3 if self.metric == "geodesic" else 1e-6 * kth + 1e-7
            hits += int((between(self.data, self.metric, row, valid) <= kth + slack).sum())
        return hits / (self.k * len(self.kth))
