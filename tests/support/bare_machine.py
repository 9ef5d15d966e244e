"""In the sandbox: a machine as Debian leaves it, with Open vSwitch running and a host on each of its NICs."""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rulecache.lab.ovs import OpenVSwitch
from rulecache.lab.router.nodes import Node
from rulecache.lab.sandbox import new_network
from tests.support.kernel import ip


@contextmanager
def bare_machine(mtus=(1500, 1500)):
    """NIC ethN leads to host N, which has 198.18.N.2 and 2001:db8:0:N::2. /var/lib is the sandbox's own."""
    assert os.getpid() == 1, "only inside the sandbox"
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/var/lib"], check=True)
    for name in ("ipv4/ip_forward", "ipv6/conf/default/accept_dad"):
        Path("/proc/sys/net", name).write_text("0")
    with ExitStack() as stack:
        ovs, hosts = stack.enter_context(OpenVSwitch()), {}
        os.environ.update(ovs.env)
        for n, mtu in enumerate(mtus, 1):
            host = hosts[n] = Node(f"h{n}", stack.enter_context(new_network()))
            host.sysctl({"ipv6.conf.default.accept_dad": 0})
            ip(f"link add eth{n} mtu {mtu} type veth peer eth0 mtu {mtu} netns {host.path}")
            host.run("ethtool", "-K", "eth0", "tx", "off")
            host.ip(
                *("link set lo up", "link set eth0 up"),
                *(f"address add 198.18.{n}.2/24 dev eth0", f"address add 2001:db8:0:{n}::2/64 dev eth0"),
                *(
                    f"route add 198.18.0.0/15 via 198.18.{n}.1",
                    f"route add 2001:db8::/32 via 2001:db8:0:{n}::1",
                ),
            )
        yield ovs, hosts
