"""The netlink sockets. Plain ones work alike on threads and under eventlet; pyroute2's need asyncio."""

from __future__ import annotations

import errno
import os
import select
import socket
from collections.abc import Iterable, Iterator
from contextlib import suppress

from pyroute2.netlink import NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_MULTI, NLMSG_DONE, NLMSG_ERROR, rtnl

from rulecache.kernel import messages
from rulecache.kernel.messages import Message
from rulecache.kernel.records import Hop

BUFFER_BYTES = 32 << 20
_DATAGRAM_BYTES = 1 << 17
_SO_RCVBUFFORCE = 33
_NEXTHOP_GROUP = 1 << 31
_GROUPS = (
    rtnl.RTMGRP_LINK
    | rtnl.RTMGRP_NEIGH
    | rtnl.RTMGRP_IPV4_IFADDR
    | rtnl.RTMGRP_IPV4_ROUTE
    | rtnl.RTMGRP_IPV6_ROUTE
    | _NEXTHOP_GROUP
)


class LostTrack(Exception):
    """Messages were lost or are inconsistent. The argument is "overrun" or "interrupted"."""


class Subscription:
    """Every change from now on."""

    def __init__(self, buffer_bytes: int = BUFFER_BYTES, groups: int = _GROUPS) -> None:
        self._socket = _open(groups)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, buffer_bytes)
        except PermissionError:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer_bytes)
        self._socket.setblocking(False)

    def wait(self, seconds: float) -> None:
        select.select([self._socket], [], [], seconds)

    def read(self, most: int) -> list[Message]:
        """What has arrived, without waiting."""
        found: list[Message] = []
        with suppress(BlockingIOError):
            while len(found) < most:
                found += _receive(self._socket)
        return found

    def close(self) -> None:
        self._socket.close()


def dump() -> Iterator[list[Message]]:
    """All links, nexthop objects, neighbours and routes, a datagram at a time."""
    with _open() as channel:
        for kind, request in messages.dump_requests():
            channel.send(request)
            while True:
                part = _receive(channel)
                if any(message.flags & NLM_F_DUMP_INTR for message in part):
                    raise LostTrack("interrupted")
                yield part
                if part and part[-1].kind in (NLMSG_DONE, NLMSG_ERROR):
                    break
            error = part[-1].error()
            # Kernels before 5.3 have no nexthop objects.
            if error and (kind, error) != (messages.GET_NEXTHOP, errno.EOPNOTSUPP):
                raise OSError(error, os.strerror(error))


def ask(
    kind: int, body: bytes, protocol: int = socket.NETLINK_ROUTE, flags: int = NLM_F_DUMP
) -> Iterator[Message]:
    """The kernel's answers to one request. Its refusal is an OSError."""
    with _open(protocol=protocol) as channel:
        channel.send(messages.request(kind, flags, body))
        while True:
            for message in _receive(channel):
                if message.flags & NLM_F_DUMP_INTR:
                    raise LostTrack("interrupted")
                if message.kind in (NLMSG_DONE, NLMSG_ERROR):
                    if error := message.error():
                        raise OSError(error, os.strerror(error))
                    return
                yield message
                if not message.flags & NLM_F_MULTI:
                    return


def links() -> list[Message]:
    while True:
        with suppress(LostTrack):
            return list(ask(rtnl.RTM_GETLINK, bytes(16)))


def resolve(hops: Iterable[Hop]) -> set[int]:
    """Makes the kernel send ARP requests or neighbour solicitations. Returns the errnos of its refusals."""
    errors: set[int] = set()
    with _open() as channel:
        channel.setblocking(False)
        for hop in hops:
            channel.send(messages.resolve_request(hop))
            with suppress(BlockingIOError):  # a refusal is queued before `send` returns
                errors.update(message.error() for message in _receive(channel))
    return errors


def _open(groups: int = 0, protocol: int = socket.NETLINK_ROUTE) -> socket.socket:
    channel = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol)
    channel.bind((0, groups))
    return channel


def _receive(channel: socket.socket) -> list[Message]:
    try:
        data, (sender, _) = channel.recvfrom(_DATAGRAM_BYTES)
    except OSError as error:
        if error.errno == errno.ENOBUFS:
            raise LostTrack("overrun") from None
        raise
    return list(messages.split(data)) if sender == 0 else []  # 0 is the kernel
