"""Which part of a file to read, where it holds several tables or several peers' paths."""

from __future__ import annotations

from typing import NamedTuple


class Choices(NamedTuple):
    """As the user typed them. Readers find them in `report.choices`."""

    table: str | None = None
    peer: str | None = None
