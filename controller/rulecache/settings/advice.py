"""Messages name an option by its flag. Where that flag does not exist, its variable does."""

from __future__ import annotations

import re
from collections.abc import Container

from rulecache.settings.options import OPTIONS

_ADVICE = re.compile(
    r"""(?<!\w)'[^'\n]*' | "[^"\n]*" | `[^`\n]*`  # quoted: the user's own text, or a whole command
      | (?<![^\s(]) (?P<give>give\ )? (?P<flag>--[a-z]+(?:-[a-z]+)*) (?![\w./-]*[\w/])
        (?:\ (?P<value>[A-Z]{3,}\b | [\w=,-]*\d | rules\b | slices\b))?""",
    re.VERBOSE,
)


def without_flags(message: str, but: Container[str] = ()) -> str:
    """The message with "set RULECACHE_PORTS=2-5" for "give --ports 2-5", and so on."""

    def reword(found: re.Match[str]) -> str:
        name = (found["flag"] or "")[2:].replace("-", "_")
        if name not in (*OPTIONS, "config") or found["flag"] in but:
            return found[0]
        value = f"={found['value']}" if found["value"] else ""
        return f"{'set ' if found['give'] else ''}RULECACHE_{name.upper()}{value}"

    return _ADVICE.sub(reword, message)
