"""The actions of an ovs-ofctl flow, checked and translated as `ovs-ofctl -O OpenFlow13` does it.

Always: the match guarantees what each action needs, so a switch accepts the list as it stands.
"""

from __future__ import annotations

import re

from rulecache.errors import InputError, did_you_mean
from rulecache.formats.flows.fields import NAMES, PORT_FIELDS, parse_port, parse_value, prerequisite
from rulecache.formats.flows.port_names import with_numbers
from rulecache.formats.text import limits, values
from rulecache.formats.text.report import quote
from rulecache.table.actions import DROP, NAMED_PORTS, Action, Actions
from rulecache.table.fields import FIELDS, VLAN_PRESENT
from rulecache.table.frames import VLAN_TYPES
from rulecache.table.match import Match

_ANY_PACKET = Match()
_MAX_GROUP = 0xFFFFFF00
_MOST_TAGS = 2
_READ_ONLY = ("in_port", "eth_type", "ip_proto")
_SETTABLE = [name for name, meanings in NAMES.items() if meanings[0] not in _READ_ONLY]

MODIFIED = ("dl_src", "dl_dst", "nw_src", "nw_dst", "nw_tos", "nw_ecn", "tp_src", "tp_dst")
_MODIFIERS = {f"mod_{name}": name for name in MODIFIED}
_VLAN_MODIFIERS = ("mod_vlan_vid", "mod_vlan_pcp", "set_vlan_vid", "set_vlan_pcp")
_WITH_ARGUMENT = (
    "output",
    "set_field",
    "load",
    "push_vlan",
    "set_queue",
    "group",
    *_MODIFIERS,
    *_VLAN_MODIFIERS,
)
_WITHOUT_ARGUMENT = ("drop", "dec_ttl", "pop_vlan", "strip_vlan", *NAMED_PORTS)
ACTION_NAMES = (*_WITH_ARGUMENT, *_WITHOUT_ARGUMENT)
# Real actions of Open vSwitch, for which "unknown" would mislead.
_UNSUPPORTED = re.compile(
    r"resubmit|goto_table|ct(_clear)?|learn|move|conjunction|meter|enqueue|pop_queue|note|clone"
    r"|push|pop|exit|table|sample|multipath|bundle(_load)?|fin_timeout|(mod|set)_nw_ttl|set_tunnel(64)?"
    r"|(write|clear)_(actions|metadata)|\w+_mpls\w*|nat|encap|decap|check_pkt_larger|delete_field|dec_nsh_ttl"
)
# A dump in OpenFlow 1.0, which is the default of ovs-ofctl, shows set_field as a load of a whole field.
_WHOLE_FIELD = re.compile(r"(\w+)->(?:nxm_of|nxm_nx|oxm_of)_(\w+)\[\]")
_SPACED_JOINT = re.compile(r" ?(->|[:=(]) ?")
_ACTION = re.compile(r"([^\s,:=(]+)(?:[:=]([^\s,]*)|\(([^()]*)\)?)?|[^\s,]+")


def parse_actions(text: str, match: Match = _ANY_PACKET) -> Actions:
    """The actions for packets of `match`. An error carries the cause only."""
    text = _SPACED_JOINT.sub(r"\1", " ".join(with_numbers(text).lower().split()))
    builder = _Builder(match)
    terms = list(_ACTION.finditer(text))
    if len(terms) > limits.ACTIONS_PER_RULE:
        raise InputError(f"more actions than the limit of {limits.ACTIONS_PER_RULE}")
    if [term[0] for term in terms] == ["drop"]:
        return DROP
    for term in terms:
        builder.add(term[1] or term[0], (term[2] or term[3] or "").strip())
    if text.count("(") != text.count(")"):
        raise InputError("a bracket is not closed")
    return tuple(builder.actions)


