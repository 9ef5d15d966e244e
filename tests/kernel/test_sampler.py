"""The sampler on real interfaces. It is told the time, so the machine's speed plays no part."""

import select
import socket
import time
from itertools import count

from rulecache.kernel.sampler import Sampler
from rulecache.table.frames import parse_frame
from tests.support.kernel import PORTS, ip, mac, udp_frame

FRAME = udp_frame("198.19.0.1")


def send(frames, name="p1"):
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.bind((name, 0))
        for frame in frames:
            wire.send(frame)


def clock(step):
    return count(time.monotonic() + step, step)


def test_light_traffic_is_seen_whole_and_only_what_is_to_be_routed(in_router):
    def work():
        sampler = Sampler(PORTS, 1000)
        routed = [udp_frame(each, 7, size) for each in ("198.19.0.1", "2001:db8:f::1") for size in (60, 1500)]
        tagged, arp = FRAME[:12] + b"\x81\0\0\5" + FRAME[12:], FRAME[:12] + b"\x08\x06" + FRAME[14:]
        others = [udp_frame("198.19.0.1", to=each) for each in (mac(9, 9), "ff:ff:ff:ff:ff:ff")]
        send([tagged, arp, *others, *routed])
        send([FRAME], "e1")
        send([second := udp_frame("198.19.0.2", to=mac(2, 1))], "p2")
        wanted = [*(parse_frame(1, frame) for frame in routed), parse_frame(2, second)]
        assert sampler.take(time.monotonic()) == wanted

    in_router(work)


def test_the_share_follows_the_traffic(in_router):
    def work():
        sampler, now = Sampler(PORTS, 1000), clock(0.1)

        def samples_in_a_second(packets):
            return sum(send([FRAME] * (packets // 10)) or len(sampler.take(next(now))) for _ in range(10))

        samples_in_a_second(20_000)
        assert 600 < samples_in_a_second(20_000) < 1500
        samples_in_a_second(100)
        samples_in_a_second(100)
        assert samples_in_a_second(100) == 100

    in_router(work)


def test_it_outlives_an_interface_that_goes_down_or_is_made_anew(in_router):
    def work():
        ip("link del e1")
        sampler, now = Sampler(PORTS, 1000), clock(1)
        make = [f"link add e1 address {mac(1, 1)} type veth peer name p1", "link set p1 up", "link set e1 up"]
        for commands in (make, ["link set e1 down", "link set e1 up"], ["link del e1", *make]):
            ip(*commands)
            assert sampler.take(next(now)) == []
            send([FRAME])
            assert sampler.take(next(now)) == [parse_frame(1, FRAME)]
            assert not select.select(sampler.sockets, [], [], 0)[0], "it would never sleep"

    in_router(work)
