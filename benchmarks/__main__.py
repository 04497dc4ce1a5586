"""Runs the benchmarks and prints Markdown tables. Keep the machine otherwise idle."""

import argparse
import platform
import tempfile
from importlib.metadata import version
from pathlib import Path

from benchmarks.aggregation import aggregation
from benchmarks.demand_response import demand_response
from benchmarks.feeders import feeder_week, feeders
from benchmarks.futures import futures
from benchmarks.growth import scaling, year
from benchmarks.quality import polish, rounds
from benchmarks.speed import speed
from benchmarks.studies import workers

SECTIONS = {
    each.__name__: each
    for each in (
        speed,
        rounds,
        polish,
        scaling,
        year,
        workers,
        feeders,
        feeder_week,
        aggregation,
        futures,
        demand_response,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"some of {', '.join(SECTIONS)}; default: all")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - SECTIONS.keys():
        parser.error(f"unknown sections: {', '.join(unknown)}")
    print(f"Python {platform.python_version()}, mosaik {version('mosaik')}, {platform.machine()}")
    for name in chosen:
        print(f"\n## {name}\n")
        with tempfile.TemporaryDirectory() as folder:
            for number, row in enumerate(SECTIONS[name](Path(folder))):
                if number == 0:
                    print("|", " | ".join(row), "|\n|" + "---|" * len(row))
                print("|", " | ".join(map(str, row.values())), "|", flush=True)


if __name__ == "__main__":
    main()