class _Builder:
    def __init__(self, match: Match) -> None:
        self.actions: list[Action] = []
        self._match = match
        # The VLAN tags that every packet is sure to have after the actions so far.
        self._tags = 1 if FIELDS["vlan_vid"].read(match.value) & VLAN_PRESENT else 0

    def add(self, name: str, argument: str) -> None:
        if name[0].isdigit() and not argument:
            name, argument = "output", name
        if name == "controller" and argument:
            _check_controller(argument)
            argument = ""
        _check_name(name, argument)
        if name == "output" or name in NAMED_PORTS:
            self.actions.append(Action("output", parse_port(argument or name)))
        elif name == "set_queue":
            self.actions.append(Action("set_queue", values.parse_number(argument, "queue", 0xFFFFFFFF)))
        elif name == "group":
            self.actions.append(Action("group", values.parse_number(argument, "group", _MAX_GROUP)))
        elif name == "dec_ttl":
            self._need(name, ("ip_proto",))
            self.actions.append(Action("dec_ttl"))
        elif name == "push_vlan":
            self._push(values.parse_number(argument, "the Ethernet type of push_vlan", 0xFFFF))
        elif name in ("pop_vlan", "strip_vlan"):
            self._need_tag(name)
            self._tags -= 1
            self.actions.append(Action("pop_vlan"))
        elif name in _VLAN_MODIFIERS:
            self._modify_vlan(name, argument)
        elif name in _MODIFIERS:
            meanings = NAMES[_MODIFIERS[name]]
            ports = tuple(meaning for meaning in meanings if meaning in PORT_FIELDS)
            self._set(name, _MODIFIERS[name], ports or meanings[:1], argument)
        elif name == "load":
            self._load(argument)
        else:
            self._set_field(argument)

    def _load(self, argument: str) -> None:
        found = _WHOLE_FIELD.fullmatch(argument)
        if not found or found[2] not in _SETTABLE or found[2].startswith("vlan"):
            target = quote(argument.rpartition("->")[2].upper())
            raise InputError(f"action 'load' is not supported for {target}, only for a whole header field")
        field = FIELDS[self._need(f"setting {found[2]}", NAMES[found[2]][:1])]
        self.actions.append(
            Action("set_field", values.parse_number(found[1], "load", field.ones), field.name)
        )

    def _set_field(self, argument: str) -> None:
        text, arrow, name = argument.partition("->")
        if not arrow:
            raise InputError(f"expected set_field:VALUE->FIELD, not {quote('set_field:' + argument)}")
        if name not in _SETTABLE:
            hint = "" if name in NAMES or "reg" in name else did_you_mean(name, _SETTABLE)
            raise InputError(f"set_field cannot set {quote(name)}{hint}")
        self._set(f"setting {name}", name, NAMES[name][:1], text)

    def _set(self, action: str, name: str, meanings: tuple[str, ...], text: str) -> None:
        field = FIELDS[self._need(action, meanings)]
        value, mask = parse_value(name, field, text)
        if mask != field.ones:
            raise InputError(f"{action} takes no mask in OpenFlow 1.3")
        if field.name in ("vlan_vid", "vlan_pcp"):
            self._need_tag(action)
        if field.name == "vlan_vid" and not value & VLAN_PRESENT:
            raise InputError(
                f"vlan_vid needs the bit 0x1000: set {value | VLAN_PRESENT}, or mod_vlan_vid:{value}"
            )
        self.actions.append(Action("set_field", value, field.name))

    def _modify_vlan(self, name: str, text: str) -> None:
        if name.startswith("mod_") and not self._tags:
            self._push(VLAN_TYPES[0])
        self._need_tag(name)
        if name.endswith("_vid"):
            vid = values.parse_number(text, name, VLAN_PRESENT - 1)
            self.actions.append(Action("set_field", vid | VLAN_PRESENT, "vlan_vid"))
        else:
            self.actions.append(Action("set_field", values.parse_number(text, name, 7), "vlan_pcp"))

    def _push(self, eth_type: int) -> None:
        if eth_type not in VLAN_TYPES:
            raise InputError(f"push_vlan takes 0x8100 or 0x88a8, not {eth_type:#x}")
        if self._tags == _MOST_TAGS:
            raise InputError(f"push_vlan would make more than {_MOST_TAGS} VLAN tags")
        self._tags += 1
        self.actions.append(Action("push_vlan", eth_type))

    def _need(self, action: str, meanings: tuple[str, ...]) -> str:
        """The first of these fields that the match guarantees."""
        for meaning in meanings:
            if self._match.allows(FIELDS[meaning]):
                return meaning
        raise InputError(f"{action} needs {prerequisite(meanings)} in the match")

    def _need_tag(self, action: str) -> None:
        if not self._tags:
            raise InputError(
                f"{action} needs a VLAN tag: match dl_vlan or vlan_tci=0x1000/0x1000, or push one"
            )


def _check_controller(argument: str) -> None:
    """It may have a length. That is what a switch must send at least, and rulecache asks for all."""
    length = argument.removeprefix("max_len=")
    if not length[:1].isdigit() or "," in length:
        raise InputError(f"controller takes only a length, not {quote(argument)}")
    values.parse_number(length, "the length of controller", 0xFFFF)


def _check_name(name: str, argument: str) -> None:
    if _UNSUPPORTED.fullmatch(name):
        raise InputError(f"action {quote(name)} is not supported")
    if name not in ACTION_NAMES:
        raise InputError(f"unknown action {quote(name)}{did_you_mean(name, ACTION_NAMES)}")
    if name == "drop":
        raise InputError("drop must be the only action")
    if bool(argument) != (name in _WITH_ARGUMENT):
        raise InputError(f"{name} takes no argument" if argument else f"{name} needs an argument")
