"""A strict OpenFlow 1.3 switch with one table, no sockets and no clock.

`receive` only queues the controller's messages. Each `step` carries out one of them, drawn at random from
those before the first barrier, so a test can put packets between any two flow-mods. What a correct
controller never sends is answered with an error and kept in `violations`. A full table and a refused
entry are errors too, but no fault of the controller's.

To model another kind of switch, override `next_message` (when, and in what order), `flow_mod` or
`send_packet_in`, or add to `handlers` and `statistics`.
"""

import random
import struct
from dataclasses import dataclass
from typing import NamedTuple

from tests.support import model_wire as wire
from tests.support.model_bundles import NO_FAULT, Bundles, error_body
from tests.support.model_wire import Command, Reader, Rejected, Type, require


@dataclass
class Flow:
    priority: int
    match: frozenset
    actions: tuple
    instructions: bytes
    cookie: int
    flags: int
    since: float
    packets: int = 0
    octets: int = 0

    @property
    def is_table_miss(self):
        return self.priority == 0 and not self.match


class Delivery(NamedTuple):
    """A frame that left the switch's hands, with the actions it got. None at all is a drop."""

    in_port: int
    frame: bytes
    actions: tuple
    by_controller: bool


def overlap(one, other):
    return not any(
        name == other_name and (value ^ other_value) & mask & other_mask
        for name, value, mask in one
        for other_name, other_value, other_mask in other
    )


def covers(wide, narrow):
    fields = {name: (value, mask) for name, value, mask in narrow}
    return all(
        name in fields and fields[name][1] & mask == mask and fields[name][0] & mask == value
        for name, value, mask in wide
    )


