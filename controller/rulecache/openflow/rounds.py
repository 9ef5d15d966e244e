"""Sends a cache's steps to a switch, and learns which of them it carried out.

A round is one batch and a barrier. On a switch with bundles it is as many batches as there are, in one
atomic bundle, which spares their round trips. It is committed only once a barrier has shown that the switch
took every flow-mod into it. One round is under way at a time.

A switch forwards nothing that waits behind a barrier, so rounds are kept to a size that it finishes soon.
"""

from __future__ import annotations

from collections.abc import Callable

from rulecache.cache.placed import Ended, Placed, Refusal, Step
from rulecache.openflow import wire
from rulecache.openflow.wire.cookies import cookie_of
from rulecache.openflow.wire.outbox import QUIET_XID, Outbox

# Open vSwitch answers a barrier before the flows cached in its datapath are renewed.
DATAPATH_SECONDS = 0.1
_ROUND_SECONDS = 0.25
# A round may also be slow because the controller is busy, and then the cache must still fill.
_SMALLEST_SIZE, _FIRST_SIZE, _LARGEST_SIZE = 8, 32, 4096
_UNBUNDLED_SECONDS = 5  # after a bundle failed: single batches show just which flow-mods the switch refuses
_PAUSE_SECONDS = 1  # after a refused delete, which can only be tried again
_BAD_MATCH = 4


class Rounds:
    def __init__(
        self, outbox: Outbox, table_id: int, settle: float, instructions_of: Callable[[Placed], bytes]
    ) -> None:
        self._instructions_of = instructions_of
        self._outbox = outbox
        self._table_id = table_id
        self._settle = settle
        self._size = _FIRST_SIZE
        self.has_bundles = False
        self.barrier: int | None = None  # of the round under way
        self.began = 0.0
        self.ready_at = 0.0  # when the switch's data plane has caught up with what it confirmed
        self._bundle_from = 0.0
        self._sent: dict[int, Step] = {}
        self._bundle: list[int] = []  # the transaction ids that open and commit it
        self._is_filling = False
        self._errors: dict[int, wire.SwitchError] = {}

    def is_idle(self, now: float) -> bool:
        return self.barrier is None and now >= self.ready_at

    def send(
        self, now: float, plan: Callable[[float, int, bool], list[list[Step]]], even_if_empty: bool
    ) -> list[Step]:
        """Start a round with the steps of a cache's `plan`, and return them."""
        batches = plan(now, self._size, self.has_bundles and now >= self._bundle_from)
        if not batches and not even_if_empty:
            return []
        outbox = self._outbox
        self._sent = {outbox.next_xid(): step for batch in batches for step in batch}
        messages = [self._encode(xid, step) for xid, step in self._sent.items()]
        self._bundle = [outbox.next_xid(), outbox.next_xid()] if len(batches) > 1 else []
        self._is_filling = bool(self._bundle)
        outbox += wire.fill_bundle(self._bundle[0], messages) if self._bundle else messages
        self.barrier, self.began = outbox.barrier(), now
        return list(self._sent.values())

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
        refused = [(sent[xid], _refusal(error)) for xid, error in errors.items()]
        if any(step.command == "delete" for step, _ in refused):
            self.ready_at += _PAUSE_SECONDS
        done = [step for xid, step in sent.items() if xid not in errors]
        return Ended(done, [step for step, _ in refused], refused, seconds=now - self.began + self._settle)

    def _encode(self, xid: int, step: Step) -> bytes:
        command, placed, _ = step
        if not placed.handle:  # its match, which for one that was found is as the switch gave it
            assert placed.region is not None
            placed.handle = wire.encode_match(placed.region)
        then = b"" if command == "delete" else self._instructions_of(placed)
        return wire.flow_mod(
            command, xid, self._table_id, cookie_of(placed), placed.priority, placed.handle, then
        )


def _refusal(error: wire.SwitchError) -> Refusal:
    if error == wire.TABLE_FULL:
        return Refusal(str(error), "full")
    return Refusal(str(error), "match" if error.type == _BAD_MATCH else "other")


def _spare(sent: dict[int, Step], errors: dict[int, wire.SwitchError]) -> int | None:
    """A bundle goes in order, so all before the install that found the table full did fit."""
    grown = most = 0
    for xid, (command, flow, _) in sent.items():
        if errors.get(xid) == wire.TABLE_FULL and flow.entry is not None:
            return most
        grown += (command == "add") - (command == "delete")
        most = max(most, grown)
    return None
