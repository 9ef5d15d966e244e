"""Tells the kernel of a dead link behind a shared twin, which has to stay up for the other links."""

from __future__ import annotations

import logging
import socket
import struct

from pyroute2.netlink import NLM_F_ACK, rtnl

from rulecache.kernel import netlink
from rulecache.kernel.messages import attribute
from rulecache.table.routing import RouterLink

log = logging.getLogger("rulecache")

_IFLA_PROTO_DOWN = 39


class CarrierRelay:
    def __init__(self) -> None:
        self._warned: set[str] = set()

    def tell(self, link: RouterLink, is_down: bool) -> None:
        """As `ip link set LINK protodown on`, or `off`. A macvlan then loses or regains its carrier."""
        try:
            header = struct.pack("=4xi8x", socket.if_nametoindex(link.name))
            body = header + attribute(_IFLA_PROTO_DOWN, bytes([is_down]))
            list(netlink.ask(rtnl.RTM_SETLINK, body, flags=NLM_F_ACK))
        except OSError as error:
            if link.name not in self._warned:
                self._warned.add(link.name)
                log.warning("cannot pass the carrier of port %d on to %s: %s", link.port, link.name, error)
