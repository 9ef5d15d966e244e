"""The names of items, as traces and edge lists spell them."""

from __future__ import annotations

import csv
import re
import unicodedata

from rulecache.errors import InputError
from rulecache.formats.text.report import quote

DELIMITERS = "\t;,"


def split_row(row: str, delimiter: str) -> list[str]:
    """The cells of a CSV row, trimmed."""
    if '"' not in row:
        return [part.strip() for part in row.split(delimiter)]
    try:
        parts = next(csv.reader([row], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"not a CSV row: {error}") from None
    return [part.strip() for part in parts]


def unquoted(row: str) -> str:
    """The row with a letter for each quoted cell, and without empty cells at its ends."""
    return re.sub('"[^"]*"', "x", row).strip(DELIMITERS + " ")


def checked_name(name: str) -> str:
    # Bytes that are not UTF-8 all read alike, so two names could become one.
    if "\ufffd" in name:
        raise InputError(f"the name {quote(name)} is not UTF-8; save the file as UTF-8")
    if name.startswith("```"):
        raise InputError("this is a Markdown fence; remove it")
    return name if name.isascii() else unicodedata.normalize("NFC", name)
