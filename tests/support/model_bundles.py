"""Bundles for the model switch: the ONF's extension 230 to OpenFlow 1.3, as Open vSwitch has it.

A flow-mod that fails at the commit gets its own error, the commit gets another, and the table is as before.
One that is refused as it is added is left out, and the bundle stays open. An add opens a bundle if need be.
"""

import struct

from tests.support import model_wire as wire
from tests.support.model_wire import Type, require

ONF, CONTROL, ADD = 0x4F4E4600, 2300, 2301
OPEN, CLOSE, COMMIT, DISCARD = 0, 2, 4, 6  # each reply is one more
_EXPERIMENTER_ERROR = 0xFFFF
BAD_ID, EXISTS, CLOSED, BAD_TYPE, BAD_FLAGS, BAD_LENGTH, BAD_XID, UNSUPPORTED, MESSAGE_FAILED = (
    (_EXPERIMENTER_ERROR, code) for code in (2302, 2303, 2304, 2306, 2307, 2308, 2309, 2310, 2313)
)
OUT_OF_BUNDLES, TOO_MANY, TIMEOUT = ((_EXPERIMENTER_ERROR, code) for code in (2305, 2312, 2314))
NO_FAULT = (MESSAGE_FAILED, OUT_OF_BUNDLES, TOO_MANY, TIMEOUT)  # of the controller's


def error_body(error):
    return struct.pack("!HH", *error) + (struct.pack("!I", ONF) if error[0] == _EXPERIMENTER_ERROR else b"")


class Bundles:
    """Those of one connection."""

    def __init__(self, switch):
        self._switch = switch
        self._open = {}  # by id: its flags and its messages
        self._closed = set()

    def on_message(self, xid, body):
        experimenter, kind = body.unpack("!II")
        require(experimenter == ONF, wire.BAD_EXPERIMENTER, f"experimenter {experimenter:#x}")
        require(kind in (CONTROL, ADD), wire.BAD_EXPERIMENTER_TYPE, f"experimenter type {kind}")
        bundle, request, flags = body.unpack("!IHH")
        require(flags < 4, BAD_FLAGS, f"bundle flags {flags:#x}")
        if (kind, request) == (CONTROL, OPEN):
            require(bundle not in self._open, EXISTS, "a bundle opened twice")
            require(not self._switch.refuses_bundle("open"), OUT_OF_BUNDLES, "no room for a bundle")
        if kind == ADD or request == OPEN:
            self._open.setdefault(bundle, (flags, []))
        if bundle not in self._open and request == DISCARD:  # as after a refused open
            self._switch.send(Type.ERROR, xid, error_body(BAD_ID))
            return
        require(bundle in self._open, BAD_ID, "a bundle that is not open")
        require(flags == self._open[bundle][0], BAD_FLAGS, "other flags than the bundle was opened with")
        if kind == ADD:
            require(not request, wire.BAD_LENGTH, "padding that is not zero")
            self._add(xid, bundle, body.rest)
        else:
            body.end()
            self._control(bundle, request)
            reply = struct.pack("!IIIHH", ONF, CONTROL, bundle, request + 1, 0)
            self._switch.send(Type.EXPERIMENTER, xid, reply)

    def _add(self, xid, bundle, message):
        require(bundle not in self._closed, CLOSED, "an add to a closed bundle")
        require(len(message) >= wire.HEADER.size, BAD_LENGTH, "no message to add")
        version, kind, length, inner_xid = wire.HEADER.unpack_from(message)
        require(length == len(message), BAD_LENGTH, f"an added message of length {length}")
        require(inner_xid == xid, BAD_XID, "an added message with a transaction id of its own")
        require((version, kind) == (wire.VERSION, Type.FLOW_MOD), UNSUPPORTED, f"type {kind} in a bundle")
        switch = self._switch
        require(not switch.refuses_bundle("add"), TOO_MANY, "too many messages in a bundle")
        if switch.refuses_at == "add":
            mod, _ = wire.read_flow_mod(wire.Reader(message[wire.HEADER.size :]))
            refused = mod.command < wire.Command.DELETE and switch.refuses(mod)
            require(not refused, wire.NOT_PERMITTED, "refused")
        self._open[bundle][1].append(message)

    def _control(self, bundle, request):
        require(request in (OPEN, CLOSE, COMMIT, DISCARD), BAD_TYPE, f"bundle request {request}")
        if request == CLOSE:
            self._closed.add(bundle)
        elif request != OPEN:
            self._closed.discard(bundle)
            _, messages = self._open.pop(bundle)
            require(request == DISCARD or not self._switch.refuses_bundle("commit"), TIMEOUT, "too late")
            require(request == DISCARD or self._switch.all_or_none(messages), MESSAGE_FAILED, "not committed")
