"""What the adaptive policy knows of traffic. Time is counted in packets, so no clock is needed."""

from __future__ import annotations

import math

# A lull is tested as a fall to this share of the rate, and believed at this log-likelihood ratio.
_FALL = 1 / 4
_PROOF = 7.0
_PER_EXPECTED, _PER_SEEN = 1 - _FALL, -math.log(_FALL)


class Rate:
    """The traffic of a cached entry: `count` of the last `span` packets, both decayed alike.

    Page's CUSUM test watches for a fall. Once one is proven, all that came before it is forgotten.
    """

    __slots__ = ("_doubt", "_lull_count", "_lull_span", "count", "hits", "share", "span")

    def __init__(self, count: float = 0, span: float = 0, hits: float = 0) -> None:
        self.count = count
        self.span = span
        self.hits = hits  # in the round under way
        self.share = (count + 1) / span if span else 1.0
        self._doubt = self._lull_count = self._lull_span = 0.0

    def close_round(self, packets: int) -> None:
        hits, self.hits = self.hits, 0
        count, span = self.count, self.span
        doubt = self._doubt + _PER_EXPECTED * packets * count / span - _PER_SEEN * hits if span else 0
        if doubt <= 0:
            self._doubt = self._lull_count = self._lull_span = 0.0
        elif doubt < _PROOF:
            self._doubt = doubt
            self._lull_count += hits
            self._lull_span += packets
        else:
            count, span = self._lull_count, self._lull_span
            self._doubt = self._lull_count = self._lull_span = 0.0
        self.count = count = count + hits
        self.span = span = span + packets
        # One packet more than was seen: an entry watched only briefly gets the benefit of the doubt.
        self.share = (count + 1) / span

    def halve(self) -> None:
        self.count /= 2
        self.span /= 2


def heaviest(counts: dict[int, float], most: int) -> dict[int, float]:
    """At most `most` of the highest counts. Those that tie for the last place are all left out."""
    if len(counts) <= most:
        return counts
    floor = sorted(counts.values())[-most - 1]
    return {entry: count for entry, count in counts.items() if count > floor}
