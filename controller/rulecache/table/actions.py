"""What a rule does to a packet."""

from __future__ import annotations

from typing import Literal, NamedTuple

MAX_PORT = 0xFFFFFF00
NAMED_PORTS = {
    "in_port": 0xFFFFFFF8,
    "normal": 0xFFFFFFFA,
    "flood": 0xFFFFFFFB,
    "all": 0xFFFFFFFC,
    "controller": 0xFFFFFFFD,
    "local": 0xFFFFFFFE,
}


class Action(NamedTuple):
    kind: Literal[
        "output", "set_field", "dec_ttl", "push_vlan", "pop_vlan", "set_queue", "group",
        "kernel", "path", "mtu",  # only in a router's table; see `routing`
    ]  # fmt: skip
    value: int = 0  # the port, new value, Ethernet type, queue or group
    field: str = ""  # for set_field: a key of FIELDS


Actions = tuple[Action, ...]
DROP: Actions = ()
TO_CONTROLLER: Actions = (Action("output", NAMED_PORTS["controller"]),)


class Outcome(NamedTuple):
    """Flows have actions. Routes have a next hop's label, or nothing, until actions are bound to them."""

    actions: Actions | None = None
    label: str = ""
