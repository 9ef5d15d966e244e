"""Seeded tables and frames, as odd as they can be without leaving the lab's addresses."""

import struct
from ipaddress import ip_network

from rulecache.lab.router.nodes import FAMILIES, Link
from tests.lab.router import frames
from tests.lab.router.bench import MTUS, NEAR

LINKS = {number: Link(number, mtu) for number, mtu in enumerate(MTUS, 1)}
FAR = {4: ip_network("198.19.0.0/16"), 6: ip_network("2001:db8:f::/48")}
_EQUAL_PATHS = (2, 3)
_PADDING_OPTION = b"\x01\x04" + bytes(4)
# Those that a router only carries along. test_differences.py has the others.
IPV4_OPTIONS = (
    b"\x01\x01\x01\x00",  # no-ops
    b"\x94\x04\x00\x00",  # router alert
    b"\x88\x04\x00\x07",  # stream identifier
    b"\x9e\x28" + bytes(38),  # experimental, and as long as can be
)
HOP_BY_HOP_OPTIONS = (
    _PADDING_OPTION,
    b"\x05\x02\x00\x02\x01\x00",
    b"\x1e\x04data",
)  # router alert; one to skip
_LATER_HEADERS = ((60, _PADDING_OPTION), (60, b"\x9e\x04data"), (43, b"\xfd\x01" + bytes(12)), (43, bytes(6)))


def _gateway(number, family):
    """The far end of one of several paths. Its MAC address tells that the router had a choice."""
    return LINKS[number].address(family, 3), f"02:00:00:00:{number:02x}:03"


def neighbours():
    for number, link in LINKS.items():
        for family in FAMILIES:  # one that answers nothing
            yield f"neighbour replace {link.address(family, 4)} lladdr 02:00:00:00:00:04 dev e{number}"
    for number in _EQUAL_PATHS:
        for family in FAMILIES:
            yield "neighbour replace {} lladdr {} dev e{}".format(*_gateway(number, family), number)


def without_choice(host, frame):
    for number in _EQUAL_PATHS:
        if (host, frame[:12]) == (
            number,
            frames.mac(_gateway(number, 4)[1]) + frames.mac(LINKS[number].router_mac),
        ):
            return 0, bytes(12) + frame[12:]
    return host, frame


def address_in(rng, network):
    return network[rng.randrange(network.num_addresses)]


def random_table(rng, family, size):
    """Nested prefixes, each with the words that `ip route` takes before and after it."""

    def paths():
        return " ".join(
            f"nexthop via {_gateway(n, family)[0]} weight {rng.choice((1, 2))}" for n in _EQUAL_PATHS
        )

    routes = [
        *((kind, "") for kind in ("unreachable", "prohibit", "blackhole", "throw")),
        *(("", paths()) for _ in range(3)),
        ("", f"via {LINKS[2].host(family)} mtu lock 1400"),
        ("", f"via inet6 {LINKS[3].host(6)}"),
    ]
    routes += [("", f"via {LINKS[n % len(LINKS) + 1].host(family)}") for n in range(size - len(routes))]
    rng.shuffle(routes)
    table = {}
    while routes:
        parent = rng.choice([FAR[family]] * 3 + list(table))
        length = min(parent.max_prefixlen, parent.prefixlen + rng.randint(1, 7 if family == 4 else 33))
        if (network := ip_network((address_in(rng, parent), length), strict=False)) not in table:
            table[network] = routes.pop()
    return table


def route_for(table, address):
    return table.get(
        max((n for n in table if address in n), key=lambda n: n.prefixlen, default=None), ("none", "")
    )


def destinations(rng, table):
    """Each prefix's first and last address, one inside it, and the two beside it."""
    for network in table:
        first, last = network[0], network[-1]
        yield from (
            each
            for each in (first, last, address_in(rng, network), first - 1, last + 1)
            if each in FAR[each.version]
        )


