"""Kith and the peers on the kNN sets, all scored with the same truth."""

import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .datasets import DataSet, load
from .peers import PEERS, time_build
from .process import Bench, apart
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


def run_kith(bench: Bench, data_set: DataSet, truth: Truth, recall: float) -> Run:
    job = ["knn", data_set.fetch(bench.data), "-k", data_set.k, "--metric", data_set.metric]
    timed = bench.time(*job, "--recall", recall, "-o", "graph.npz")
    found = truth.recall(np.load(bench.scratch / "graph.npz")["indices"])
    return Run("Kith", timed.seconds, found, peak_mib=timed.peak_mib)


def run_peer(bench: Bench, name: str, data_set: DataSet, truth: Truth) -> list[Run]:
    """Raises a peer's effort until it reaches the recall, or has no more."""
    peer, path, runs = PEERS[name], data_set.fetch(bench.data), []
    for effort in (effort for effort in peer.efforts if effort >= data_set.peers[name]):
        job = (peer, path, data_set.metric, data_set.k, effort, bench.repeats)
        seconds, indices = apart(time_build, *job)
        runs.append(Run(name, statistics.median(seconds), truth.recall(indices), effort))
        print(f"  {runs[-1]}", file=sys.stderr)
        if runs[-1].recall >= RECALL:
            break
    return runs


def row(data_set: DataSet, kith: Run, peers: list[Run]) -> list[object]:
    """There is a ratio only if both reach the recall."""
    cells = [data_set.name, data_set.k, kith.seconds, f"{kith.recall:.4f}", round(kith.peak_mib)]
    best = min((it for it in peers if it.recall >= RECALL), key=lambda it: it.seconds, default=None)
    if best is None:
        return [*cells, f"none reaches {RECALL}" if peers else "not run", "", "", ""]
    name = f"`{best.builder}{'' if best.effort == 1 else f':{best.effort:g}'}`"
    ratio = best.seconds / kith.seconds if kith.recall >= RECALL else "low recall"
    return [*cells, name, best.seconds, f"{best.recall:.4f}", ratio]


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
        kith = run_kith(bench, data_set, truth, RECALL)
        names = data_set.peers if with_peers else {}
        peers = [run for name in names for run in run_peer(bench, name, data_set, truth)]
        rows.append(row(data_set, kith, peers))
        if plot_to and data_set.suffix == "npy":
            low, lower, high = (run_kith(bench, data_set, truth, it) for it in (0.95, 0.85, 0.998))
            curves[data_set.name] = [lower, low, kith, high, *peers]
    if plot_to and curves:
        plot(curves, plot_to)
    return markdown(HEADER, rows)
