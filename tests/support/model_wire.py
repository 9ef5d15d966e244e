"""The model switch's reading of OpenFlow 1.3, from the specification. It shares no code with rulecache.

Decoders take nothing on trust: a wrong length, padding that is not zero, an unknown or repeated field or
a missing prerequisite raises `Rejected` with the error that the specification names.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

VERSION = 4
HEADER = struct.Struct("!BBHI")
MAX_PORT, IN_PORT, TABLE, NORMAL, FLOOD, ALL, CONTROLLER, LOCAL, ANY = (
    0xFFFFFF00,
    *range(0xFFFFFFF8, 1 << 32),
)
NO_BUFFER, WHOLE_PACKET, ALL_TABLES = 0xFFFFFFFF, 0xFFFF, 0xFF
SEND_FLOW_REMOVED, CHECK_OVERLAP, RESET_COUNTS = 1, 2, 4


class Type(IntEnum):
    HELLO = 0
    ERROR = 1
    ECHO_REQUEST = 2
    ECHO_REPLY = 3
    EXPERIMENTER = 4
    FEATURES_REQUEST = 5
    FEATURES_REPLY = 6
    GET_CONFIG_REQUEST = 7
    GET_CONFIG_REPLY = 8
    SET_CONFIG = 9
    PACKET_IN = 10
    FLOW_REMOVED = 11
    PACKET_OUT = 13
    FLOW_MOD = 14
    MULTIPART_REQUEST = 18
    MULTIPART_REPLY = 19
    BARRIER_REQUEST = 20
    BARRIER_REPLY = 21
    ROLE_REQUEST = 24
    ROLE_REPLY = 25


class Command(IntEnum):
    ADD = 0
    MODIFY = 1
    MODIFY_STRICT = 2
    DELETE = 3
    DELETE_STRICT = 4


# Errors, as (type, code).
BAD_VERSION, BAD_TYPE, BAD_MULTIPART, BAD_LENGTH = (1, 0), (1, 1), (1, 2), (1, 6)
BAD_EXPERIMENTER, BAD_EXPERIMENTER_TYPE = (1, 3), (1, 4)
BUFFER_UNKNOWN, BAD_PORT, BAD_PACKET = (1, 8), (1, 11), (1, 12)
BAD_ACTION, BAD_ACTION_LENGTH, BAD_OUT_PORT, BAD_ARGUMENT = (2, 0), (2, 1), (2, 4), (2, 5)
MATCH_INCONSISTENT, BAD_SET_ARGUMENT = (2, 10), (2, 15)
UNSUPPORTED_INSTRUCTION, BAD_INSTRUCTION_LENGTH = (3, 1), (3, 7)
BAD_MATCH_TYPE, BAD_MATCH_LENGTH, BAD_WILDCARDS, BAD_FIELD = (4, 0), (4, 1), (4, 5), (4, 6)
BAD_VALUE, BAD_MASK, BAD_PREREQUISITE, DUPLICATE_FIELD = (4, 7), (4, 8), (4, 9), (4, 10)
TABLE_FULL, BAD_TABLE, OVERLAP, NOT_PERMITTED = (5, 1), (5, 2), (5, 3), (5, 4)
BAD_TIMEOUT, BAD_COMMAND, BAD_FLAGS = (5, 5), (5, 6), (5, 7)
IS_SLAVE, STALE, BAD_ROLE = (1, 10), (11, 0), (11, 2)
NO_CHANGE, EQUAL, MASTER, SLAVE = range(4)
BAD_CONFIG_FLAGS, BAD_CONFIG_LENGTH = (10, 0), (10, 1)


class Rejected(Exception):
    def __init__(self, error, reason):
        super().__init__(reason)
        self.error = error


def require(condition, error, reason):
    if not condition:
        raise Rejected(error, reason)


class Oxm(NamedTuple):
    name: str
    bits: int
    maskable: bool = False
    needs: tuple = ()  # pairs of a field and the values it may have


_IP, _IPV4, _IPV6, _ARP = (
    ("eth_type", types) for types in ((0x0800, 0x86DD), (0x0800,), (0x86DD,), (0x0806,))
)
_TCP, _UDP, _SCTP, _ICMP, _ICMPV6 = (("ip_proto", (protocol,)) for protocol in (6, 17, 132, 1, 58))

# Masks on ports are outside the specification. Like Open vSwitch, the model takes them.
OXMS = {
    0: Oxm("in_port", 32),
    3: Oxm("eth_dst", 48, True),
    4: Oxm("eth_src", 48, True),
    5: Oxm("eth_type", 16),
    6: Oxm("vlan_vid", 13, True),
    7: Oxm("vlan_pcp", 3, False, (("vlan_vid", range(0x1000, 0x2000)),)),
    8: Oxm("ip_dscp", 6, False, (_IP,)),
    9: Oxm("ip_ecn", 2, False, (_IP,)),
    10: Oxm("ip_proto", 8, False, (_IP,)),
    11: Oxm("ipv4_src", 32, True, (_IPV4,)),
    12: Oxm("ipv4_dst", 32, True, (_IPV4,)),
    13: Oxm("tcp_src", 16, True, (_TCP,)),
    14: Oxm("tcp_dst", 16, True, (_TCP,)),
    15: Oxm("udp_src", 16, True, (_UDP,)),
    16: Oxm("udp_dst", 16, True, (_UDP,)),
    17: Oxm("sctp_src", 16, True, (_SCTP,)),
    18: Oxm("sctp_dst", 16, True, (_SCTP,)),
    19: Oxm("icmpv4_type", 8, False, (_IPV4, _ICMP)),
    20: Oxm("icmpv4_code", 8, False, (_IPV4, _ICMP)),
    21: Oxm("arp_op", 16, False, (_ARP,)),
    22: Oxm("arp_spa", 32, True, (_ARP,)),
    23: Oxm("arp_tpa", 32, True, (_ARP,)),
    24: Oxm("arp_sha", 48, True, (_ARP,)),
    25: Oxm("arp_tha", 48, True, (_ARP,)),
    26: Oxm("ipv6_src", 128, True, (_IPV6,)),
    27: Oxm("ipv6_dst", 128, True, (_IPV6,)),
    29: Oxm("icmpv6_type", 8, False, (_IPV6, _ICMPV6)),
    30: Oxm("icmpv6_code", 8, False, (_IPV6, _ICMPV6)),
}
NUMBERS = {oxm.name: number for number, oxm in OXMS.items()}


class FlowMod(NamedTuple):
    cookie: int
    cookie_mask: int
    table: int
    command: int
    idle_timeout: int
    hard_timeout: int
    priority: int
    buffer: int
    out_port: int
    out_group: int
    flags: int
    match: frozenset  # of (field name, value, mask)
    actions: tuple  # of (kind, value, field name or "")


class Reader:
    """Takes bytes from the front, and raises `error` if they run out or are left over."""

    def __init__(self, data, error=BAD_LENGTH):
        self.rest = bytes(data)
        self.error = error

    def take(self, size):
        require(0 <= size <= len(self.rest), self.error, f"{size} bytes wanted, {len(self.rest)} left")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def unpack(self, layout):
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def padding(self, size):
        require(not any(self.take(size)), self.error, "padding is not zero")

    def end(self):
        require(not self.rest, self.error, f"{len(self.rest)} bytes left over")

    def items(self, error):
        """Each type and body of the list of actions or instructions that fills the rest."""
        self.error = error
        while self.rest:
            kind, length = self.unpack("!HH")
            require(length >= 8 and length % 8 == 0, error, f"item of {length} bytes")
            yield kind, Reader(self.take(length - 4), error)


def message(kind, xid, body=b""):
    return HEADER.pack(VERSION, kind, HEADER.size + len(body), xid) + body


def padded(data):
    return data + bytes(-len(data) % 8)


def split_messages(buffer):
    """Removes the whole messages from the front of a bytearray, and yields them."""
    while len(buffer) >= HEADER.size:
        length = HEADER.unpack_from(buffer)[2]
        assert length >= HEADER.size, f"a message of {length} bytes: the framing is lost"
        if length > len(buffer):
            return
        whole = bytes(buffer[:length])
        del buffer[:length]
        yield whole


def encode_match(match):
    fields = b""
    for name, value, mask in sorted(match, key=lambda field: NUMBERS[field[0]]):
        bits = OXMS[NUMBERS[name]].bits
        masked = mask != (1 << bits) - 1
        payload = b"".join(part.to_bytes((bits + 7) // 8, "big") for part in (value, mask)[: 1 + masked])
        fields += struct.pack("!HBB", 0x8000, NUMBERS[name] << 1 | masked, len(payload)) + payload
    return padded(struct.pack("!HH", 1, 4 + len(fields)) + fields)


def _read_oxm(reader):
    oxm_class, code, length = reader.unpack("!HBB")
    number, masked = divmod(code, 2)
    require(oxm_class == 0x8000 and number in OXMS, BAD_FIELD, f"field {oxm_class:#x}:{number}")
    oxm = OXMS[number]
    size = (oxm.bits + 7) // 8
    require(length == size << masked, BAD_MATCH_LENGTH, f"{oxm.name} of {length} bytes")
    require(oxm.maskable or not masked, BAD_MASK, f"{oxm.name} takes no mask")
    value = int.from_bytes(reader.take(size), "big")
    mask = int.from_bytes(reader.take(size), "big") if masked else -1
    require(value >> oxm.bits == 0, BAD_VALUE, f"{oxm.name}={value:#x}")
    require(value & ~mask == 0, BAD_WILDCARDS, f"{oxm.name} has a bit outside its mask")
    return oxm, value, mask & (1 << oxm.bits) - 1


def _has_prerequisites(oxm, values):
    return all(values.get(name, -1) in allowed for name, allowed in oxm.needs)


def read_match(reader):
    kind, length = reader.unpack("!HH")
    require(kind == 1, BAD_MATCH_TYPE, f"match type {kind}")
    fields = Reader(reader.take(length - 4), BAD_MATCH_LENGTH)
    reader.padding(-length % 8)
    values, match = {}, set()
    while fields.rest:
        oxm, value, mask = _read_oxm(fields)
        require(oxm.name not in values, DUPLICATE_FIELD, f"{oxm.name} twice")
        require(_has_prerequisites(oxm, values), BAD_PREREQUISITE, f"{oxm.name} without its prerequisite")
        values[oxm.name] = value
        if mask:
            match.add((oxm.name, value, mask))
    return frozenset(match)


def _read_action(kind, body):
    if kind == 0:
        port, max_length = body.unpack("!IH")
        require(0 < port <= MAX_PORT or IN_PORT <= port < ANY, BAD_OUT_PORT, f"output to {port:#x}")
        return ("controller", max_length, "") if port == CONTROLLER else ("output", port, "")
    if kind == 17:
        (eth_type,) = body.unpack("!H")
        require(eth_type in (0x8100, 0x88A8), BAD_ARGUMENT, f"push_vlan:{eth_type:#x}")
        return "push_vlan", eth_type, ""
    if kind in (18, 24):
        return "pop_vlan" if kind == 18 else "dec_ttl", 0, ""
    if kind in (21, 22):
        return "set_queue" if kind == 21 else "group", *body.unpack("!I"), ""
    require(kind == 25, BAD_ACTION, f"action type {kind}")
    require(not body.rest[2] & 1, BAD_SET_ARGUMENT, "set_field with a mask")
    oxm, value, _ = _read_oxm(body)
    return "set_field", value, oxm.name


def read_actions(reader):
    actions = []
    for kind, body in reader.items(BAD_ACTION_LENGTH):
        actions.append(_read_action(kind, body))
        require(len(body.rest) < 8, BAD_ACTION_LENGTH, f"{actions[-1][0]} is too long")
        body.padding(len(body.rest))
    return tuple(actions)


def _check_consistency(match, actions):
    values = {name: value for name, value, _ in match}
    for kind, _, field in actions:
        if kind == "push_vlan":
            values["vlan_vid"] = 0x1000
        elif kind in ("set_field", "dec_ttl"):
            oxm = OXMS[NUMBERS[field or "ip_proto"]]
            require(_has_prerequisites(oxm, values), MATCH_INCONSISTENT, f"{kind} {field} on this match")


def read_flow_mod(reader):
    """The message, and its instructions as they came, which flow statistics repeat."""
    fixed = reader.unpack("!QQBBHHHIIIH")
    reader.padding(2)
    match = read_match(reader)
    raw = reader.rest
    instructions = list(reader.items(BAD_INSTRUCTION_LENGTH))
    kinds = [kind for kind, _ in instructions]
    require(kinds in ([], [4]), UNSUPPORTED_INSTRUCTION, f"instructions {kinds}: only one apply-actions")
    actions = ()
    for _, body in instructions:
        body.padding(4)
        actions = read_actions(body)
    require(("output", TABLE, "") not in actions, BAD_OUT_PORT, "a flow entry outputs to the table")
    _check_consistency(match, actions)
    return FlowMod(*fixed, match, actions), raw
