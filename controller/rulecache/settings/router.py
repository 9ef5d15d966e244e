"""Which options a router needs, and which it cannot have."""

from __future__ import annotations

from rulecache.settings.options import Settings

_LOCAL_TABLE = 255
_REFUSED = {
    "pinned": "the kernel gets all that the switch does not route, so nothing needs pinning",
    "unresolved": "a router leaves such routes to the kernel",
    "default": "a router leaves packets without a route to the kernel, and this one has no access list",
    "miss_rate": "a router's misses go to the kernel, not to the controller",
    "spill_port": "a router's misses go to the kernel, not to a software switch",
}


def check_router(settings: Settings) -> None:
    twins, ports = settings.kernel_ports, settings.interfaces or {}
    if twins is None:
        if settings.acl:
            raise settings.error("acl", "only a router has an access list; give --kernel-ports too")
        return
    if settings.follow_kernel_table is None:
        raise settings.error("kernel_ports", "a router needs its routes: give --follow-kernel-table main")
    if settings.follow_kernel_table == _LOCAL_TABLE:
        raise settings.error("follow_kernel_table", "table 255 is `local`, by which nothing is forwarded")
    if not ports:
        raise settings.error("kernel_ports", "give each interface's switch port, as in --interfaces eth1=1")
    for name in sorted(twins.keys() ^ ports.keys()):
        cause = f"{name} has no twin" if name in ports else f"{name} has no port under --interfaces"
        raise settings.error("kernel_ports", f"{cause}; name the same interfaces in both options")
    named: dict[int, str] = {}
    for name, port in ports.items():
        if named.setdefault(port, name) != name:
            cause = f"{named[port]} and {name} both have port {port}; a router needs a port for each link"
            raise settings.error("interfaces", cause)
    for name, twin in twins.items():
        if twin in named:
            cause = f"the twin of {name} is {twin}, which is the port of {named[twin]}'s link"
            raise settings.error("kernel_ports", f"{cause}; a twin is another port, that leads to the kernel")
    if settings.capacity is None:
        raise settings.error("kernel_ports", "give --capacity: a router's five tables have to share one")
    usual = Settings()
    for name, reason in _REFUSED.items():
        if getattr(settings, name) != getattr(usual, name) and not (name == "default" and settings.acl):
            raise settings.error(name, f"leave `{name}` out: {reason}")
    for dpid in settings.switches:
        cause = f"leave [switches.{dpid}] out: a router is one kernel with one switch"
        raise settings.error("kernel_ports", cause)
