"""What the cache is doing and why: the data behind the dashboard and `rulecache explain`.

Nothing here changes what a switch holds. Functions that are given a `Locked` take the controller's lock
themselves, for short pieces of work; all others that read a switch or a table must be called under it.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager

Locked = Callable[[], AbstractContextManager[object]]
