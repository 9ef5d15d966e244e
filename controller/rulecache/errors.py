"""The errors that a user can mend. Anything else that is raised is a bug in rulecache."""

from __future__ import annotations

from collections.abc import Sequence


class InputError(Exception):
    """A faulty file, option or environment. The command line prints it and exits with status 2."""

    def __init__(self, cause: str, source: str | None = None, line: int | None = None) -> None:
        super().__init__(cause, source, line)
        self.cause = cause
        self.source = source
        self.line = line

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.source, self.line) if part is not None)
        return f"{place}: {self.cause}" if place else self.cause


class CannotRun(InputError):
    """A policy or yardstick does not suit the input. The cause names it and says why."""


def did_you_mean(word: str, choices: Sequence[str]) -> str:
    """A hint to append to an error about an unknown word, or nothing if no choice is near."""
    from difflib import get_close_matches

    # Many names are alike, and one with the same letters in another order is the best guess.
    shuffled = [choice for choice in choices if sorted(choice) == sorted(word)]
    near = get_close_matches(word, shuffled or choices, n=1)
    return f" (did you mean {near[0]!r}?)" if near else ""
