"""What some policies need to know besides the graph, the capacity and alpha."""

from __future__ import annotations

from typing import NamedTuple


class PolicyOptions(NamedTuple):
    delay: int = 1  # Z: the steps from a miss until its entry can be in the cache
    # Elastic caching, each as it is written on the command line. Empty is the default.
    rent: str = ""
    sizes: str = ""
    weights: str = ""


DEFAULT_OPTIONS = PolicyOptions()
