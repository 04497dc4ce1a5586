"""A study on one worker and on two, from the command's start to its end."""

import subprocess
import sys
from pathlib import Path
from time import perf_counter

from benchmarks.running import Table
from gridchorus import Study

STUDY = "forecast-error"


def workers(folder: Path) -> Table:
    seconds, rows = {}, {}
    for count in (1, 2):
        out = folder / f"workers-{count}"
        command = [sys.executable, "-m", "gridchorus", "study", STUDY, "--out", str(out), "--workers", str(count)]
        began = perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        seconds[count] = perf_counter() - began
        rows[count] = Study(out).runs.filter(regex=r"^(?!.*_seconds$)")
        yield {
            "workers": count,
            "runs": len(rows[count]),
            "seconds": f"{seconds[count]:.1f}",
            "speed-up": f"{seconds[1] / seconds[count]:.2f}",
            "same rows, timings aside": "yes" if rows[count].equals(rows[1]) else "no",
        }
