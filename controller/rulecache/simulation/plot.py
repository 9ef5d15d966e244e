"""Miss ratio and cost against capacity, as a picture."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from operator import attrgetter
from pathlib import Path

from rulecache.errors import InputError
from rulecache.simulation.result import Result
from rulecache.simulation.yardsticks import YARDSTICKS

SUFFIXES = (".png", ".svg", ".pdf")
_capacity = attrgetter("capacity")


def check_can_plot(path: str) -> None:
    """To be asked before a long sweep, not after it."""
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"the file's name must end in one of {', '.join(SUFFIXES)}", "--plot")
    if not Path(path).parent.is_dir():
        raise InputError(f"there is no folder {Path(path).parent}", "--plot")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError(
            "needs the extra `plot`: ./run setup plot, or pip install '.[plot]'", "--plot"
        ) from None


def plot(results: Sequence[Result], path: str, title: str) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False, "svg.fonttype": "none"}):  # a $ in a name is a $
        figure = Figure(figsize=(10, 4.2), layout="constrained")
        misses, cost = figure.subplots(1, 2, sharex=True)
        names = dict.fromkeys(result.policy for result in results)
        for number, (name, marker) in enumerate(zip(names, cycle("osD^vP*X"))):
            own = sorted((each for each in results if each.policy == name and each.requests), key=_capacity)
            style = {
                "color": f"C{number}",
                "marker": marker,
                "linestyle": "--" if name in YARDSTICKS else "-",
            }
            counted = [each for each in own if not each.is_bound]
            priced = [each for each in own if not each.is_bound or "cost_bound" in each.extras]
            misses.plot(
                list(map(_capacity, counted)), [each.misses / each.requests for each in counted], **style
            )
            costs = [each.extras.get("cost_bound", each.cost) / each.requests for each in priced]
            cost.plot(list(map(_capacity, priced)), costs, label=name if priced else None, **style)
        capacities = sorted(set(map(_capacity, results)))
        for axes, label in ((misses, "miss ratio"), (cost, f"cost per request, alpha {results[0].alpha}")):
            if capacities[-1] >= 8 * capacities[0]:
                axes.set_xscale("log")
                axes.minorticks_off()
            ticks = capacities[:: 1 + len(capacities) // 9]
            axes.set_xticks(ticks, [f"{capacity:,}" for capacity in ticks])
            axes.set(xlabel="capacity, entries", ylabel=label, ylim=(0, None))
            axes.grid(alpha=0.3)
        figure.legend(loc="outside right center", frameon=False)
        figure.suptitle(title)
        try:
            figure.savefig(path, dpi=110)
        except OSError as error:
            raise InputError(f"cannot write the plot: {error.strerror}", path) from None
