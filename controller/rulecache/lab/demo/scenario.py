"""All that is settled before the lab starts: the table, the network and the traffic.

It needs no root, and one scenario can be run many times, so that policies meet the very same packets.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from rulecache.errors import InputError
from rulecache.lab.demo.handover import route_lines
from rulecache.lab.demo.probes import Probe, generated_headers, plan_traffic
from rulecache.lab.demo.trace import Trace
from rulecache.lab.relocation import (
    HIGHEST_PORT,
    LAB_IPV4,
    Relocation,
    distinct_actions,
    flows_of,
    rules_of,
    why_unusable,
)
from rulecache.lab.topology import MOST_NODES, Topology, read_topology, star
from rulecache.settings.loading import Loaded, load_table
from rulecache.settings.options import Settings
from rulecache.simulation.destinations import Pattern
from rulecache.simulation.flows import flows
from rulecache.simulation.synthetic import synthetic_routes
from rulecache.table.fields import FIELDS
from rulecache.table.full import FullTable

GENERATED_ROUTES = 20_000

_SPREAD = (2, 3, 4, 5)
_SAMPLE = 100  # packets planned for a shell, and never sent


@dataclass(frozen=True)
class Scenario:
    full: FullTable  # as it runs in the lab
    relocated: bool
    left_out: int
    topology: Topology
    probes: list[Probe]
    warnings: list[str]


def prepare(
    settings: Settings,
    topo: str | None,
    packets: int,
    on_stage: Callable[[str], None] = lambda _: None,
    traffic: str | Pattern = flows,
) -> Scenario:
    """`traffic` is the path of a trace, of which the first `packets` are taken, or a pattern to generate."""
    topology = read_topology(topo) if topo else None
    on_stage("Reading the table")
    original, _, warnings = _load(replace(settings, ports=settings.ports or _spread(topology)))
    if cause := why_unusable(original.default):
        raise settings.error("default", f"the lab's switches cannot take {cause}")
    source: Trace | Pattern
    if isinstance(traffic, str):
        on_stage("Reading the trace")
        source = Trace(traffic, original, packets)
    else:
        source = traffic
    on_stage("Fitting it to the lab")
    relocation = Relocation(original, anyway=isinstance(source, Trace) and source.needs_relocation())
    full = relocation.full
    if not len(full.table):
        raise InputError(
            f"no rule fits the lab: they have {' or '.join(relocation.left_out)}", settings.rules
        )
    warnings += [f"left out {count:,} of the rules, for {why}" for why, count in relocation.left_out.items()]

    outputs = _output_ports(full)
    if topology is None:
        spare = min(set(range(1, len(outputs) + 2)) - outputs)
        topology = star([spare, *sorted((outputs | _matched_ports(full)) - {spare})[: MOST_NODES - 2]])
    warnings += topology.warnings
    if absent := sorted(outputs - {port for ports in topology.ports.values() for port in ports}):
        warnings.append(f"no switch has port {', '.join(map(str, absent[:8]))}; packets sent there vanish")

    on_stage("Working out where each packet must go")
    # A packet does not leave by the port it came in on, so hosts that no rule sends to test the most.
    senders = [port for port in topology.edge if port.number not in outputs] or topology.edge
    if isinstance(source, Trace):
        headers, notes = source.fitted_to(relocation)
        warnings += notes
    else:
        headers = generated_headers(full, source, packets, settings.seed)
    probes, unsent = plan_traffic(full, topology, senders, headers, settings.seed)
    warnings += [f"{count:,} of the packets are not sent: {why}" for why, count in unsent.items()]
    return Scenario(full, relocation.moved, sum(relocation.left_out.values()), topology, probes, warnings)


def prepare_for_shell(settings: Settings, topo: str | None) -> Scenario:
    """Every host has an address. Without a table of the user's, there is one by which they all can ping."""
    if settings.rules is not None:
        scenario = prepare(settings, topo, _SAMPLE)
        give_addresses(scenario.topology)
        if scenario.relocated:
            scenario.warnings.append(f"the table is relocated, so no rule is for the hosts in {LAB_IPV4}")
        return scenario
    topology = read_topology(topo) if topo else star((1, *_SPREAD))
    if len(topology.switches) > 1:
        raise InputError("a shell on several switches needs their table; give --rules or --config", topo)
    give_addresses(topology)
    lines = ["arp,actions=flood\n"]
    for host, port in {topology.peer[port].node: port for port in reversed(topology.edge)}.items():
        lines.append(f"ip,nw_dst={_address(topology.hosts[host])},actions=output:{port.number}\n")
    loaded = _load_lines(settings, lines)
    return Scenario(loaded.full, False, 0, topology, [], topology.warnings)


def give_addresses(topology: Topology) -> None:
    taken = set(map(_address, topology.hosts.values()))
    free = (address for address in LAB_IPV4.iter_hosts() if str(address) not in taken)
    for host in topology.hosts.values():
        if "ip" not in host:
            host["ip"] = f"{next(free)}/{LAB_IPV4.prefixlen}"


def _address(host: dict[str, str]) -> str:
    return host.get("ip", "").partition("/")[0]


def _load(settings: Settings) -> Loaded:
    if settings.rules is not None:
        return load_table(settings, need_actions=True)
    routes = synthetic_routes(GENERATED_ROUTES, settings.seed)
    return _load_lines(settings, route_lines(routes, lambda outcome: outcome.label))


def _load_lines(settings: Settings, lines: Iterable[str]) -> Loaded:
    # A file with no name, which even a kill cannot leave behind.
    with tempfile.TemporaryFile("w") as file:
        file.writelines(lines)
        file.flush()
        return load_table(replace(settings, rules=f"/proc/self/fd/{file.fileno()}"), need_actions=True)


def _spread(topology: Topology | None) -> tuple[int, ...]:
    """Ports for rules without actions: all on the first host's switch but that host's."""
    if topology is None:
        return _SPREAD
    switch, number = topology.edge[0]
    return tuple(port for port in topology.ports[switch] if port != number) or (number,)


def _output_ports(full: FullTable) -> set[int]:
    lists = {full.default} | distinct_actions(rules_of(full)) | distinct_actions(full.pinned.rules)
    return {
        port for actions in lists for kind, port, _ in actions if kind == "output" and port <= HIGHEST_PORT
    }


def _matched_ports(full: FullTable) -> set[int]:
    ports = {FIELDS["in_port"].read(rule.matches[0].value) for rule in flows_of(full)}
    return {port for port in ports if 1 <= port <= HIGHEST_PORT}
