"""A learning switch of the usual kind, for either framework. Run as a module, it stands beside rulecache."""

import logging
import sys
from importlib import import_module

from rulecache.openflow.connection import framework

events = import_module(f"{framework.NAME}.controller.ofp_event")
handler = import_module(f"{framework.NAME}.controller.handler")


class LearningSwitch(framework.App):
    OFP_VERSIONS = (4,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.ports = {}

    @handler.set_ev_cls(events.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def on_features(self, event):
        datapath = event.msg.datapath
        parser, constants = datapath.ofproto_parser, datapath.ofproto
        ask = parser.OFPActionOutput(constants.OFPP_CONTROLLER, constants.OFPCML_NO_BUFFER)
        then = [parser.OFPInstructionActions(constants.OFPIT_APPLY_ACTIONS, [ask])]
        datapath.send_msg(parser.OFPFlowMod(datapath, priority=0, instructions=then))

    @handler.set_ev_cls(events.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def on_packet_in(self, event):
        message, datapath = event.msg, event.msg.datapath
        parser, in_port, frame = datapath.ofproto_parser, message.match["in_port"], bytes(message.data)
        self.ports[frame[6:12]] = in_port
        output = parser.OFPActionOutput(self.ports.get(frame[:6], datapath.ofproto.OFPP_FLOOD))
        datapath.send_msg(parser.OFPPacketOut(datapath, message.buffer_id, in_port, [output], frame))


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO)
    framework.CONF(args=sys.argv[1:])
    framework.app_manager.AppManager.run_apps(["rulecache.app", "tests.support.learning_app"])
