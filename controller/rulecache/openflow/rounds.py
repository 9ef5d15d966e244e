"""Sends the installer's steps to a switch, and learns which of them it carried out.

A round is one step and a barrier. On a switch with bundles it is as many steps as there are, in one
atomic bundle, which spares their round trips. It is committed only once a barrier has shown that the switch
took every flow-mod into it. One round is under way at a time.

A switch forwards nothing that waits behind a barrier, so rounds are kept to a size that it finishes soon.
"""

from __future__ import annotations

from typing import NamedTuple

from rulecache.cache.planner import FlowMod, Installer
from rulecache.openflow import wire
from rulecache.openflow.wire.outbox import QUIET_XID, Outbox

# Open vSwitch answers a barrier before the flows cached in its datapath are renewed.
DATAPATH_SECONDS = 0.1
_ROUND_SECONDS = 0.25
# A round may also be slow because the controller is busy, and then the cache must still fill.
_SMALLEST_SIZE, _FIRST_SIZE, _LARGEST_SIZE = 8, 32, 4096
_UNBUNDLED_SECONDS = 5  # after a bundle failed: single steps show just which flow-mods the switch refuses
_PAUSE_SECONDS = 1  # after a refused delete, which can only be tried again


class Ended(NamedTuple):
    done: list[FlowMod]
    undone: list[FlowMod]
    refused: list[tuple[FlowMod, wire.SwitchError]]  # those of the undone that are to blame
    spare: int | None = None  # the free places that the switch had, if a bundle ran out of them


class Rounds:
    def __init__(self, outbox: Outbox, table_id: int, settle: float) -> None:
        self._outbox = outbox
        self._table_id = table_id
        self._settle = settle
        self._size = _FIRST_SIZE
        self.has_bundles = False
        self.barrier: int | None = None  # of the round under way
        self.began = 0.0
        self.ready_at = 0.0  # when the switch's data plane has caught up with what it confirmed
        self._bundle_from = 0.0
        self._sent: dict[int, FlowMod] = {}
        self._bundle: list[int] = []  # the transaction ids that open and commit it
        self._is_filling = False
        self._errors: dict[int, wire.SwitchError] = {}

    def is_idle(self, now: float) -> bool:
        return self.barrier is None and now >= self.ready_at

    def send(self, now: float, installer: Installer, limit: int, even_if_empty: bool) -> list[FlowMod]:
        """Start a round of at most `limit` flow-mods, and return them."""
        limit = min(limit, self._size)
        flow_mods = installer.step(limit)
        first_step = len(flow_mods)
        while self.has_bundles and now >= self._bundle_from and 0 < len(flow_mods) < limit:
            if not (step := installer.step(limit - len(flow_mods))):
                break
            flow_mods += step
        if not flow_mods and not even_if_empty:
            return []
        outbox = self._outbox
        self._sent = {outbox.next_xid(): flow_mod for flow_mod in flow_mods}
        messages = [self._encode(xid, flow_mod) for xid, flow_mod in self._sent.items()]
        self._bundle = [outbox.next_xid(), outbox.next_xid()] if len(flow_mods) > first_step else []
        self._is_filling = bool(self._bundle)
        outbox += wire.fill_bundle(self._bundle[0], messages) if self._bundle else messages
        self.barrier, self.began = outbox.barrier(), now
        return flow_mods

    def on_error(self, xid: int, error: wire.SwitchError) -> bool:
        """Whether the error belongs to this round."""
        if xid in self._sent or xid in self._bundle:
            self._errors[xid] = error
        return xid in self._errors

    def on_barrier(self, now: float) -> Ended | None:
        """None if the round goes on."""
        if self._is_filling:
            self._is_filling, (bundle, commit_xid) = False, self._bundle
            if not self._errors:
                self._outbox.append(wire.commit_bundle(commit_xid, bundle))
                self.barrier = self._outbox.barrier()
                return None
            self._outbox.append(wire.discard_bundle(QUIET_XID, bundle))
        sent, errors, bundled = self._sent, self._errors, bool(self._bundle)
        self._sent, self._errors, self._bundle, self.barrier = {}, {}, [], None
        self.ready_at = now + self._settle * bool(sent)
        if now - self.began > _ROUND_SECONDS:
            affordable = int(len(sent) * _ROUND_SECONDS / (now - self.began))
            self._size = max(_SMALLEST_SIZE, min(self._size, affordable))
        elif len(sent) == self._size:
            self._size = min(2 * self._size, _LARGEST_SIZE)
        if bundled and errors:
            self._bundle_from = now + _UNBUNDLED_SECONDS
            return Ended([], list(sent.values()), [], _spare(sent, errors))
        refused = [(sent[xid], error) for xid, error in errors.items()]
        if any(flow_mod.command == "delete" for flow_mod, _ in refused):
            self.ready_at += _PAUSE_SECONDS
        done = [flow_mod for xid, flow_mod in sent.items() if xid not in errors]
        return Ended(done, [flow_mod for flow_mod, _ in refused], refused)

    def _encode(self, xid: int, flow_mod: FlowMod) -> bytes:
        command, flow, _ = flow_mod
        instructions = b"" if command == "delete" else flow.instructions
        return wire.flow_mod(
            command, xid, self._table_id, flow.cookie, flow.priority, flow.match, instructions
        )


def _spare(sent: dict[int, FlowMod], errors: dict[int, wire.SwitchError]) -> int | None:
    """A bundle goes in order, so all before the install that found the table full did fit."""
    grown = most = 0
    for xid, (command, flow, _) in sent.items():
        if errors.get(xid) == wire.TABLE_FULL and flow.entry is not None:
            return most
        grown += (command == "add") - (command == "delete")
        most = max(most, grown)
    return None