def random_frame(rng, link, destination, least=0):
    """`least` is the number of bytes that follow the IP headers at least."""
    family = destination.version

    def seldom(usual, *odd):
        return rng.choice(odd) if rng.random() < 0.12 else usual

    other = rng.choice(list(LINKS.values()))
    source = seldom(
        address_in(rng, NEAR[family]),
        *(other.router(family), other.host(family), other.address(family, 255 * (family == 4))),
    )
    target = seldom(destination, *[destination] * 3, other.address(family, 4))
    size = seldom(rng.randint(48, 200), 48, 1279, 1280, 1300, 1301, 1400, 1401, 1500, rng.randint(200, 1500))
    fields = {"ttl": seldom(rng.randint(3, 255), 0, 1, 2, 255), "tos": rng.randrange(256)}
    if family == 4:
        fields["options"] = extra = seldom(b"", *IPV4_OPTIONS)
        fields["flags"] = seldom(rng.choice((0, 0x4000)), 0x2000, 0x2000 | 185, 185, 0x8000, 0x6000, 1)
        fields["number"] = rng.randrange(1, 1 << 16)
        room = 20 + len(extra)
    else:
        first = seldom([], *([(frames.HOP_BY_HOP, option)] for option in HOP_BY_HOP_OPTIONS))
        later = seldom([], *([header] for header in _LATER_HEADERS))
        piece = seldom([], *([(frames.FRAGMENT, struct.pack("!HI", at, 7))] for at in (0, 1, 1480, 1481)))
        fields["headers"], fields["label"] = first + later + piece, rng.randrange(1 << 20)
        room = 40 + sum(2 + len(content) for _, content in fields["headers"])
    fields["protocol"] = seldom(frames.UDP, 6, 6, 47, 50, 132, 253, 59, 1 if family == 4 else 58)
    body = rng.randbytes(max(least, min(size, link.mtu) - room))
    if fields["protocol"] in (1, 58):
        body = bytes([rng.choice((8, 3, 11) if family == 4 else (128, 1, 3))]) + body[1:]
    packet = (frames.ipv4 if family == 4 else frames.ipv6)(str(source), str(target), body, **fields)
    tags = seldom(
        b"", b"\x81\x00\x00\x05", b"\x81\x00\x00\x00", b"\x81\x00\xa0\x00", b"\x88\xa8\x00\x05", b""
    )
    return frames.framed(
        link,
        packet,
        to=seldom(None, other.router_mac, other.host_mac, "ff:ff:ff:ff:ff:ff", "01:00:5e:00:00:09", None),
        sender=seldom(None, "02:00:00:00:09:09", other.router_mac, "00:00:00:00:00:00", "03:00:00:00:00:01"),
        tags=tags * (len(packet) + 4 <= link.mtu),
    )


def random_access_list(rng, size):
    """As ovs-ofctl flows. Every rule is wide enough to meet random frames."""
    lines = ["priority=0,actions=normal"]
    for priority in range(1, size + 1):
        family = rng.choice(FAMILIES)
        six, source = ("", "nw_src") if family == 4 else ("6", "ipv6_src")
        port = f"{rng.choice(('tp_src', 'tp_dst'))}={rng.choice((0, '0/0xc000', '0x8000/0x8000', '1/1'))}"
        fields = [
            rng.choice(
                [
                    "ip" if family == 4 else "ipv6",
                    *(f"{protocol}{six},{port}" for protocol in ("udp", "udp", "udp", "tcp", "sctp")),
                    f"icmp{six},icmp_type={rng.choice((0, 3))}",
                    f"{'ip' if family == 4 else 'ipv6'},nw_proto={rng.choice((17, 44, 47, 50, 59))}",
                ]
            )
        ]
        if rng.random() < 0.5:
            fields.append(f"in_port={rng.choice(list(LINKS))}")
        if rng.random() < 0.5 or "," not in fields[0]:
            fields.append(f"{source}={rng.choice(list(NEAR[family].subnets(2)))}")
        lines.append(f"priority={priority},{','.join(fields)},actions={rng.choice(('drop', 'normal'))}")
    return "".join(f"{line}\n" for line in lines)
