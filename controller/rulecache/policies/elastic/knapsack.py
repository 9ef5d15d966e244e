"""The size constraints of one step of Algorithm 2.1, for entries of unequal sizes.

σ is always the most by which a set has overpaid its rent, which a knapsack over the sizes finds. The
sets all hold the requested entry, which stands last: its own rent is paid at the start.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from rulecache.policies.elastic.base import TIE
from rulecache.policies.elastic.ladder import Floats
from rulecache.policies.elastic.rent import Rent

_MOST_TRIALS = 60


class SizeConstraints:
    def __init__(self, rent: Rent, sizes: Floats) -> None:
        *self._others, self._own = (int(size) for size in sizes)
        spare = int(min(sum(self._others), rent.most - self._own))
        self._rents = np.array([rent.of(self._own + more) for more in range(spare + 1)])
        self._paid = np.zeros(len(sizes))  # gamma
        self.critical = self._own  # s*
        self.largest = self._own + spare
        self._grow(-self._rents, 0.0)

    def dual(self) -> float:
        return float(self._paid.sum() - self._overpaid(np.zeros(len(self._paid)), 0).real.max())

    def pay(self, places: NDArray[np.intp], active_rates: Floats, longest: float, aim: int) -> float:
        """Raise gamma for `longest`, or until a set larger than `aim` is tight. Returns for how long."""
        rates = np.zeros(len(self._paid))
        rates[places] = active_rates
        split = aim - self._own + 1
        low, high, wait = 0.0, longest, longest
        for _ in range(_MOST_TRIALS if self.critical < self.largest else 0):
            overpaid = self._overpaid(rates, wait)
            lead = complex(overpaid[split:].max() - overpaid[:split].max())
            margin = TIE * float((self._paid + rates * wait).sum())
            if abs(lead.real) <= margin or high - low <= TIE * longest:
                self._grow(overpaid.real, max(margin, 2 * abs(lead.real)))
                break
            if lead.real < 0 and wait == longest:
                self._grow(overpaid.real, 0.0)
                break
            low, high = (low, wait) if lead.real > 0 else (wait, high)
            meeting = wait - lead.real / lead.imag if lead.imag > 0 else math.inf
            wait = meeting if low <= meeting < high else (low + high) / 2
        self._paid += rates * wait
        return wait

    def _grow(self, overpaid: Floats, margin: float) -> None:
        tight = np.flatnonzero(overpaid >= overpaid.max() - margin)
        self.critical = max(self.critical, self._own + int(tight[-1]))

    def _overpaid(self, rates: Floats, wait: float) -> NDArray[np.complex128]:
        """For each size from the requested entry's up: the most that a set within it will have overpaid.

        The imaginary part is how fast that set pays. NumPy orders by the real part first, so it rides along.
        """
        *others, own = (self._paid + rates * wait + 1j * rates).tolist()
        best = np.full(len(self._rents), own, dtype=np.complex128)
        for size, value in zip(self._others, others):
            if value:
                np.maximum(best[size:], best[:-size] + value, out=best[size:])
        best -= self._rents
        return best
