"""The results as Markdown."""

import importlib.metadata
import platform
import re
from pathlib import Path

from .datasets import DataSet
from .measure import RECALL, Run
from .peers import PEERS, THREADS

HEADER = (
    "| Set | k | Kith, s | Recall | Peak MiB | Fastest peer | Peer, s | Recall | Peer / Kith |\n"
    "|---|--:|--:|--:|--:|---|--:|--:|--:|"
)


def row(data_set: DataSet, kith: Run, peers: list[Run]) -> str:
    """Kith beside the fastest peer. There is a ratio only if both reach the recall."""
    cells = [data_set.name, str(data_set.k), f"{kith.seconds:.2f}", f"{kith.recall:.4f}"]
    cells.append(f"{kith.peak_bytes / 2**20:.0f}")
    good = [peer for peer in peers if peer.recall >= RECALL]
    if good:
        best = min(good, key=lambda peer: peer.seconds)
        ratio = f"{best.seconds / kith.seconds:.2f}" if kith.recall >= RECALL else "low recall"
        cells += [f"`{best.builder}`", f"{best.seconds:.2f}", f"{best.recall:.4f}", ratio]
    else:
        cells += [f"none reaches {RECALL}" if peers else "not run", "", "", ""]
    return f"| {' | '.join(cells)} |"


def footer(peer_names: set[str], repeats: int) -> str:
    """What was timed, on what, and against which versions."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpuinfo.read_text()) if cpuinfo.exists() else None
    packages = sorted({PEERS[name].package for name in peer_names} | {"numpy"})
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    return (
        "Kith's time is its whole process, file to file. A peer's is its build alone, on data in\n"
        f"memory, and counts from recall {RECALL}; a number after its name widens its search.\n"
        f"Times are {'of one run' if repeats == 1 else f'the median of {repeats} runs'}, on "
        f"{THREADS} threads of {model[1] if model else platform.machine()}, {platform.system()}.\n"
        f"Python {platform.python_version()}, {versions}."
    )
