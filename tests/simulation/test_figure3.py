"""Figure 3 of "Dependency-Aware Online Caching", against its authors' published results."""

from benchmarks import figure3


def test_tc_meets_the_published_figures_and_bucketing_bypass_is_no_worse():
    runs = figure3.measure(figure3.COMPARED, alphas=[1])
    assert list(figure3.strays(runs)) == []
    swapped = dict(zip(figure3.COMPARED, reversed(figure3.COMPARED)))
    mixed_up = {(workload, swapped[name], *rest): found for (workload, name, *rest), found in runs.items()}
    assert len(list(figure3.strays(mixed_up))) == 20
