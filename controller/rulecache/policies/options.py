"""What some policies need to know besides the graph, the capacity and alpha."""

from __future__ import annotations

from typing import NamedTuple


class PolicyOptions(NamedTuple):
    delay: int = 1  # Z: the steps from a miss until its entry can be in the cache
    # Elastic caching, each as it is written on the command line. Empty is the default.
    rent: str = ""
    sizes: str = ""
    weights: str = ""
    period: int = 0  # CacheFlow: the packets between two choices; 0 is every poll


DEFAULT_OPTIONS = PolicyOptions()
