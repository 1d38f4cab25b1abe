import signal
import subprocess
import sys
import threading
from pathlib import Path

import kith
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

KITH = Path(sys.executable).with_name("kith")


def nearest(distances, k):
    np.fill_diagonal(distances, np.inf)
    return np.sort(distances, axis=1)[:, :k]


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "chebyshev", "correlation"])
def test_distances_are_scipys(vectors, metric):
    indices, distances = kith.knn_graph(vectors, 7, metric=metric)
    truth = cdist(vectors, vectors, metric)
    assert (indices.dtype, distances.dtype) == (np.int32, np.float32)
    np.testing.assert_allclose(np.take_along_axis(truth, indices, 1), distances, atol=1e-5)
    np.testing.assert_allclose(nearest(truth, 7), distances, atol=1e-5)


def test_every_form_of_the_same_rows_gives_one_graph(vectors):
    # The forms round differently, which may swap two neighbours that all but tie.
    truth = np.sort(kith.knn_graph(vectors, 5)[0])
    frame = pd.DataFrame(vectors).add_prefix("c")
    forms = [
        np.asfortranarray(vectors),
        vectors.astype(">f4"),
        np.repeat(vectors, 2, axis=0)[::2],
        vectors.tolist(),
        frame.assign(id=7),
        frame.assign(name="text").set_index(frame.index[::-1]),
        pa.table(frame),
        pd.DataFrame({"embedding": list(vectors)}),
        scipy.sparse.coo_array(vectors),
    ]
    for form in forms:
        found = kith.knn_graph(form, 5, metric="euclidean")[0]
        np.testing.assert_array_equal(np.sort(found), truth)


def test_workers_a_cluster_and_the_command_give_the_same(towns):
    indices, metres = kith.knn_graph(towns, 5, include_self=True)
    assert metres.dtype == np.float64 and (indices[:, 0] == np.arange(1456)).all()
    towns.to_csv("towns.csv", index=False)
    subprocess.run(
        [KITH, "knn", "towns.csv", "-k5", "--include-self", "-og.npz", "--workers=2"], check=True
    )
    np.testing.assert_array_equal(np.load("g.npz")["distances"], metres)
    subprocess.run([KITH, "setup", "--local=2"], check=True)
    try:
        for place in [{"workers": 2}, {"cluster": "kith-cluster.toml"}, {"memory": "64M"}]:
            np.testing.assert_array_equal(kith.knn_graph(towns, 5, **place)[0], indices[:, 1:])
    finally:
        subprocess.run([KITH, "stop"], check=True)


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_the_command_reads_what_scipy_saves(form):
    matrix = scipy.sparse.random(300, 80, 0.2, form, np.float32, np.random.default_rng(1))
    scipy.sparse.save_npz("in.npz", matrix)
    subprocess.run([KITH, "knn", "in.npz", "-k4", "-og.npz"], check=True)
    truth = nearest(cdist(matrix.toarray(), matrix.toarray(), "cosine"), 4)
    np.testing.assert_allclose(np.load("g.npz")["distances"], truth, atol=1e-5)


@pytest.mark.parametrize("side", [None, 1.0])
@pytest.mark.parametrize(("dimensions", "radius"), [(2, 0.02), (3, 0.07), (2, 0.4)])
def test_radius_graphs_are_those_of_query_pairs(side, dimensions, radius):
    points = np.random.default_rng(2).random((300 if radius > 0.1 else 5000, dimensions))
    points[1] = points[0]
    pairs = cKDTree(points, boxsize=side).query_pairs(radius)
    graph = kith.radius_graph(points, radius, periodic=side).tocoo()
    assert set(zip(graph.row, graph.col, strict=True)) == pairs | {(b, a) for a, b in pairs}
    assert graph.nnz == 2 * len(pairs)


def test_pandas_reads_a_folder_of_parts():
    subprocess.run([KITH, "generate", "points", "-n2000", "-op.csv"], check=True)
    for output in ["parts/", "edges.parquet"]:
        subprocess.run([KITH, "radius", "p.csv", "-r0.05", "-o", output], check=True)
    pd.testing.assert_frame_equal(pd.read_parquet("parts"), pd.read_parquet("edges.parquet"))


def test_wrong_input_raises_and_few_rows_warn(vectors):
    with pytest.warns(UserWarning, match="k is 2"):
        assert kith.knn_graph(vectors[:3], 5)[0].shape == (3, 2)
    with pytest.raises(ValueError, match="possible values"):
        kith.knn_graph(vectors, 5, metric="nearness")
    with pytest.raises(ValueError, match="3 axes"):
        kith.knn_graph(np.zeros((2, 2, 2)), 1)
    vectors[17, 3] = np.nan
    with pytest.raises(ValueError, match="row 17"):
        kith.knn_graph(vectors, 5)


def test_ctrl_c_stops_a_job_while_other_threads_run(capsys):
    rows = np.random.default_rng(3).random((400_000, 64), np.float32)
    timer = threading.Timer(0.7, signal.raise_signal, [signal.SIGINT])
    # A process that was started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            kith.knn_graph(rows, 10, metric="manhattan", method="exact", progress=True)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)
    assert "kith: " in capsys.readouterr().err
    assert kith.knn_graph(rows[:50], 2)[0].shape == (50, 2)
