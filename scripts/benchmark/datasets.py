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
        raise UnavailableError("it needs the Debian package dataset-fashion-mnist")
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


@dataclass(frozen=True)
class DataSet:
    """A file and the job to run on it."""

    name: str
    make: Callable[[Path], None]
    metric: str
    k: int
    peers: dict[str, float]
    """The peers, each with the least effort that is worth trying."""

    def fetch(self, folder: Path) -> Path:
        """The set's file in `folder`, written if it is not there yet."""
        path = folder / f"{self.name}.{'parquet' if self.metric == 'geodesic' else 'npy'}"
        if not path.exists():
            folder.mkdir(parents=True, exist_ok=True)
            unfinished = path.with_name(f"partial-{path.name}")
            self.make(unfinished)
            unfinished.rename(path)
        return path


def load(path: Path) -> Array:
    """The rows of a set's file, in memory."""
    if path.suffix == ".npy":
        return np.asarray(np.load(path))
    return np.ascontiguousarray(pd.read_parquet(path)[["latitude", "longitude"]], np.float64)


TREES = {"sorted_kdtree": 1.0, "scipy_kdtree": 1.0}
MANIFOLD = partial(surface, rows=1_000_000, width=96, latent=16, clusters=200)
SMOOTH = partial(surface, rows=300_000, width=200, latent=14, clusters=0)

USUAL = [
    DataSet("places-1m", partial(places, rows=1_000_000), "geodesic", 10, TREES),
    DataSet("fashion", fashion, "euclidean", 15, {"rinnd": 1.2, "pynndescent": 1.2}),
    DataSet("tokens", tokens, "cosine", 15, {"pynndescent": 4, "faiss_exact": 1}),
    DataSet("manifold-1m", MANIFOLD, "euclidean", 15, {"rinnd": 1.5, "pynndescent": 1.5}),
]
ON_REQUEST = [
    DataSet("places-10m", partial(places, rows=10_000_000), "geodesic", 10, TREES),
    DataSet("smooth-300k", SMOOTH, "euclidean", 15, {"rinnd": 1, "pynndescent": 1}),
]
