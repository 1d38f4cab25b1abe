"""Neighbour graphs and graph analysis, on one machine or on a cluster."""

from typing import TYPE_CHECKING

from ._graph import Graph
from ._native import VERSION
from ._neighbours import knn_graph, radius_graph
from ._picture import Picture

if TYPE_CHECKING:
    from ._transformer import KNeighborsTransformer as KNeighborsTransformer

__all__ = ["Graph", "Picture", "knn_graph", "radius_graph"]
__version__ = VERSION


def __getattr__(name: str) -> object:
    """Imports what needs scikit-learn or PySpark only when it is asked for."""
    import importlib

    if name == "KNeighborsTransformer":
        return importlib.import_module("._transformer", __name__).KNeighborsTransformer
    if name == "spark":
        return importlib.import_module(".spark", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
