"""Actions for a packet-out that do to one frame what an entry's actions would.

Open vSwitch checks an entry's actions only against its match, and makes the best of a packet that does not
suit them. It checks a packet-out's against the packet, and refuses it whole. Two cases differ:

- A later fragment has no ports. An entry skips the actions that set one.
- The switch keeps track of two VLAN tags. An entry that pushes a third loses the innermost.
"""

from __future__ import annotations

import struct
from functools import lru_cache

from rulecache.openflow import wire
from rulecache.table.actions import Action, Actions
from rulecache.table.fields import FIELDS, PORT_PROTOCOLS, VLAN_PRESENT
from rulecache.table.frames import count_tags, is_later_ipv4_fragment

_POP = Action("pop_vlan")


@lru_cache(maxsize=65536)
def prepared(actions: Actions) -> tuple[bytes, Actions]:
    """The actions encoded; and as they are, if a frame with at most one tag may need them `fitted`."""
    is_fussy = pushes(actions) > 1 or any(map(_sets_port, actions))
    return wire.encode_actions(actions), (actions if is_fussy else ())


def pushes(actions: Actions) -> int:
    return sum(action.kind == "push_vlan" for action in actions)


def fitted(actions: Actions, frame: bytes, vlan_limit: int) -> bytes:
    tags = min(count_tags(frame), vlan_limit)
    return _fitted(actions, frame[12 : 12 + 4 * tags], is_later_ipv4_fragment(frame))


@lru_cache(maxsize=4096)
def _fitted(actions: Actions, tags: bytes, is_later_fragment: bool) -> bytes:
    if is_later_fragment:
        actions = tuple(action for action in actions if not _sets_port(action))
    return wire.encode_actions(_within_two_tags(actions, tags))


def _sets_port(action: Action) -> bool:
    return bool(action.field) and FIELDS[action.field].protocol in PORT_PROTOCOLS


def _within_two_tags(actions: Actions, tags: bytes) -> Actions:
    # Outermost first, each as the actions that would make it.
    stack = [_making(*tag) for tag in struct.iter_unpack("!HH", tags)]
    result: list[Action] = []
    for action in actions:
        if action.kind == "push_vlan":
            if len(stack) == 2:
                result += _POP, _POP, *stack[0]
            stack = [[action], *stack[:1]]
        elif action.kind == "pop_vlan":
            del stack[:1]
        elif action.field.startswith("vlan") and stack:
            stack[0].append(action)
        result.append(action)
    return tuple(result)


def _making(eth_type: int, tci: int) -> list[Action]:
    return [
        Action("push_vlan", eth_type),
        Action("set_field", tci & 0xFFF | VLAN_PRESENT, "vlan_vid"),
        Action("set_field", tci >> 13, "vlan_pcp"),
    ]
