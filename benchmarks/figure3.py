"""Redraws Figure 3 of "Dependency-Aware Online Caching", and prices the same traces by rulecache's cost.

    python -m benchmarks.figure3 [--output docs/images/figure3.png]

It prints the tables of docs/figure3.md, and exits with 1 if a figure strays from the published one.
"""

from __future__ import annotations

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from statistics import mean

from benchmarks.common import ROOT
from rulecache.errors import InputError
from rulecache.policies import Policy
from rulecache.simulation.experiment import find_contender
from rulecache.simulation.plot import check_can_plot
from rulecache.simulation.replay import replay
from rulecache.simulation.result import Result
from rulecache.simulation.traffic import open_traffic

WORKLOADS = ("tree-zipf", "tree-geometric")
CAPACITIES = (32, 64, 128, 256, 511)
REQUESTS = 5000
SEEDS = 10
ALPHAS = (1, 2, 10)
COMPARED = ("bucketing-bypass", "tc")
CONTENDERS = (*COMPARED, "never", "static")

# The authors' results, from github.com/foo/dependency-aware-caching, at each of CAPACITIES.
PUBLISHED = {
    ("tree-zipf", "bucketing-bypass"): (1.019, 0.962, 0.845, 0.622, 0.281),
    ("tree-zipf", "tc"): (1.836, 1.794, 1.680, 1.442, 0.867),
    ("tree-geometric", "bucketing-bypass"): (0.854, 0.722, 0.506, 0.238, 0.092),
    ("tree-geometric", "tc"): (1.805, 1.654, 1.337, 0.721, 0.182),
}
TOLERANCE = 0.03

# (workload, contender, alpha, capacity) -> the result for each seed
Runs = dict[tuple[str, str, int, int], list[Result]]


def measure(names: Sequence[str], alphas: Sequence[int]) -> Runs:
    runs: Runs = defaultdict(list)
    for workload in WORKLOADS:
        for capacity in CAPACITIES:
            for seed in range(SEEDS):
                traffic = open_traffic(
                    None,
                    None,
                    workload,
                    None,
                    requests=REQUESTS,
                    seed=seed,
                    capacity=capacity,
                    alpha=1,
                    delay=1,
                )
                pieces = list(traffic.pieces())
                for name in names:
                    for alpha in alphas:
                        each = find_contender(name)(traffic.graph, capacity, alpha, seed)
                        result = replay(each, pieces) if isinstance(each, Policy) else each.solve(pieces)
                        runs[workload, name, alpha, capacity].append(result)
    return dict(runs)


def papers_measure(runs: Runs, workload: str, name: str) -> list[float]:
    """(installs + bypasses) per request at alpha 1, at each capacity."""
    return [
        mean((run.installs + run.bypasses) / run.requests for run in runs[workload, name, 1, capacity])
        for capacity in CAPACITIES
    ]


def cost(runs: Runs, workload: str, name: str, alpha: int) -> list[float]:
    return [
        mean(run.cost / run.requests for run in runs[workload, name, alpha, capacity])
        for capacity in CAPACITIES
    ]


def strays(runs: Runs) -> Iterator[str]:
    """BucketingBypass may do better than published: the authors' program does not mark on a hit."""
    for (workload, name), figures in PUBLISHED.items():
        for capacity, found, published in zip(CAPACITIES, papers_measure(runs, workload, name), figures):
            if found > published + TOLERANCE or (name == "tc" and found < published - TOLERANCE):
                yield f"{name} on {workload} at {capacity}: {found:.3f}, published {published:.3f}"


def print_table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (heading, ["---"] * len(heading), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print()


def print_tables(runs: Runs) -> None:
    columns = [
        [f"{found:.3f} ({published:.3f})" for found, published in zip(papers_measure(runs, *key), figures)]
        for key, figures in PUBLISHED.items()
    ]
    print_table(["capacity", *map(", ".join, PUBLISHED)], zip(CAPACITIES, *columns))
    rows = [
        [workload, alpha, name, *(f"{each:.3f}" for each in cost(runs, workload, name, alpha))]
        for workload in WORKLOADS
        for alpha in ALPHAS
        for name in CONTENDERS
    ]
    print_table(["workload", "alpha", "policy", *map(str, CAPACITIES)], rows)


def draw(runs: Runs, path: Path) -> None:
    from matplotlib.figure import Figure

    styles = dict(zip(CONTENDERS, ("C0o-", "C1s-", "C7:", "C2^--")))
    figure = Figure(figsize=(13, 6.6), layout="constrained")
    grid = figure.subplots(len(WORKLOADS), 1 + len(ALPHAS), sharex=True)
    for workload, (paper, *priced) in zip(WORKLOADS, grid):
        paper.set(title=f"{workload}: the paper's measure", ylabel="(installs + bypasses) per request")
        for name in COMPARED:
            paper.plot(CAPACITIES, papers_measure(runs, workload, name), styles[name])
            paper.plot(CAPACITIES, PUBLISHED[workload, name], "kx", label="published")
        for alpha, axes in zip(ALPHAS, priced):
            axes.set(title=f"{workload}: cost, alpha {alpha}", ylabel="cost per request")
            for name in CONTENDERS:
                axes.plot(CAPACITIES, cost(runs, workload, name, alpha), styles[name], label=name)
    for axes in grid.flat:
        axes.set_xscale("log")
        axes.minorticks_off()
        axes.set_xticks(CAPACITIES, map(str, CAPACITIES))
        axes.set_ylim(0, 1.08 * axes.dataLim.ymax)
        axes.grid(alpha=0.3)
    figure.supxlabel("capacity, entries")
    lines = [*grid[0, 1].lines, grid[0, 0].lines[-1]]
    figure.legend(handles=lines, loc="outside upper center", ncols=len(lines), frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--output", type=Path, default=ROOT / "docs" / "images" / "figure3.png")
    output = parser.parse_args().output
    try:
        check_can_plot(str(output))
    except InputError as error:
        parser.error(error.cause)
    runs = measure(CONTENDERS, ALPHAS)
    print_tables(runs)
    draw(runs, output)
    sys.exit("\n".join(f"MISSED {stray}" for stray in strays(runs)) or 0)


if __name__ == "__main__":
    main()
