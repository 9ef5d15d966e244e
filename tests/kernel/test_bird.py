"""Two BIRD daemons speak BGP, rulecache follows the router's kernel table, and Open vSwitch forwards.

The router is the sandbox itself, with the kernel's forwarding off. Its e1 to e3 are the switch's ports.
Packets enter by e1. The peer, in a namespace of its own, has a session over e2 and another over e3.
Both run over IPv6, so the kernel learns the IPv4 next hops only because rulecache prompts it.
"""

import http.client
import json
import os
import shutil
import signal
import socket
import subprocess
from itertools import count
from pathlib import Path

import dpkt
import pytest

from rulecache.lab.children import spawn, wait_until
from rulecache.lab.ovs import OpenVSwitch
from rulecache.lab.process import ControllerProcess
from rulecache.lab.sandbox import network_of
from rulecache.lab.taps import Tap
from tests.support.controllers import BRISK, RYU_MANAGER
from tests.support.kernel import TABLE, addresses, allow_ipv6, ip, mac, sealed
from tests.support.needs import need

SESSION = """
protocol bgp link{n} {{
  local 2001:db8:{n}::{host} as {local}; neighbor 2001:db8:{n}::{other} as {remote};
  connect delay time 1; connect retry time 1; error wait time 1, 2;
  ipv4 {{ import all; export {export}; next hop address 198.18.{n}.{host}; }};
  ipv6 {{ import all; export {export}; }};
}}"""
KERNEL = "protocol kernel {{ kernel table {table}; ipv{version} {{ export all; }}; }}"
STATIC = "protocol static {name}{version} {{ disabled; ipv{version}; route {where} blackhole; }}"
ANNOUNCED = {
    "wide": ("198.19.0.0/16", "2001:db8:f000::/36"),
    "narrow": ("198.19.1.0/24", "2001:db8:f001::/48"),
}
IN_NARROW, ONLY_IN_WIDE = ("198.19.1.7", "2001:db8:f001::7"), ("198.19.2.7", "2001:db8:f002::7")


class Following(ControllerProcess):
    def _invocation(self):
        command, env = super()._invocation()
        return [word for word in command if word], env  # no rule file


def start_bird(folder, name, lines, inside=()):
    config, control = folder / f"{name}.conf", folder / f"{name}.ctl"
    config.write_text("\n".join(["log stderr all;", "protocol device {}", *lines]))
    spawn([*inside, "bird", "-f", "-c", str(config), "-s", str(control)], os.environ, folder / f"{name}.log")
    assert wait_until(control.exists, 10), (folder / f"{name}.log").read_text()
    return lambda command: subprocess.run(["birdc", "-s", control, command], check=True, capture_output=True)


