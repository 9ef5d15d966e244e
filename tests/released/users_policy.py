"""A policy that uses all that the manual of the release offered. Never bring it up to date."""

from collections import Counter

from rulecache.policies import CannotRun, Graph, Policy


class Impatient(Policy):
    """Installs an entry at its alpha-th miss, in place of the least recent entries that nothing needs."""

    name = "impatient"
    timed = True

    def start(self):
        assert isinstance(self.graph, Graph)
        if self.capacity == 1:
            raise CannotRun("one entry is too few")
        self.told = getattr(self, "told", Counter())
        self.missed = Counter()
        self.used = dict.fromkeys(self.cached, 0)

    def miss(self, entry):
        self.missed[entry] += 1
        needed = self.closures[entry]
        if not needed or self.missed[entry] < self.alpha or self.random.random() < 0.1:
            return
        del self.missed[entry]
        while len(self.cached.union(needed)) > self.capacity:
            self.evict(min(self._spare(needed), key=lambda each: (self.used[each], self.graph.rank(each))))
        for each in needed:
            self.used[each] = self.now
            if each not in self.cached:
                self.install(each)
        self.told["letters"] += len(self.graph.name(entry))

    def _spare(self, needed):
        held = {other for each in self.cached for other in self.graph.dependencies(each)}
        return self.cached.difference(held, needed)

    def hit(self, entry, count=1):
        self.used[entry] = self.now
        self.told["hits"] += count

    def polled(self):
        self.told["polls"] += 1

    def delayed_hit(self, entry):
        self.told["delayed"] += 1

    def update(self, entry):
        self.told["updates"] += 1

    def graph_changed(self, lost, added):
        self.told["lost"] += len(lost)
        self.told["added"] += len(added)
        super().graph_changed(lost, added)

    def report(self):
        return {f"told_{name}": count for name, count in self.told.items()}


class Flat(Impatient):
    needs_independence = True
