"""Packets as the model switch sees them: a frame, and the value of each field that it has.

A test builds a packet from its fields, so no parser stands between the test and the right answer.
"""

import struct
from typing import NamedTuple

_SOURCE, _DESTINATION = 0x020000000001, 0x020000000002


class Packet(NamedTuple):
    frame: bytes
    fields: dict  # by OpenFlow's names

    @property
    def in_port(self):
        return self.fields["in_port"]

    def matches(self, match):
        return all(name in self.fields and self.fields[name] & mask == value for name, value, mask in match)


def ethernet(in_port, eth_type, payload, vlan=None, **fields):
    tag = b"" if vlan is None else struct.pack("!HH", 0x8100, vlan)
    addresses = _DESTINATION.to_bytes(6, "big") + _SOURCE.to_bytes(6, "big")
    fields.update(in_port=in_port, eth_dst=_DESTINATION, eth_src=_SOURCE, eth_type=eth_type)
    fields["vlan_vid"] = 0 if vlan is None else 0x1000 | vlan
    return Packet(addresses + tag + struct.pack("!H", eth_type) + payload, fields)


def ipv4(in_port, src, dst, protocol=17, dport=0, payload=b"", vlan=None):
    """A TCP or UDP packet. Checksums are zero: a switch does not read them."""
    if protocol == 6:
        name, transport = "tcp", struct.pack("!HH8xB7x", 9, dport, 5 << 4) + payload
    else:
        name, transport = "udp", struct.pack("!HHH2x", 9, dport, 8 + len(payload)) + payload
    header = struct.pack("!BxH4xBB2xII", 0x45, 20 + len(transport), 64, protocol, src, dst)
    fields = {"ipv4_src": src, "ipv4_dst": dst, "ip_proto": protocol, f"{name}_src": 9, f"{name}_dst": dport}
    return ethernet(in_port, 0x0800, header + transport, vlan, ip_dscp=0, ip_ecn=0, **fields)
