"""A drop-in for scikit-learn's KNeighborsTransformer."""

import numbers
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ._engine import Path
from ._neighbours import knn_graph

ALIASES = {"l1": "manhattan", "cityblock": "manhattan", "l2": "euclidean", "infinity": "chebyshev"}
MINKOWSKI = {1: "manhattan", 2: "euclidean", np.inf: "chebyshev"}


class KNeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Transforms rows to the sparse graph of their nearest neighbours among the fitted rows.

    Each row of the graph is in the order of distance. In `distance` mode it has `n_neighbors + 1`
    entries, and a fitted row is its own first neighbour, with an explicit zero.

    The parameters are scikit-learn's, of which `algorithm="brute"` asks for the exact graph and
    `leaf_size` has no effect; and `recall`, `workers`, `cluster`, `memory` and `seed`, as for
    `kith.knn_graph`. `n_jobs` is the number of threads, and by default all cores.
    """

    _fit_X: Any
    effective_metric_: str
    n_samples_fit_: int

    def __init__(
        self,
        *,
        mode: str = "distance",
        n_neighbors: int = 5,
        algorithm: str = "auto",
        leaf_size: int = 30,
        metric: str = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        recall: float = 0.99,
        workers: int | None = None,
        cluster: Path | None = None,
        memory: int | str | None = None,
        seed: int = 0,
    ) -> None:
        self.mode = mode
        self.n_neighbors = n_neighbors
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.metric = metric
        self.p = p
        self.metric_params = metric_params
        self.n_jobs = n_jobs
        self.recall = recall
        self.workers = workers
        self.cluster = cluster
        self.memory = memory
        self.seed = seed

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any = None) -> "KNeighborsTransformer":
        """Keeps the rows. The search is made when rows are transformed."""
        if self.mode not in ("distance", "connectivity"):
            raise ValueError(f"mode is {self.mode!r}, and must be 'distance' or 'connectivity'")
        if not isinstance(self.n_neighbors, numbers.Integral) or self.n_neighbors < 1:
            raise ValueError(f"n_neighbors is {self.n_neighbors!r}, and must be 1 or more")
        if self.metric_params or (self.metric == "minkowski" and self.p not in MINKOWSKI):
            raise ValueError("Kith has no metric_params, and p must be 1, 2 or infinity")
        named = MINKOWSKI[self.p] if self.metric == "minkowski" else self.metric
        self.effective_metric_ = ALIASES.get(named, named)
        self._fit_X = validate_data(self, X, accept_sparse="csr")
        self.n_samples_fit_ = self._n_features_out = self._fit_X.shape[0]
        return self

    def _search(self, query: Any, count: int, include_self: bool) -> tuple[Any, Any]:
        fitted, others = self._fit_X, count - include_self
        if others > self.n_samples_fit_ - (query is None):
            raise ValueError(
                f"Expected n_neighbors <= n_samples_fit, but n_neighbors = {count}, "
                f"n_samples_fit = {self.n_samples_fit_}, n_samples = {self.n_samples_fit_}"
            )
        if others == 0:
            return np.arange(self.n_samples_fit_)[:, None], np.zeros((self.n_samples_fit_, 1))
        if query is not None:
            query = validate_data(self, query, accept_sparse="csr", reset=False)
            if scipy.sparse.issparse(query) != scipy.sparse.issparse(fitted):
                is_sparse = scipy.sparse.issparse(query)
                query = query.toarray() if is_sparse else scipy.sparse.csr_matrix(query)
        indices, distances = knn_graph(
            fitted,
            others,
            query=query,
            include_self=include_self,
            metric=self.effective_metric_,
            recall=self.recall if self.algorithm == "auto" else 1.0,
            threads=self.n_jobs if self.n_jobs and self.n_jobs > 0 else None,
            workers=self.workers,
            cluster=self.cluster,
            memory=self.memory,
            seed=self.seed,
        )
        return indices, distances.astype(np.float64)

    def _graph(self, query: Any, count: int, mode: str, include_self: bool) -> Any:
        indices, distances = self._search(query, count, include_self)
        values = distances.ravel() if mode == "distance" else np.ones(indices.size)
        starts = np.arange(0, indices.size + 1, count)
        shape = (len(indices), self.n_samples_fit_)
        return scipy.sparse.csr_matrix((values, indices.ravel(), starts), shape=shape)

    def kneighbors(
        self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """`(distances, indices)` for the rows of `X`, or for the fitted rows without themselves."""
        check_is_fitted(self)
        indices, distances = self._search(X, n_neighbors or self.n_neighbors, False)
        return (distances, indices) if return_distance else indices

    def kneighbors_graph(
        self, X: Any = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> Any:
        """The result of `kneighbors` as a sparse matrix."""
        check_is_fitted(self)
        return self._graph(X, n_neighbors or self.n_neighbors, mode, False)

    def transform(self, X: Any) -> Any:
        """The graph from the rows of `X` to the fitted rows."""
        check_is_fitted(self)
        return self._graph(X, self.n_neighbors + (self.mode == "distance"), self.mode, False)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """The graph among the rows of `X`, which takes less work than `fit` and `transform`."""
        self.fit(X)
        return self._graph(None, self.n_neighbors + (self.mode == "distance"), self.mode, True)
