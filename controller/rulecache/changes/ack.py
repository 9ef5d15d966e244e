"""What is said about changes: the answer to one, and the record of all."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Ack:
    """The change is applied. Every switch that is named in no list forwards by the new table alone."""

    rules: int  # in the table now
    durable: bool  # on disk, or else in memory only
    # Counted in rules, and None when the whole table was replaced.
    added: int | None = None
    updated: int | None = None
    deleted: int | None = None
    lagging: list[int] = field(default_factory=list)
    disconnected: list[int] = field(default_factory=list)
    left: list[int] = field(default_factory=list)  # those of the disconnected that went before confirming
    warnings: list[str] = field(default_factory=list)

    @property
    def obeyed(self) -> bool:
        """By every switch that was there to be told. One that had gone before is no fault of this change."""
        return not (self.lagging or self.left)


@dataclass
class Record:
    """A reload is a whole new table, from the rule file or uploaded. The start counts as the first."""

    last_reload_time: float
    last_reload_ok: bool = True
    last_reload_error: str | None = None
    reload_failures: int = 0
    applied: int = 0
    write_failures: int = 0
    state_overrides_file: bool = False
