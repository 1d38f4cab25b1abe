"""Runs Kith as a whole process, and other code in a process of its own."""

import json
import multiprocessing
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from .datasets import ROOT

T = TypeVar("T")


@dataclass(frozen=True)
class Timed:
    """One run of Kith, from file to file."""

    seconds: float
    peak_mib: float
    report: dict[str, Any]


def build_kith() -> str:
    """Builds this checkout in release, and returns the binary."""
    command = ["cargo", "build", "--release", "--bin", "kith"]
    command += ["--message-format", "json-render-diagnostics"]
    messages = map(json.loads, subprocess.check_output(command, cwd=ROOT).splitlines())
    return next(str(message["executable"]) for message in messages if message.get("executable"))


@dataclass(frozen=True)
class Bench:
    """The binary, the folder of the data sets, one for results, and the runs to time."""

    kith: str
    data: Path
    scratch: Path
    repeats: int

    def once(self, *words: object) -> Timed:
        earlier = self.scratch / str(words[words.index("-o") + 1])
        if earlier.is_file():
            earlier.unlink()
        with tempfile.NamedTemporaryFile() as report:
            command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("stopwatch.py"))]
            command += [self.kith, *map(str, words), "--report", report.name]
            wall, resident = subprocess.check_output(command, cwd=self.scratch).split()[-2:]
            return Timed(
                float(wall), int(resident) / 2**20, json.loads(Path(report.name).read_text())
            )

    def time(self, *words: object) -> Timed:
        """The run with the median time."""
        runs = sorted((self.once(*words) for _ in range(self.repeats)), key=lambda it: it.seconds)
        return runs[len(runs) // 2]

    def generate(self, *words: object) -> None:
        subprocess.run([self.kith, "generate", *map(str, words)], cwd=self.scratch, check=True)


def apart(function: Callable[..., T], *arguments: object) -> T:
    """Calls it in a new process, so that no peer's idle threads spin while another is timed."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