class ModelSwitch:
    def __init__(
        self, seed=0, *, dpid=1, limit=1_000_000, claimed_limit=None, ports=(1, 2, 3, 4), part=3, bundles=None
    ):
        """`limit` counts the table-miss entry. `part` is the most records in one part of a reply.

        Unless `bundles` says, a switch with an odd seed has them, so a test over seeds runs both ways.
        """
        self.has_bundles = bool(seed % 2) if bundles is None else bundles
        self.commits = 0  # of bundles that were carried out
        self.rng = random.Random(seed)
        self.dpid, self.limit, self.ports, self.part = dpid, limit, ports, part
        self.claimed_limit = limit if claimed_limit is None else claimed_limit
        self.refuses = lambda flow_mod: False  # whether to fail this add or modify
        self.refuses_at = "add" if seed % 4 == 1 else "commit"  # when a bundle's flow-mod meets `refuses`
        self.refuses_bundle = lambda stage: False  # at "open", "add" or "commit", whatever it holds
        self.generation = None  # the highest id that a request for a role has brought
        self._aside = {}  # a second connection
        self.after_flow_mod = lambda flow_mod: None  # called after each, failed ones too unless bundled
        self.allows_ties = False  # between overlapping entries of one priority and different actions
        self.flows = {}  # by priority and match
        self.config = (0, 128)
        self.lookups = self.matched = 0
        self.deliveries = []
        self.errors = []
        self.violations = []
        self.now = 0.0
        self.handlers = {
            Type.HELLO: lambda xid, body: None,
            Type.ECHO_REPLY: lambda xid, body: None,
            Type.ECHO_REQUEST: lambda xid, body: self.send(Type.ECHO_REPLY, xid, body.rest),
            Type.FEATURES_REQUEST: self._features,
            Type.EXPERIMENTER: self._experimenter,
            Type.GET_CONFIG_REQUEST: self._get_config,
            Type.SET_CONFIG: self._set_config,
            Type.PACKET_OUT: self._packet_out,
            Type.FLOW_MOD: self._flow_mod,
            Type.MULTIPART_REQUEST: self._multipart,
            Type.BARRIER_REQUEST: self._barrier,
            Type.ROLE_REQUEST: self._role_request,
        }
        self.statistics = {
            0: self._description,
            1: self._flow_statistics,
            3: self._table_statistics,
            12: self._table_features,
            13: self._port_descriptions,
        }
        self.connect()

    def connect(self):
        """Starts a new connection. The table stays; whatever was under way is lost."""
        self.queue = []
        self._input, self._output = bytearray(), bytearray()
        self._greeted = False
        self.role = wire.EQUAL
        self._bundles = Bundles(self)
        self.send(Type.HELLO, 0)

    def swap_connection(self, other=None):
        """Sets the present connection aside, as it is, and returns it. `other` takes its place."""
        names = ("queue", "_input", "_output", "_greeted", "_bundles", "role")
        present = {name: getattr(self, name) for name in names}
        self._aside = present
        vars(self).update(other or {})
        return present

    def receive(self, data):
        self._input += data
        for message in wire.split_messages(self._input):
            assert self._greeted or message[1] == Type.HELLO, "the first message must be a hello"
            self._greeted = True
            self.queue.append(message)

    def send(self, kind, xid, body=b""):
        if self.role != wire.SLAVE or kind not in (Type.PACKET_IN, Type.FLOW_REMOVED):
            self._output += wire.message(kind, xid, body)

    def take_output(self):
        output, self._output = bytes(self._output), bytearray()
        return output

    def next_message(self):
        """Takes from the queue a message that may be carried out now, or gives None."""
        barriers = (place for place, message in enumerate(self.queue) if message[1] == Type.BARRIER_REQUEST)
        free = next(barriers, len(self.queue))
        if not self.queue:
            return None
        place = self.rng.randrange(free or 1)
        if self.queue[place][1] == Type.EXPERIMENTER:  # a bundle's messages keep their order
            place = next(at for at, message in enumerate(self.queue) if message[1] == Type.EXPERIMENTER)
        return self.queue.pop(place)

    def step(self, now):
        """Carries out one message, and says whether there was one."""
        self.now = now
        message = self.next_message()
        if message is None:
            return False
        version, kind, _, xid = wire.HEADER.unpack_from(message)
        try:
            require(version == wire.VERSION, wire.BAD_VERSION, f"version {version}")
            require(kind in self.handlers, wire.BAD_TYPE, f"message type {kind}")
            if self.role == wire.SLAVE and kind in (Type.PACKET_OUT, Type.FLOW_MOD, Type.EXPERIMENTER):
                self.send(Type.ERROR, xid, error_body(wire.IS_SLAVE) + message[:64])
                return True
            self.handlers[kind](xid, Reader(message[wire.HEADER.size :]))
        except Rejected as rejection:
            self.reject(message, rejection)
        return True

    def reject(self, message, rejection):
        self.errors.append(rejection.error)
        if rejection.error not in (wire.TABLE_FULL, wire.NOT_PERMITTED, *NO_FAULT):
            self.violations.append(f"{rejection} in {message.hex()}")
        self.send(Type.ERROR, wire.HEADER.unpack_from(message)[3], error_body(rejection.error) + message[:64])

    def run(self, now):
        while self.step(now):
            pass

    # Packets

    def lookup(self, packet):
        matching = [flow for flow in self.flows.values() if packet.matches(flow.match)]
        return max(matching, key=lambda flow: flow.priority, default=None)

    def inject(self, packet):
        """A packet arrives on a port. Gives the entry that took it; with none it is dropped."""
        flow = self.lookup(packet)
        self.lookups += 1
        if flow is not None:
            self.matched += 1
            flow.packets += 1
            flow.octets += len(packet.frame)
        actions = flow.actions if flow else ()
        others = tuple(action for action in actions if action[0] != "controller")
        for _ in range(len(actions) - len(others)):
            self.send_packet_in(packet.in_port, packet.frame, flow.cookie, reason=int(not flow.is_table_miss))
        if others or not actions:
            self.deliveries.append(Delivery(packet.in_port, packet.frame, others, False))
        return flow

    def send_packet_in(self, in_port, frame, cookie=0, reason=0):
        """A switch without buffers sends the whole frame, whatever length was asked for."""
        fixed = struct.pack("!IHBBQ", wire.NO_BUFFER, len(frame), reason, 0, cookie)
        match = wire.encode_match({("in_port", in_port, 0xFFFFFFFF)})
        self.send(Type.PACKET_IN, 0, fixed + match + bytes(2) + frame)

    def _packet_out(self, xid, body):
        buffer, in_port, length = body.unpack("!IIH")
        body.padding(6)
        actions = wire.read_actions(Reader(body.take(length)))
        require(buffer == wire.NO_BUFFER, wire.BUFFER_UNKNOWN, f"buffer {buffer}")
        known = in_port in (*self.ports, wire.CONTROLLER, wire.LOCAL)
        require(known, wire.BAD_PORT, f"packet-out from port {in_port:#x}")
        require(len(body.rest) >= 14, wire.BAD_PACKET, f"a frame of {len(body.rest)} bytes")
        self.deliveries.append(Delivery(in_port, body.rest, actions, True))

    # The table

    def _flow_mod(self, xid, body):
        flow_mod, instructions = wire.read_flow_mod(body)
        try:
            self.flow_mod(flow_mod, instructions)
        finally:
            self.after_flow_mod(flow_mod)

    def _experimenter(self, xid, body):
        if self.has_bundles:
            self._bundles.on_message(xid, body)
        else:  # asking is the only way to find out, so it is not kept among the errors
            request = wire.message(Type.EXPERIMENTER, xid, body.rest)
            self.send(Type.ERROR, xid, error_body(wire.BAD_EXPERIMENTER) + request[:64])

    def all_or_none(self, messages):
        """Carries out these flow-mods in order and at one instant. Says whether it could."""
        flows, said, mods = dict(self.flows), len(self._output), []
        states = [(flow, dict(vars(flow))) for flow in flows.values()]
        for message in messages:
            try:
                mod, instructions = wire.read_flow_mod(Reader(message[wire.HEADER.size :]))
                self.flow_mod(mod, instructions)
            except Rejected as rejection:
                self.flows = flows
                for flow, state in states:
                    vars(flow).update(state)
                del self._output[said:]
                self.reject(message, rejection)
                return False
            mods.append(mod)
        self.commits += 1
        for mod in mods:
            self.after_flow_mod(mod)
        return True

    def flow_mod(self, mod, instructions):
        require(mod.command <= Command.DELETE_STRICT, wire.BAD_COMMAND, f"command {mod.command}")
        require(mod.flags < 32, wire.BAD_FLAGS, f"flags {mod.flags:#x}")
        deleting = mod.command >= Command.DELETE
        tables = (0, wire.ALL_TABLES) if deleting else (0,)
        require(mod.table in tables, wire.BAD_TABLE, f"table {mod.table}")
        strict = mod.priority if mod.command in (Command.MODIFY_STRICT, Command.DELETE_STRICT) else None
        if deleting:
            for flow in self.select(
                mod.match, strict, mod.cookie, mod.cookie_mask, mod.out_port, mod.out_group
            ):
                self.remove(flow)
            return
        require(mod.buffer == wire.NO_BUFFER, wire.BUFFER_UNKNOWN, f"buffer {mod.buffer}")
        require(not self.refuses(mod), wire.NOT_PERMITTED, "refused")
        if mod.command == Command.ADD:
            self._add(mod, instructions)
            return
        chosen = self.select(mod.match, strict, mod.cookie, mod.cookie_mask)
        for flow in chosen:
            self._check_ambiguity(flow.priority, flow.match, mod.actions, chosen)
        for flow in chosen:
            flow.actions, flow.instructions = mod.actions, instructions
            if mod.flags & wire.RESET_COUNTS:
                flow.packets = flow.octets = 0

    def _add(self, mod, instructions):
        # An entry that expires by itself could strand those that depend on it.
        require(not mod.idle_timeout and not mod.hard_timeout, wire.BAD_TIMEOUT, "an entry with a timeout")
        old = self.flows.get((mod.priority, mod.match))
        if mod.flags & wire.CHECK_OVERLAP:
            require(not self._rivals(mod.priority, mod.match), wire.OVERLAP, "overlap, with the check on")
        self._check_ambiguity(mod.priority, mod.match, mod.actions, [old])
        require(old or len(self.flows) < self.limit, wire.TABLE_FULL, "table full")
        flow = Flow(mod.priority, mod.match, mod.actions, instructions, mod.cookie, mod.flags, self.now)
        if old and not mod.flags & wire.RESET_COUNTS:
            flow.packets, flow.octets = old.packets, old.octets
        self.flows[mod.priority, mod.match] = flow

    def _rivals(self, priority, match):
        return [
            flow for flow in self.flows.values() if flow.priority == priority and overlap(flow.match, match)
        ]

    def _check_ambiguity(self, priority, match, actions, replaced):
        """The specification leaves the winner undefined, so a controller must never let it matter."""
        for rival in self._rivals(priority, match):
            harmless = self.allows_ties or rival.actions == actions or rival in replaced
            require(harmless, wire.OVERLAP, f"ambiguous at priority {priority} with {sorted(rival.match)}")

    def select(self, match, priority, cookie, cookie_mask, out_port=wire.ANY, out_group=wire.ANY):
        """The entries that a request names: strictly if it has a priority."""
        return [
            flow
            for key, flow in self.flows.items()
            if (covers(match, flow.match) if priority is None else key == (priority, match))
            and not (flow.cookie ^ cookie) & cookie_mask
            and (out_port == wire.ANY or out_port in self._out_ports(flow))
            and (out_group == wire.ANY or ("group", out_group, "") in flow.actions)
        ]

    @staticmethod
    def _out_ports(flow):
        outputs = [action for action in flow.actions if action[0] in ("output", "controller")]
        return [port if kind == "output" else wire.CONTROLLER for kind, port, _ in outputs]

    def remove(self, flow, reason=2):
        """Reason 2 is a delete, by the controller or by anyone else."""
        del self.flows[flow.priority, flow.match]
        if flow.flags & wire.SEND_FLOW_REMOVED:
            fields = (flow.cookie, flow.priority, reason, *self._age(flow), *self.counts(flow))
            self.send(
                Type.FLOW_REMOVED, 0, struct.pack("!QHBxII4xQQ", *fields) + wire.encode_match(flow.match)
            )

    def counts(self, flow):
        return flow.packets, flow.octets

    def _age(self, flow):
        return divmod(int((self.now - flow.since) * 1e9), 10**9)

    # Requests

    def _barrier(self, xid, body):
        body.end()
        self.send(Type.BARRIER_REPLY, xid)

    def _role_request(self, xid, body):
        role, generation = body.unpack("!I4xQ")
        body.end()
        require(role <= wire.SLAVE, wire.BAD_ROLE, f"role {role}")
        if role in (wire.MASTER, wire.SLAVE) and not self.take_generation(generation):
            self.send(Type.ERROR, xid, error_body(wire.STALE))
            return
        if role == wire.MASTER and self._aside.get("role") == wire.MASTER:
            self._aside["role"] = wire.SLAVE
        self.role = role or self.role
        known = 2**64 - 1 if self.generation is None else self.generation
        self.send(Type.ROLE_REPLY, xid, struct.pack("!I4xQ", self.role, known))

    def take_generation(self, generation):
        """Ids are compared by their signed distance, so they may wrap."""
        if self.generation is not None and (generation - self.generation) % 2**64 >= 2**63:
            return False
        self.generation = generation
        return True

    def _description(self, body):
        return [struct.pack("256s256s256s288x", b"the tests", b"model", b"1.0")]

    def _features(self, xid, body):
        body.end()
        self.send(Type.FEATURES_REPLY, xid, struct.pack("!QIBB2xI4x", self.dpid, 0, 1, 0, 0b11))

    def _get_config(self, xid, body):
        body.end()
        self.send(Type.GET_CONFIG_REPLY, xid, struct.pack("!HH", *self.config))

    def _set_config(self, xid, body):
        flags, length = body.unpack("!HH")
        body.end()
        require(flags <= 2, wire.BAD_CONFIG_FLAGS, f"configuration flags {flags:#x}")
        require(length <= 0xFFE5 or length == wire.WHOLE_PACKET, wire.BAD_CONFIG_LENGTH, f"length {length}")
        self.config = flags, length

    def _multipart(self, xid, body):
        kind, flags = body.unpack("!HH")
        body.padding(4)
        require(kind in self.statistics and not flags, wire.BAD_MULTIPART, f"multipart {kind}, flags {flags}")
        records = self.statistics[kind](body)
        body.end()
        for start in range(0, len(records) or 1, self.part):
            more = start + self.part < len(records)
            part = b"".join(records[start : start + self.part])
            self.send(Type.MULTIPART_REPLY, xid, struct.pack("!HH4x", kind, more) + part)

    def _flow_statistics(self, body):
        table, out_port, out_group, cookie, cookie_mask = body.unpack("!B3xII4xQQ")
        require(table in (0, wire.ALL_TABLES), (1, 9), f"table {table}")
        records = []
        for flow in self.select(wire.read_match(body), None, cookie, cookie_mask, out_port, out_group):
            tail = wire.encode_match(flow.match) + flow.instructions
            fields = (*self._age(flow), flow.priority, flow.flags, flow.cookie, *self.counts(flow))
            records.append(struct.pack("!H2xIIH4xH4xQQQ", 48 + len(tail), *fields) + tail)
        self.rng.shuffle(records)
        return records

    def _table_statistics(self, body):
        return [struct.pack("!4xIQQ", len(self.flows), self.lookups, self.matched)]

    def _table_features(self, body):
        apply_actions_only = struct.pack("!HHHH", 0, 8, 4, 4)
        return [struct.pack("!H6x32s20xI", 72, b"model", self.claimed_limit) + apply_actions_only]

    def _port_descriptions(self, body):
        return [struct.pack("!I4xHI2x16s32x", port, 0x0200, port, b"port%d" % port) for port in self.ports]