class Lab:
    def __init__(self, ovs):
        self.ovs, self.serial = ovs, count()
        for setting in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
            Path("/proc/sys/net", setting).write_text("0")
        peer = spawn(["unshare", "--net", "sleep", "300"], os.environ, ovs.folder / "peer.log").pid
        assert wait_until(lambda: Path(f"/proc/{peer}/comm").read_text() == "sleep\n", 5)
        self.inside = ["nsenter", "--net", "--target", str(peer)]
        ovs.vsctl("add-br", "s", "--", "set", "Bridge", "s", "datapath_type=netdev", "fail_mode=secure")
        self.taps = {n: self._cable(n, peer) for n in (1, 2, 3)}
        ovs.limit_table("s", 5)

        router = [KERNEL.format(table=TABLE, version=version) for version in (4, 6)]
        far = [
            STATIC.format(name=name, version=version, where=where)
            for name, both in ANNOUNCED.items()
            for version, where in zip((4, 6), both)
        ]
        for n, name in enumerate(ANNOUNCED, 2):
            router.append(SESSION.format(n=n, host=1, other=2, local=64512, remote=64513, export="none"))
            export = f'where proto ~ "{name}*"'
            far.append(SESSION.format(n=n, host=2, other=1, local=64513, remote=64512, export=export))
        start_bird(ovs.folder, "router", ["router id 198.18.2.1;", *router])
        self.peer = start_bird(ovs.folder, "far", ["router id 198.18.2.2;", *far], self.inside)

    def _cable(self, n, peer):
        ip(f"link add e{n} address {mac(n, 1)} type veth peer name p{n} address {mac(n, 2)} netns {peer}")
        ip(f"link set e{n} addrgenmode none")
        allow_ipv6(f"e{n}")
        ip(f"link set e{n} up", *addresses(n))
        far = [f"addr add 198.18.{n}.2/24 dev p{n}", f"addr add 2001:db8:{n}::2/64 dev p{n} nodad"]
        ip(f"link set p{n} addrgenmode none", f"link set p{n} up", *far, inside=self.inside)
        self.ovs.vsctl("add-port", "s", f"e{n}", "--", "set", "Interface", f"e{n}", f"ofport_request={n}")
        with network_of(peer):
            for setting in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
                Path("/proc/sys/net", setting).write_text("0")
            return Tap(f"p{n}")

    def exits(self, destination):
        """Sends a few packets. For each that came out: the link, the MAC addresses and the TTL."""
        mark = b"probe %08d" % next(self.serial)
        udp = dpkt.udp.UDP(sport=9, dport=9, ulen=8 + len(mark), data=mark)
        if ":" in destination:
            src, dst = (socket.inet_pton(socket.AF_INET6, each) for each in ("2001:db8:1::2", destination))
            kind, packet = 0x86DD, dpkt.ip6.IP6(src=src, dst=dst, nxt=17, hlim=64, plen=len(udp), data=udp)
        else:
            src, dst = map(socket.inet_aton, ("198.18.1.2", destination))
            kind, packet = 0x0800, dpkt.ip.IP(src=src, dst=dst, p=17, ttl=64, data=udp)
        frame = bytes.fromhex(f"{mac(1, 1)}{mac(1, 2)}{kind:04x}".replace(":", "")) + bytes(packet)
        for _ in range(5):
            self.taps[1].socket.send(frame)
        seen = []

        def arrived():
            for n, tap in self.taps.items():
                # A longer frame with the mark is an ICMP error from a kernel.
                frames = [each for each in tap.frames() if mark in each and len(each) == len(frame)]
                ttl = 21 if kind == 0x86DD else 22
                seen.extend((n, each[6:12].hex(":"), each[:6].hex(":"), each[ttl]) for each in frames)
            return len(seen) >= 5

        wait_until(arrived, 0.15, 0.005)
        return seen

    def expect(self, process, narrow, wide):
        for destinations, n in ((IN_NARROW, narrow), (ONLY_IN_WIDE, wide)):
            wanted = [(n, mac(n, 1), mac(n, 2), 63)] * 5 if n else []
            for each in destinations:
                in_time = wait_until(lambda: self.exits(each) == wanted, 20)  # noqa: B023
                assert in_time, f"{each}: {self.exits(each)}\n{process.status()}\n{process.log()}"


def add_by_api(process):
    connection = http.client.HTTPConnection("127.0.0.1", process.http_port, timeout=10)
    body = json.dumps({"add": ["ip,nw_dst=198.19.2.0/24,actions=output:3"]})
    connection.request("POST", "/api/v1/changes", body, {"Content-Type": "application/json"})
    return connection.getresponse().read().decode()


def announce_and_withdraw(framework):
    options = {**BRISK, "follow_kernel_table": TABLE, "interfaces": "e1=1,e2=2,e3=3", "capacity": 4}
    with OpenVSwitch() as ovs:
        lab = Lab(ovs)
        with Following("", options, framework, ryu_manager=RYU_MANAGER) as process:
            ovs.vsctl(
                "set-controller",
                "s",
                process.target,
                "--",
                "set",
                "Controller",
                "s",
                "connection_mode=out-of-band",
            )
            lab.peer('enable "wide*"')
            lab.expect(process, narrow=2, wide=2)
            lab.peer('enable "narrow*"')
            lab.expect(process, narrow=3, wide=2)

            assert "follows kernel table 1000" in add_by_api(process)
            os.kill(process.pid, signal.SIGHUP)
            assert wait_until(lambda: "follows kernel table 1000" in process.log(), 5), process.log()
            assert process.status()["changes"]["kernel"]["routes"]["forwarded"] == 4

            lab.peer('disable "narrow*"')
            lab.expect(process, narrow=2, wide=2)
            lab.peer('enable "narrow*"')
            lab.peer('disable "wide*"')
            lab.expect(process, narrow=3, wide=None)
            lab.peer("disable link3")
            lab.expect(process, narrow=None, wide=None)
            assert "Traceback" not in process.log(), process.log()
            return process.status()


@pytest.mark.parametrize("framework", ["os-ken", "ryu"])
def test_forwarding_follows_bgp(lab, framework):
    need(shutil.which("bird") or shutil.which("bird", path="/usr/sbin"), "BIRD 2")
    need(framework != "ryu" or RYU_MANAGER.exists(), "Ryu")
    status = sealed(lambda: announce_and_withdraw(framework))
    (switch,) = status["switches"]
    assert status["rules"] == switch["errors"] == 0
    assert min(switch["hits"], switch["installs"]) > 0, switch
