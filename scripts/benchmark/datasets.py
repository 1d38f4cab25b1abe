"""The data sets, each with its job and the peers that are fastest at it."""

import gzip
import importlib.metadata
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from numpy.typing import NDArray

Array = NDArray[Any]

ROOT = Path(__file__).resolve().parents[2]
FASHION = Path("/usr/share/datasets/fashion-mnist")
SEED = 1


class UnavailableError(Exception):
    """A data set's source is not on this machine."""


def fashion(path: Path) -> None:
    """Real: 70,000 Fashion-MNIST images as 784 float32 pixels."""
    files = [FASHION / f"{part}-images-idx3-ubyte.gz" for part in ("train", "t10k")]
    if not all(file.exists() for file in files):
        raise UnavailableError("fashion needs the Debian package dataset-fashion-mnist")
    parts = [np.frombuffer(gzip.decompress(f.read_bytes()), np.uint8, offset=16) for f in files]
    np.save(path, np.concatenate(parts).reshape(-1, 784).astype(np.float32))


def tokens(path: Path) -> None:
    """Real, and hard: WordLlama's 32,000 token embeddings of 256 float32."""
    from safetensors.numpy import load_file

    package = importlib.metadata.distribution("wordllama")
    weights = package.locate_file("wordllama/weights/l2_supercat_256.safetensors")
    (table,) = load_file(str(weights)).values()
    np.save(path, table.astype(np.float32))


def surface(path: Path, rows: int, width: int, latent: int, clusters: int) -> None:
    """Made: a noisy, curved surface of `latent` dimensions, with overlapping clusters or none."""
    rng = np.random.default_rng(SEED)
    centres = rng.normal(size=(clusters, latent))
    bend = rng.normal(size=(latent, width)) / np.sqrt(latent)
    out = np.empty((rows, width), np.float32)
    for start in range(0, rows, 100_000):
        count = min(100_000, rows - start)
        if clusters:
            flat = centres[rng.integers(clusters, size=count)]
            flat += 0.6 * rng.normal(size=(count, latent))
        else:
            flat = rng.normal(size=(count, latent))
        out[start : start + count] = np.tanh(flat @ bend) + 0.02 * rng.normal(size=(count, width))
    np.save(path, out)


def places(path: Path, rows: int) -> None:
    """Made: points scattered about real places, as skewed as settlement is."""
    rng = np.random.default_rng(SEED)
    towns = pd.read_csv(ROOT / "tests/data/world.csv.gz", keep_default_na=False)
    weight = np.sqrt(towns.population.to_numpy() + 500.0)
    town = rng.choice(len(towns), size=rows, p=weight / weight.sum())
    lat = np.clip(towns.latitude.to_numpy()[town] + rng.normal(0, 0.05, rows), -90, 90)
    lon = (towns.longitude.to_numpy()[town] + rng.normal(0, 0.05, rows) + 180) % 360 - 180
    pd.DataFrame({"latitude": lat, "longitude": lon}).to_parquet(path)


def profiles(path: Path, users: int) -> None:
    """Made: users who rate 20,000 items from 1 to 5, by popularity and by one of 300 tastes."""
    rng, items, tastes = np.random.default_rng(SEED), 20_000, 300
    user = np.repeat(np.arange(users), np.clip(rng.lognormal(3.8, 0.8, users), 5, 2000).astype(int))
    rank = (items ** rng.random(len(user))).astype(int) - 1
    orders = np.array([rng.permutation(items) for _ in range(tastes)])
    taste = np.where(rng.random(len(user)) < 0.6, rng.integers(tastes, size=users)[user], 0)
    matrix = scipy.sparse.csr_matrix(
        (np.ones(len(user)), (user, orders[taste, rank])), (users, items)
    )
    matrix.data = rng.integers(1, 6, matrix.nnz).astype(np.float32)
    scipy.sparse.save_npz(path, matrix, compressed=False)


def rmat(path: Path, scale: int) -> None:
    """Made: a Graph500 R-MAT graph of 16 edges a node, without its loops and repeats."""
    rng = np.random.default_rng(SEED)
    ends = np.zeros((2, 16 << scale), np.int64)
    for bit in range(scale):
        quarter = np.digitize(rng.random(16 << scale, np.float32), [0.57, 0.76, 0.95], right=True)
        ends |= np.stack([quarter >> 1, quarter & 1]) << bit
    low, high = np.sort(rng.permutation(1 << scale)[ends], axis=0)
    pairs = np.unique((low << 32 | high)[low != high])
    rng.shuffle(pairs)
    pd.DataFrame({"source": pairs >> 32, "target": pairs % (1 << 32)}).to_parquet(path)


def fetch(path: Path, make: Callable[[Path], None]) -> Path:
    """Writes the file if it is not there yet."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_name(f"partial-{path.name}")
        make(unfinished)
        unfinished.rename(path)
    return path


@dataclass(frozen=True)
class DataSet:
    """A file and the job to run on it."""

    name: str
    make: Callable[[Path], None]
    metric: str
    k: int
    peers: dict[str, float]
    """The peers, each with the least effort that is worth trying."""
    suffix: str = "npy"

    def fetch(self, folder: Path) -> Path:
        return fetch(folder / f"{self.name}.{self.suffix}", self.make)


def load(path: Path) -> Any:
    """The rows of a set's file, in memory."""
    if path.suffix == ".npz":
        return scipy.sparse.load_npz(path)
    if path.suffix == ".npy":
        return np.asarray(np.load(path))
    return np.ascontiguousarray(pd.read_parquet(path)[["latitude", "longitude"]], np.float64)


TREES = {"sorted_kdtree": 1.0, "scipy_kdtree": 1.0}
MANIFOLD = partial(surface, rows=1_000_000, width=96, latent=16, clusters=200)
SMOOTH = partial(surface, rows=300_000, width=200, latent=14, clusters=0)

DESCENT = {"rinnd": 1.0, "pynndescent": 1.0}

SETS = {
    data_set.name: data_set
    for data_set in [
        DataSet("places-1m", partial(places, rows=1_000_000), "geodesic", 10, TREES, "parquet"),
        DataSet("places-10m", partial(places, rows=10_000_000), "geodesic", 10, TREES, "parquet"),
        DataSet("fashion", fashion, "euclidean", 15, DESCENT),
        DataSet("tokens", tokens, "cosine", 15, {"pynndescent": 3, "faiss_exact": 1}),
        DataSet("manifold-1m", MANIFOLD, "euclidean", 15, {"rinnd": 1.2, "pynndescent": 1.2}),
        DataSet("smooth-300k", SMOOTH, "euclidean", 15, DESCENT),
        DataSet(
            "profiles-100k",
            partial(profiles, users=100_000),
            "cosine",
            15,
            {"sparse_topn": 1},
            "npz",
        ),
    ]
}
