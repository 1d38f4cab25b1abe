"""Results as Markdown."""

import importlib.metadata
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from .peers import PEERS, THREADS


def markdown(header: str, rows: Iterable[Sequence[object]]) -> str:
    """A table under a header whose columns are set apart by bars."""

    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"

    lines = [f"| {header} |", "|---" + "|--:" * header.count("|") + "|"]
    return "\n".join(lines + [f"| {' | '.join(map(cell, row))} |" for row in rows])


def footer(repeats: int) -> str:
    """On what it ran, and against which versions."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpuinfo.read_text()) if cpuinfo.exists() else None
    packages = sorted({peer.package for peer in PEERS.values()} | {"networkit", "numpy", "pyarrow"})
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    return (
        f"Times are {'of one run' if repeats == 1 else f'the median of {repeats} runs'}, on "
        f"{THREADS} threads of {model[1] if model else platform.machine()}, {platform.system()}.\n"
        f"Python {platform.python_version()}, {versions}."
    )
