"""How time and memory grow with the number of microgrids and of steps."""

from pathlib import Path

import gridchorus
from benchmarks.running import Table, measure
from benchmarks.weeks import reference_case

ONE_DAY = {"time.duration": "1d", "events.0.start": "12h", "events.0.duration": "6h"}


def scaling(folder: Path) -> Table:
    smaller = None
    for count in (4, 40, 400):
        run = measure(gridchorus.generate(count, folder / str(count)), folder, ONE_DAY)
        steps = run.summary["steps"]
        milliseconds = (1e3 * run.loop_seconds / steps, 1e3 * (run.loop_seconds - run.first_step_seconds) / (steps - 1))
        cells = [
            f"{ms:,.0f}" + (f" (x {ms / smaller[index]:.1f})" if smaller else "")
            for index, ms in enumerate(milliseconds)
        ]
        smaller = milliseconds
        yield {
            "microgrids": count,
            "ms a step": cells[0],
            "without the first decision": cells[1],
            "median rounds": f"{run.summary['rounds_median']:g}",
            "unconverged": run.summary["unconverged_steps"],
            "peak MB": f"{run.peak_megabytes:,.0f}",
        }


def year(folder: Path) -> Table:
    week = measure(reference_case(folder / "week"), folder, repeats=5)
    whole = measure(reference_case(folder / "year", "2016-01-01", days=365), folder)
    for span, run in (("the reference week", week), ("365 days of 2016", whole)):
        yield {
            "span": span,
            "seconds": f"{run.loop_seconds:.1f}",
            "ratio": f"{run.loop_seconds / week.loop_seconds:.1f}",
            "median rounds": f"{run.summary['rounds_median']:g}",
            "unconverged": run.summary["unconverged_steps"],
            "peak MB": f"{run.peak_megabytes:,.0f}",
        }
