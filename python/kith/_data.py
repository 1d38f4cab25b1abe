"""From arrays, matrices and frames to the engine's inputs, and from its results to frames."""

import re
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from numpy.typing import NDArray

from ._native import Attachment

COORDINATE = re.compile(r"lat|lon|lng|grad|^[xyz]$", re.IGNORECASE)


def _raw(array: NDArray[Any]) -> tuple[NDArray[Any], str, tuple[int, int]]:
    """It is copied only if it is not in C order, or does not hold plain numbers."""
    if array.ndim not in (1, 2):
        raise ValueError(f"the array has {array.ndim} axes; reshape it to one row a point")
    if array.dtype.kind not in "biufO":
        raise ValueError(f"the array holds {array.dtype}, and real numbers are needed")
    is_plain = array.dtype.kind != "O" and array.itemsize <= 8
    array = np.ascontiguousarray(array, None if is_plain else np.float64)
    width = array.shape[1] if array.ndim == 2 else 1
    return array.reshape(-1).view(np.uint8), array.dtype.str, (len(array), width)


def as_frame(data: Any) -> Any:
    """The pandas form of a Polars or Arrow table. Anything else stays as it is."""
    return data.to_pandas() if hasattr(data, "to_pandas") and hasattr(data, "columns") else data


def rows(data: Any) -> tuple[Attachment, int]:
    """Places, vectors or profiles, and how many there are. Rows go by their positions."""
    data = as_frame(data)
    if scipy.sparse.issparse(data):
        matrix = data.tocsr()
        arrays = (_raw(array) for array in (matrix.indptr, matrix.indices, matrix.data))
        return Attachment.sparse(matrix.shape[1], *arrays), matrix.shape[0]
    if isinstance(data, pd.DataFrame):
        data = data.drop(columns=[name for name in data if str(name).strip().lower() == "id"])
        first = data.iloc[0] if len(data) and (data.dtypes == "object").any() else pd.Series()
        lists = [name for name, cell in first.items() if isinstance(cell, list | np.ndarray)]
        is_numeric = all(isinstance(it, np.dtype) and it.kind in "biuf" for it in data.dtypes)
        if len(lists) == 1:
            data = np.stack(data[lists[0]].to_list())
        elif not is_numeric or any(COORDINATE.search(str(name)) for name in data):
            return table(data), len(data)
    array = np.ma.filled(data.astype(float), np.nan) if np.ma.is_masked(data) else np.asarray(data)
    return Attachment.array(_raw(array)), len(array) if array.ndim else 0


def _cells(column: Any) -> Any:
    kind = column.dtype.kind
    if kind in "biu" and not column.isna().any() and (kind != "u" or not (column >= 2**63).any()):
        return column.to_numpy(np.int64)
    if kind == "f" or (kind in "biu" and not (column.astype(float).abs() >= 2**53).any()):
        return column.to_numpy(np.float64, na_value=np.nan)
    cells = zip(column, column.isna(), strict=True)
    return [None if is_missing else str(cell) for cell, is_missing in cells]


def table(frame: Any) -> Attachment:
    """A frame's columns, without its index."""
    return Attachment.table([(str(name), _cells(column)) for name, column in frame.items()])


def by_node(values: Any, name: str) -> Attachment:
    """A table of ids and values, from a Series or a dict by id, or from an array for ids from 0."""
    series = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else pd.Series(values)
    name = series.name if isinstance(series.name, str) and series.name != "id" else name
    return table(pd.DataFrame({"id": series.index, name: series.array}))


def frame(output: Attachment) -> Any:
    """What a job wrote. An empty cell is NaN among floats, and else NA."""

    def column(values: Any, present: NDArray[Any] | None) -> Any:
        series = pd.Series(values, copy=False)
        if present is None:
            return series
        nullable = {"i": "Int64", "b": "boolean"}.get(series.dtype.kind, series.dtype)
        return series.astype(nullable).where(present)

    return pd.DataFrame({name: column(*rest) for name, *rest in output.take()}, copy=False)
