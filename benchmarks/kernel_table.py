"""How fast a kernel table of 100,000 lab routes is mirrored, against pyroute2's own dump. Needs root."""

import subprocess
import time
from ipaddress import ip_address

from pyroute2 import IPRoute

from rulecache.kernel.follower import Follower
from rulecache.kernel.resolver import Wiring
from rulecache.lab.sandbox import check_machine, run_sealed

ROUTES, GATEWAYS, TABLE = 100_000, 16, 100


def measure() -> tuple[float, float]:
    first = ip_address("198.18.1.0")
    commands = ["link add e1 type veth peer name p1", "link set p1 up", "link set e1 up"]
    commands += ["addr add 198.18.0.1/24 dev e1"]
    commands += [f"neigh add 198.18.0.{2 + n} dev e1 lladdr 02:00:00:00:00:{n:02x}" for n in range(GATEWAYS)]
    commands += [
        f"route add {first + n} via 198.18.0.{2 + n % GATEWAYS} table {TABLE}" for n in range(ROUTES)
    ]
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands) + "\n", text=True, check=True)

    follower = Follower(TABLE, Wiring({"e1": 1}))
    start = time.process_time()
    follower.start()
    ours = time.process_time() - start
    assert follower.status()["routes"]["forwarded"] == ROUTES

    start = time.process_time()
    with IPRoute() as plain:
        assert sum(1 for route in plain.route("dump", table=TABLE) if route.get_attr("RTA_DST")) == ROUTES
    return ours, time.process_time() - start


if __name__ == "__main__":
    check_machine()
    ours, baseline = run_sealed(lambda _: measure(), print)
    print(f"mirrored and resolved  {ROUTES / ours:9,.0f} routes a CPU second")
    print(f"pyroute2's dump alone  {ROUTES / baseline:9,.0f} routes a CPU second")
    print(f"ratio                  {baseline / ours:9.1f}")
