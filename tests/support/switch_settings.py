"""Changes the settings of Open vSwitch, and returns when its datapath has forgotten the old ones."""

from contextlib import contextmanager


def set_vlan_limit(ovs, tags):
    ovs.vsctl("set", "Open_vSwitch", ".", f"other_config:vlan-limit={tags}")
    ovs.appctl("revalidator/purge")


@contextmanager
def vlan_limit(ovs, tags):
    """It holds for all bridges, so the default is put back."""
    set_vlan_limit(ovs, tags)
    try:
        yield
    finally:
        set_vlan_limit(ovs, 1)


def set_fragment_mode(bridge, mode):
    bridge.ovs.ofctl("set-frags", bridge.name, mode)
    bridge.ovs.appctl("revalidator/purge")


def fragment_mode(bridge):
    return bridge.ovs.ofctl("get-frags", bridge.name).strip()
