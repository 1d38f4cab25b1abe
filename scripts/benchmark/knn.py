"""Kith and the peers on the kNN sets, all scored with the same truth."""

import sys
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from .datasets import DataSet, load
from .peers import PEERS
from .process import Bench, Timed, apart
from .score import Truth
from .table import markdown

RECALL = 0.99
HEADER = "Set | k | Kith, s | Recall | Peak MiB | Fastest peer | Peer, s | Recall | Peer / Kith"


@dataclass(frozen=True)
class Run:
    builder: str
    seconds: float
    recall: float
    effort: float = 1
    peak_mib: float = 0


def job(bench: Bench, data_set: DataSet) -> list[object]:
    path = data_set.fetch(bench.data)
    return ["knn", path, "-k", data_set.k, "--metric", data_set.metric, "-o", "graph.npz"]


def judged(bench: Bench, timed: Timed, truth: Truth) -> Run:
    """Of the graph that Kith wrote last."""
    found = truth.recall(np.load(bench.scratch / "graph.npz")["indices"])
    return Run("Kith", timed.seconds, found, peak_mib=timed.peak_mib)


def race(bench: Bench, name: str, data_set: DataSet) -> tuple[Run, list[Run]]:
    """Raises a peer's effort until it reaches the recall or has no more, and then times it in turns
    with Kith. Its data is in memory, and a warm-up has absorbed any JIT."""
    peer, data, metric, k = (
        PEERS[name],
        load(data_set.fetch(bench.data)),
        data_set.metric,
        data_set.k,
    )
    truth, runs = Truth(data, metric, k), []
    efforts = [effort for effort in peer.efforts if effort >= data_set.peers[name]]
    peer.build(data[:5000].copy(), metric, k, efforts[0])
    for effort in efforts:
        build, start = partial(peer.build, data, metric, k, effort), time.perf_counter()
        if len(efforts) > 1:
            indices, seconds = build(), time.perf_counter() - start
            if (recall := truth.recall(indices)) < RECALL:
                runs.append(Run(name, seconds, recall, effort))
                continue
        break
    timed, seconds, indices = bench.beside(build, *job(bench, data_set))
    runs.append(Run(name, seconds, truth.recall(indices), effort))
    print(*runs, sep="\n", file=sys.stderr)
    return judged(bench, timed, truth), runs


def row(data_set: DataSet, kith: Run, peer: Run | None) -> list[object]:
    """There is a ratio only if both reach the recall."""
    cells = [data_set.name, data_set.k, kith.seconds, f"{kith.recall:.4f}", round(kith.peak_mib)]
    if peer is None:
        return [*cells, "none", "", "", ""]
    name = f"`{peer.builder}{'' if peer.effort == 1 else f':{peer.effort:g}'}`"
    ratio = peer.seconds / kith.seconds if kith.recall >= RECALL else "low recall"
    return [*cells, name, peer.seconds, f"{peer.recall:.4f}", ratio]


def plot(curves: dict[str, list[Run]], path: Path) -> None:
    """Recall against time, for each builder on each set."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.2 * len(curves), 3.2), layout="constrained")
    builders = ["Kith", *PEERS]
    for axes, name in zip(
        figure.subplots(1, len(curves), sharey=True, squeeze=False)[0], curves, strict=True
    ):
        for builder in dict.fromkeys(run.builder for run in curves[name]):
            points = [(run.seconds, run.recall) for run in curves[name] if run.builder == builder]
            axes.plot(
                *zip(*points, strict=True), "o-", label=builder, color=f"C{builders.index(builder)}"
            )
        axes.axhline(RECALL, color="grey", linestyle=":")
        axes.set(title=name, xlabel="seconds", xlim=0)
        axes.legend(loc="lower right")
    figure.axes[0].set_ylabel("recall")
    figure.savefig(path, dpi=90)


def run(bench: Bench, data_sets: list[DataSet], with_peers: bool, plot_to: Path | None) -> str:
    rows, curves = [], {}
    for data_set in data_sets:
        truth = Truth(load(data_set.fetch(bench.data)), data_set.metric, data_set.k)
        races = [apart(race, bench, name, data_set) for name in data_set.peers if with_peers]
        # A peer's last run may fall a little short of the one that settled its effort.
        close = [(kith, runs[-1]) for kith, runs in races if round(runs[-1].recall, 3) >= RECALL]
        if close:
            kith, peer = min(close, key=lambda pair: pair[1].seconds / pair[0].seconds)
        else:
            kith, peer = judged(bench, bench.time(*job(bench, data_set)), truth), None
        rows.append(row(data_set, kith, peer))
        if plot_to and data_set.suffix == "npy":
            lower, low, high = (
                judged(bench, bench.once(*job(bench, data_set), "--recall", it), truth)
                for it in (0.85, 0.95, 0.998)
            )
            curves[data_set.name] = [
                lower,
                low,
                kith,
                high,
                *(it for _, runs in races for it in runs),
            ]
    if plot_to and curves:
        plot(curves, plot_to)
    return markdown(HEADER, rows)
