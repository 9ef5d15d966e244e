"""The file that says how a router was set up, and what was there before."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import NamedTuple

from rulecache.errors import InputError
from rulecache.kernel.setup.layout import Layout
from rulecache.kernel.setup.steps import PROGRAMS, Step
from rulecache.settings import values

# Not in the controller's own folder, since root runs the commands in it. Not in /run, since the bridge's
# settings outlast a reboot.
FOLDER = Path("/var/lib/rulecache-router")


class Record(NamedTuple):
    layout: Layout
    steps: list[Step]


def read_record(path: Path) -> Record | None:
    try:
        found = json.loads(path.read_bytes())
        record = Record(Layout(**found["layout"]), [Step(**step) for step in found["steps"]])
        for ports in (record.layout.interfaces, record.layout.kernel_ports):
            values.interfaces(dict(ports))
        if not all(step.undo[0] in PROGRAMS and " ".join(step.undo[1:]) for step in record.steps):
            raise ValueError
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read the record: {error.strerror}", str(path)) from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        raise InputError("not a record of `rulecache router setup`, or a damaged one", str(path)) from None
    return record


def write_record(path: Path, record: Record | None) -> None:
    try:
        if record is None:
            path.unlink(missing_ok=True)
            return
        path.parent.mkdir(0o755, parents=True, exist_ok=True)
        content = {"layout": record.layout._asdict(), "steps": [step._asdict() for step in record.steps]}
        draft = path.with_name(path.name + ".new")
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644), "w") as file:
            json.dump(content, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        hint = "; that needs root" * isinstance(error, PermissionError)
        raise InputError(f"cannot write the record: {error.strerror}{hint}", str(path)) from None
