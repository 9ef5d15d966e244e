"""The OpenFlow framework in use: Ryu under ryu-manager, otherwise os-ken. Their interfaces are the same."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from rulecache.errors import InputError
from rulecache.settings.advice import without_flags


def _choose() -> str:
    if "ryu.base.app_manager" in sys.modules:
        return "ryu"
    if find_spec("os_ken") is None:
        raise InputError(
            "`rulecache run` needs Python 3.10 or later; on 3.9, pip install '.[ryu]' and then: "
            "RULECACHE_RULES=FILE ryu-manager rulecache.app"
        )
    return "os_ken"


NAME = _choose()

app_manager: Any = import_module(f"{NAME}.base.app_manager")
controller: Any = import_module(f"{NAME}.controller.controller")
hub: Any = import_module(f"{NAME}.lib.hub")
App: Any = app_manager.RyuApp if NAME == "ryu" else app_manager.OSKenApp
CONF: Any = controller.CONF


def worded(error: InputError) -> str:
    """ryu-manager takes none of rulecache's flags, so there an error names the variables."""
    return without_flags(str(error)) if NAME == "ryu" else str(error)
