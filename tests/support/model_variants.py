"""Model switches that buffer packet-ins, have a meter, or give rulecache another table than the first."""

import struct
from itertools import count

from tests.support import model_wire as wire
from tests.support.model_switch import ModelSwitch
from tests.support.model_wire import Reader, Type, require

METER_MOD, METER_EXISTS, UNKNOWN_METER = 29, (12, 1), (12, 3)


class BufferingSwitch(ModelSwitch):
    """It keeps each missed frame until a packet-out names it, and sends only its headers."""

    HEADERS = 58

    def __init__(self, seed=0, **options):
        super().__init__(seed, **options)
        self.buffers = {}
        self._ids = count()

    def send_packet_in(self, in_port, frame, cookie=0, reason=0):
        self.buffers[buffer := next(self._ids)] = frame
        fixed = struct.pack("!IHBBQ", buffer, len(frame), reason, 0, cookie)
        match = wire.encode_match({("in_port", in_port, 0xFFFFFFFF)})
        self.send(Type.PACKET_IN, 0, fixed + match + bytes(2) + frame[: self.HEADERS])

    def _packet_out(self, xid, body):
        (buffer,) = body.unpack("!I")
        require(buffer in self.buffers, wire.BUFFER_UNKNOWN, f"buffer {buffer}")
        require(len(body.rest) == 12 + int.from_bytes(body.rest[4:6], "big"), wire.BAD_PACKET, "a frame too")
        super()._packet_out(
            xid, Reader(struct.pack("!I", wire.NO_BUFFER) + body.rest + self.buffers.pop(buffer))
        )


class MeteredSwitch(ModelSwitch):
    """It keeps meters and checks their use, but limits nothing."""

    def __init__(self, seed=0, **options):
        super().__init__(seed, **options)
        self.meters = {}  # packets a second, by id
        self.miss_meter = None
        self.handlers[METER_MOD] = self._meter_mod

    def _meter_mod(self, xid, body):
        command, flags, meter, band, length, rate, _ = body.unpack("!HHIHHII")
        body.padding(4)
        body.end()
        require((flags, band, length) == (2, 1, 16), (12, 5), "not one band that drops, by packets")
        if command == 0 and meter in self.meters:  # asking is the only way to find out
            self.send(Type.ERROR, xid, struct.pack("!HH", *METER_EXISTS))
            return
        require(command == 0 or meter in self.meters, UNKNOWN_METER, f"meter {meter}")
        self.meters[meter] = rate

    def _flow_mod(self, xid, body):
        whole = body.rest
        body.take(40)
        wire.read_match(body)
        instructions, meter = body.rest, None
        if instructions.startswith(struct.pack("!HH", 6, 8)):
            (meter,) = body.unpack("!4xI")
            require(meter in self.meters, UNKNOWN_METER, f"meter {meter}")
        mod, _ = wire.read_flow_mod(Reader(whole[: len(whole) - len(instructions)] + body.rest))
        self.flow_mod(mod, instructions)
        if not mod.priority:
            self.miss_meter = meter
        self.after_flow_mod(mod)


class LaterTableSwitch(ModelSwitch):
    """`flows` is table 3, where all packets arrive. To name any other table, or all, is a violation."""

    TABLE = 3

    def flow_mod(self, mod, instructions):
        require(mod.table == self.TABLE, wire.BAD_TABLE, f"table {mod.table}")
        super().flow_mod(mod._replace(table=0), instructions)

    def send(self, kind, xid, body=b""):
        at = {Type.PACKET_IN: 7, Type.FLOW_REMOVED: 11}.get(kind)
        super().send(kind, xid, body if at is None else self._stamped(body, at))

    def _flow_statistics(self, body):
        require(body.rest[0] == self.TABLE, wire.BAD_TABLE, f"table {body.rest[0]}")
        body.rest = b"\0" + body.rest[1:]
        return [self._stamped(record, 2) for record in super()._flow_statistics(body)]

    def _table_features(self, body):
        (record,) = super()._table_features(body)
        return [self._stamped(record, 2), record[:60] + struct.pack("!I", 2) + record[64:]]

    def _stamped(self, data, at):
        return data[:at] + bytes([self.TABLE]) + data[at + 1 :]
