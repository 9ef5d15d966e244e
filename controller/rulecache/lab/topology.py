"""What is plugged in where: the lab's own network, or one read from a file for `mn --custom`."""

from __future__ import annotations

import contextlib
import re
import sys
import traceback
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from netaddr import IPNetwork

from rulecache.errors import InputError, did_you_mean
from rulecache.lab.relocation import HIGHEST_PORT, LAB_IPV4

MOST_NODES = 128

_NAME = re.compile(r"[A-Za-z][\w-]*", re.ASCII)
_LONGEST_INTERFACE_NAME = 15
_SHAPING = {"bw", "delay", "jitter", "loss", "max_queue_size"}


class Port(NamedTuple):
    node: str
    number: int

    @property
    def interface(self) -> str:
        return f"{self.node}-eth{self.number}"


@dataclass
class Topology:
    switches: list[str]
    hosts: dict[str, dict[str, str]]  # each with its `ip` and `mac`, if it has them
    cables: list[tuple[Port, Port]]
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.peer = {near: far for cable in self.cables for near, far in (cable, cable[::-1])}
        self.ports = {
            switch: sorted(port.number for port in self.peer if port.node == switch)
            for switch in self.switches
        }
        # The switch ports that have a host on them.
        self.edge = sorted(port for port, far in self.peer.items() if far.node in self.hosts)


def star(ports: Iterable[int]) -> Topology:
    """One switch, s1, with host hN on each port N."""
    numbers = sorted(ports)
    hosts = {f"h{n}": {"ip": f"{LAB_IPV4[n]}/{LAB_IPV4.prefixlen}"} for n in numbers}
    return Topology(["s1"], hosts, [(Port("s1", n), Port(f"h{n}", 0)) for n in numbers])


def read_topology(argument: str) -> Topology:
    """From FILE, or FILE:NAME if its `topos` has several. The file is Python, and is run."""
    path, name = argument, ""
    if ":" in argument and not Path(argument).exists():
        path, name = argument.rsplit(":", 1)
    try:
        source = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the topology: {error.strerror}", path) from None
    try:
        with contextlib.redirect_stdout(sys.stderr):
            names: dict[str, Any] = {"__name__": "topology", "__file__": path}
            exec(compile(source, path, "exec"), names)
            return _from_mininet(_choose(names.get("topos"), name)())
    except InputError as error:
        raise InputError(error.cause, path) from None
    except SyntaxError as error:
        raise InputError(f"not valid Python: {error.msg}", path, error.lineno) from None
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path
        ]
        raise InputError(f"{type(error).__name__}: {error}", path, lines[-1] if lines else None) from None


def _choose(topos: object, name: str) -> Any:
    if not isinstance(topos, dict) or not topos:
        raise InputError("no topology here; as for `mn --custom`, end it with topos = {'name': YourTopo}")
    if not name and len(topos) > 1:
        raise InputError(f"it has several topologies ({', '.join(topos)}); choose one with --topo FILE:NAME")
    if name and name not in topos:
        raise InputError(f"no topology {name!r}{did_you_mean(name, list(topos))}; it has {', '.join(topos)}")
    return topos[name or next(iter(topos))]


def _from_mininet(topo: Any) -> Topology:
    links = [info for _, _, info in topo.links(sort=True, withInfo=True)]
    cables = [(Port(link["node1"], link["port1"]), Port(link["node2"], link["port2"])) for link in links]
    topology = Topology(
        topo.switches(), {name: _identity(topo.nodeInfo(name)) for name in topo.hosts()}, cables
    )
    _check(topology)
    if shaping := sorted(_SHAPING & {key for link in links for key in link}):
        topology.warnings.append(f"the lab takes only the topology's wiring, not its {', '.join(shaping)}")
    return topology


def _identity(host: dict[str, Any]) -> dict[str, str]:
    """A host keeps its IP address only if that is one of the lab's."""
    kept = {key: host[key] for key in ("ip", "mac") if host.get(key)}
    if "ip" in kept and IPNetwork(kept["ip"]).ip not in LAB_IPV4:
        del kept["ip"]
    return kept


def _check(topology: Topology) -> None:
    if len(topology.switches) + len(topology.hosts) > MOST_NODES:
        raise InputError(f"the lab has room for {MOST_NODES} hosts and switches")
    for name in (*topology.switches, *topology.hosts):
        if not _NAME.fullmatch(name) or len(Port(name, 0).interface) > _LONGEST_INTERFACE_NAME:
            raise InputError(f"{name!r} cannot name a node; use up to 10 letters and digits, as in s1")
    seen = set()
    for cable in topology.cables:
        if all(port.node in topology.hosts for port in cable):
            raise InputError(f"the link from {cable[0].node} to {cable[1].node} reaches no switch")
        for port in cable:
            if port.node not in topology.hosts and not 1 <= port.number <= HIGHEST_PORT:
                raise InputError(f"{port.node} has a port {port.number}; they run from 1 to {HIGHEST_PORT}")
            if len(port.interface) > _LONGEST_INTERFACE_NAME:
                raise InputError(f"the interface name {port.interface} is too long; shorten {port.node!r}")
            if port in seen:
                raise InputError(f"port {port.number} of {port.node} has two links")
            seen.add(port)
    if not topology.edge:
        raise InputError("the lab needs a switch with a host on it")
