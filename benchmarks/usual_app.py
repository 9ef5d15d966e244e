"""The baseline of the miss path: a router written as the frameworks' own examples are.

It parses each packet-in with the framework's packet library, looks the destination up in pytricia and
sends a packet-out. It has no policy and installs nothing.
"""

import gc
import gzip
import os
import sys
from importlib import import_module

from pytricia import PyTricia

from rulecache.openflow.connection import framework

events = import_module(f"{framework.NAME}.controller.ofp_event")
handler = import_module(f"{framework.NAME}.controller.handler")
packet = import_module(f"{framework.NAME}.lib.packet.packet")
ipv4 = import_module(f"{framework.NAME}.lib.packet.ipv4")


def load_routes(path):
    """The plain pytricia loop, which is also the baseline of loading."""
    trie = PyTricia(32)
    with gzip.open(path, "rt") as lines:
        for number, line in enumerate(lines):
            trie[line.strip()] = 2 + number % 4
    return trie


class UsualRouter(framework.App):
    OFP_VERSIONS = (4,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.routes = load_routes(os.environ["USUAL_ROUTES"])
        gc.freeze()

    @handler.set_ev_cls(events.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def on_packet_in(self, event):
        message = event.msg
        parser = message.datapath.ofproto_parser
        port = self.routes.get(packet.Packet(message.data).get_protocol(ipv4.ipv4).dst, 2)
        message.datapath.send_msg(
            parser.OFPPacketOut(
                message.datapath,
                message.buffer_id,
                message.match["in_port"],
                [parser.OFPActionOutput(port)],
                message.data,
            )
        )


if __name__ == "__main__":
    framework.CONF(args=sys.argv[1:])
    framework.app_manager.AppManager.run_apps(["benchmarks.usual_app"])
