"""The table, its notes, and the profile of a miss."""

import math
import pstats
from collections.abc import Iterator
from pathlib import Path

import bayesvol as bv
from benchmarks.race.running import Lane
from benchmarks.race.scoring import Score


def table(scores: list[Score], long_days: int) -> str:
    """Give the Markdown table. What was not measured is blank."""
    columns = {
        "Cold": ("cold", _duration),
        "New process, warm": ("warm", _duration),
        "Repeated fit": ("repeated", _duration),
        "ESS": ("ess", "{:,.0f}".format),
        "ESS a second": ("ess_per_second", "{:,.0f}".format),
        "Divergences a fit": ("divergences", "{:.2g}".format),
        "Peak memory": ("megabytes", "{:,.0f} MB".format),
    }
    if long_days:
        columns[f"Fit, {long_days:,} days"] = ("long_repeated", _duration)
        columns[f"Peak memory, {long_days:,} days"] = ("long_megabytes", "{:,.0f} MB".format)
    rows = [["Contestant", *columns], ["---"] * (len(columns) + 1)]
    for score in scores:
        cells = [(getattr(score, figure), show) for figure, show in columns.values()]
        rows.append([score.title, *("" if math.isnan(x) else show(x) for x, show in cells)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def notes(lane: Lane) -> Iterator[str]:
    """Say where a lane's time went, and why a cell is blank."""
    for stage in ("cold", "warm"):
        if record := lane.records.get(stage):
            yield (
                f"{stage}: {record.importing:.1f} s starting and importing, "
                f"{record.preparing:.1f} s building ahead, "
                f"{record.seconds[0]:.1f} s in the first fit"
            )
    if lane.brief:
        yield (
            "a whole fit to the simulated returns would overrun --long-budget, so its time is "
            f"blank and its memory is that of {lane.brief.tune} + {lane.brief.draws} draws"
        )
    yield from (f"DID NOT FINISH, {failure}" for failure in lane.failures)


def profile(stats: pstats.Stats, lines: int = 25) -> str:
    """List the costliest of bayesvol's functions, imported packages and compilers' entry points."""
    home, rows = Path(bv.__file__).parent, []
    for (file, _, function), (*_, seconds, _) in stats.stats.items():
        path = Path(file)
        if function == "<module>":
            if path.name == "__init__.py" and not (path.parents[1] / path.name).exists():
                rows.append((seconds, f"import {path.parent.name}"))
        elif path.is_relative_to(home):
            rows.append((seconds, f"{path.relative_to(home)}: {function}"))
        elif "numba" in path.parts and function in ("compile_extra", "load_overload"):
            rows.append((seconds, f"Numba: {function}"))
    rows = [(stats.total_tt, "in all"), *sorted(rows, reverse=True)[:lines]]
    return "\n".join(f"    {1e3 * seconds:9,.1f} ms  {what}" for seconds, what in rows)


def _duration(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.1 else f"{seconds:.{1 + (seconds < 10)}f} s"
