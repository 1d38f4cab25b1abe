"""Times Kith beside the fastest other kNN-graph builders, and prints a Markdown table."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from . import measure, table
from .datasets import ON_REQUEST, ROOT, USUAL, UnavailableError, load
from .score import Truth

SETS = {data_set.name: data_set for data_set in USUAL + ON_REQUEST}


def arguments() -> argparse.Namespace:
    usual = [data_set.name for data_set in USUAL]
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    sets_help = f"any of {', '.join(SETS)} (default: the first {len(usual)})"
    parser.add_argument("sets", nargs="*", metavar="SET", default=usual, help=sets_help)
    parser.add_argument("--repeats", type=int, default=1, metavar="N", help="take a median of N")
    parser.add_argument("--no-peers", action="store_true", help="time Kith alone")
    parsed = parser.parse_args()
    if parsed.repeats < 1 or not set(parsed.sets) <= set(SETS):
        parser.error(f"N is at least 1, and a SET is one of {', '.join(SETS)}")
    return parsed


def main() -> int:
    """Returns 1 if a set had to be left out."""
    options = arguments()
    folder = Path(os.environ.get("KITH_BENCH_DATA") or ROOT / "bench-data")
    kith = os.environ.get("KITH_BENCH_KITH") or measure.build_kith()
    rows, peers_run = [], set()
    for data_set in (SETS[name] for name in options.sets):
        print(data_set.name, file=sys.stderr)
        try:
            path = data_set.fetch(folder)
        except UnavailableError as reason:
            print(f"  left out: {reason}", file=sys.stderr)
            continue
        job = (data_set, path, Truth(load(path), data_set.metric, data_set.k), options.repeats)
        names = [] if options.no_peers else list(data_set.peers)
        ours = measure.run_kith(kith, *job)
        rows.append(table.row(data_set, ours, [measure.run_peer(name, *job) for name in names]))
        peers_run.update(names)
    print(table.HEADER, *rows, "", table.footer(peers_run, options.repeats), sep="\n")
    return int(len(rows) < len(options.sets))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except subprocess.CalledProcessError as failure:
        sys.exit(str(failure))
