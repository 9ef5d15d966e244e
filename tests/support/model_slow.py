"""A model switch with the habits of hardware: it installs slowly, and may confirm before it has."""

from tests.support.model_switch import ModelSwitch
from tests.support.model_wire import Type

_WINDOW = 32  # it reorders among so many messages, which keeps a long queue cheap


class SlowSwitch(ModelSwitch):
    def __init__(self, seed=0, *, rate=None, lag=0.0, **options):
        """`rate` is in flow-mods a second. Each takes effect up to `lag` seconds after it was confirmed."""
        self.rate, self.lag = rate, lag
        self._free_at = 0.0
        self._late = []  # the time, the transaction id and the body of each flow-mod still to take effect
        super().__init__(seed, **options)

    @property
    def is_busy(self):
        return bool(self._late) or self.now < self._free_at

    def next_message(self):
        if self.now < self._free_at:
            return None
        rest = self.queue[_WINDOW:]
        del self.queue[_WINDOW:]
        message = super().next_message()
        self.queue += rest
        return message

    def step(self, now):
        self.now = now
        self._late.sort(key=lambda late: late[0])
        while self._late and self._late[0][0] <= now:
            super()._flow_mod(*self._late.pop(0)[1:])
        return super().step(now)

    def _flow_mod(self, xid, body):
        self._work(1)
        if self.lag:
            self._late.append(
                (self.now + self.rng.choice((self.lag, self.rng.uniform(0, self.lag))), xid, body)
            )
        else:
            super()._flow_mod(xid, body)

    def all_or_none(self, messages):
        self._work(len(messages))
        return super().all_or_none(messages)

    def _work(self, flow_mods):
        if self.rate:
            self._free_at = self.now + flow_mods / self.rate

    def has_flow_mods_waiting(self):
        return any(message[1] in (Type.FLOW_MOD, Type.EXPERIMENTER) for message in self.queue)
