"""From the settings to a follower."""

from __future__ import annotations

from rulecache.config import Settings
from rulecache.errors import InputError
from rulecache.formats import RuleFile
from rulecache.formats.flow_syntax import parse_actions
from rulecache.formats.port_names import PortNames, naming
from rulecache.kernel.follower import Follower
from rulecache.kernel.resolver import Wiring
from rulecache.loading import Loaded, load_table
from rulecache.table.actions import Actions


def make_follower(settings: Settings) -> Follower:
    table = settings.follow_kernel_table
    assert table is not None
    for name in ("rules", "next_hops", "ports", "state"):
        if getattr(settings, name):
            raise settings.error(name, f"leave `{name}` out: the routes come from kernel table {table}")
    if not settings.interfaces:
        raise settings.error(
            "follow_kernel_table", "give each interface's switch port, as in --interfaces eth1=1,eth2=2"
        )
    wiring = Wiring(settings.interfaces, _actions(settings, "unresolved"), _actions(settings, "default"))

    try:
        return Follower(table, wiring)
    except OSError as error:
        raise settings.error(
            "follow_kernel_table", f"cannot open a netlink socket: {error.strerror}"
        ) from None


def first_table(settings: Settings, follower: Follower) -> Loaded:
    try:
        return load_table(settings, need_actions=True, read=lambda: RuleFile("kernel", follower.start(), []))
    except OSError as error:
        raise settings.error("follow_kernel_table", f"cannot read the table: {error.strerror}") from None


def _actions(settings: Settings, name: str) -> Actions:
    try:
        with naming(PortNames(settings.port_names)):
            return parse_actions(getattr(settings, name))
    except InputError as error:
        raise settings.error(name, error.cause) from None
