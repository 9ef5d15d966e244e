"""Changes to a running controller, as an operator makes them."""

import gzip
import json
import os
import resource
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPException

import pytest

from benchmarks.load_switch import LoadSwitch, packet_in
from rulecache.errors import InputError
from rulecache.lab.children import wait_until
from rulecache.lab.packets import build_frame
from rulecache.lab.process import FRAMEWORKS
from rulecache.service.journal import State
from rulecache.table.fields import ip_header
from tests.support.api import change, listed, put
from tests.support.commands import rulecache

MISS = packet_in(build_frame(ip_header(bytes([198, 19, 0, 1]), bytes([198, 18, 0, 1]), 17, 9, 9)))


def many_routes(count):
    return "".join(f"2001:db8:{n >> 16:x}:{n & 0xFFFF:x}::/64 hop{n % 3}\n" for n in range(count))


def test_the_commands_and_pasting_back_what_is_listed(serve, tmp_path):
    with serve() as process:

        def run(*arguments, stdin=""):
            return rulecache(*arguments, "--http", process.http, stdin=stdin)

        assert "in memory only" in run("rule", "add", "198.18.2.0/24", "c").stdout
        change(process, add=["ip,nw_dst=198.18.3.0/24,actions=dec_ttl,output:9"])
        before, rows = listed(process), run("rule", "list").stdout.splitlines()[1:-1]
        assert change(process, delete=rows)[1]["rules"] == 0
        assert change(process, add=rows)[1]["added"] == 4
        assert listed(process) == before

        absent = run("rule", "delete", "198.18.9.0/24")
        assert (absent.returncode, absent.stderr) == (2, "the table has no rule '198.18.9.0/24'\n")

        updates = tmp_path / "updates.gz"
        packed = gzip.compress(b"W 198.18.1.0/24\nW 198.18.77.0/24\nA 198.18.8.0/24\n")
        updates.write_bytes(packed[:-6])
        broken = run("load", "--updates", updates)
        assert (broken.returncode, broken.stderr) == (2, f"{updates}: the gzip archive is truncated\n")
        assert listed(process) == before
        updates.write_bytes(packed)
        assert run("load", "--updates", updates).stdout.startswith("1 added, 1 deleted; 4 rules")

        assert json.loads(run("load", "-", "--json", stdin="tcp,actions=drop").stdout)["rules"] == 1
        assert run("load", "-", stdin="ip,nw_dts=1,actions=drop").stderr.startswith("<stdin>:1: unknown")
        assert "the old table is serving: <stdin>:1" in " ".join(run("status").stdout.split())


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_changes_outlive_a_kill_a_full_disk_and_a_bad_file(serve, tmp_path, framework):
    with serve(framework=framework, state=tmp_path) as process:
        with pytest.raises(InputError, match="another controller"):
            State(str(tmp_path))
        assert change(process, add=["198.18.2.0/24 c"], delete=["198.18.1.0/24"])[1]["durable"]
        before = listed(process)

        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (64 << 10, resource.RLIM_INFINITY))
        for status, answer in (
            change(process, add=many_routes(3000).splitlines()),
            put(process, many_routes(2000)),  # too big for the state
            put(process, many_routes(9000)),  # too big to be received
        ):
            assert status == 507
            assert "nothing was changed" in answer["error"]
        assert listed(process) == before
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert change(process, add=["198.18.3.0/24 d"])[1]["rules"] == 3
        before = listed(process)

        process.stop(signal.SIGKILL)
        process.rules.write_text("198.18.0.0/33 a\n")
        process.start()
        assert listed(process) == before
        assert "THE RULE FILE IS NOT IN USE" in process.log()

        os.kill(process.pid, signal.SIGHUP)
        assert wait_until(lambda: "rulecache_reload_failures_total 1.0" in process.get("/metrics"), 10)
        assert "rulecache_last_reload_ok 0.0" in process.get("/metrics")
        assert listed(process) == before

        process.rules.write_text("ip,actions=output:7\n")
        os.kill(process.pid, signal.SIGHUP)
        assert wait_until(lambda: "rulecache_changes_applied_total 1.0" in process.get("/metrics"), 10)
        assert "rulecache_last_reload_ok 1.0" in process.get("/metrics")
        assert [actions for _, actions in listed(process)] == ["output:7"]
        assert "Traceback" not in process.log()


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_misses_are_answered_while_the_rule_file_is_being_read(serve, framework):
    with serve(framework=framework) as process, closing(LoadSwitch(process.port)) as switch:
        process.rules.unlink()
        os.mkfifo(process.rules)
        os.kill(process.pid, signal.SIGHUP)
        with process.rules.open("w") as pipe:  # open returns once the reload has begun, which then must wait
            assert len(switch.delays([MISS] * 5)) == 5
            assert process.status()["rules"] == 2
            pipe.write(many_routes(7))
        assert wait_until(lambda: process.status()["rules"] == 7, 10)


def test_the_answer_names_a_switch_that_is_silent_or_gone(serve):
    with serve(change_timeout=0.3) as process:
        with closing(LoadSwitch(process.port)) as switch:
            switch.delays([MISS])
            dpid = process.status()["switches"][0]["dpid"]
            assert change(process, add=["198.18.2.0/24 c"])[1]["lagging"] == [dpid]
        assert wait_until(lambda: not process.status()["switches"][0]["connected"], 10)
        done = rulecache("load", process.rules, "--http", process.http)
        assert done.returncode == 0
        assert f"switch {dpid} is disconnected" in done.stderr


def test_only_the_change_that_a_switch_leaves_unconfirmed_fails(serve):
    with serve(change_timeout=60) as process, ThreadPoolExecutor() as pool:
        with closing(LoadSwitch(process.port)) as switch:
            switch.delays([MISS])
            first = pool.submit(change, process, add=["198.18.2.0/24 c"])
            assert wait_until(lambda: process.status()["rules"] == 3, 30)
        answers = first.result()[1], change(process, add=["198.18.3.0/24 c"])[1]
    told = [(each["obeyed"], each["left"], each["disconnected"]) for each in answers]
    assert told == [(False, [switch.dpid], [switch.dpid]), (True, [], [switch.dpid])]


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_no_acknowledged_change_of_many_clients_is_lost_to_a_kill(serve, tmp_path, framework):
    def add_pairs(client):
        for number in range(200):
            pair = [f"198.19.{client}.{number}/32 a", f"2001:db8:{client + 1}::{number + 1}/128 a"]
            try:
                assert change(process, add=pair)[0] == 200
            except (OSError, HTTPException):
                return
            acknowledged.extend(pair)

    acknowledged = []
    with serve(framework=framework, state=tmp_path) as process, ThreadPoolExecutor(3) as pool:
        clients = pool.map(add_pairs, range(3))
        assert wait_until(lambda: len(acknowledged) > 40, 20, 0.01)
        process.stop(signal.SIGKILL)
        list(clients)
        process.start()
        found = [text for text, _ in listed(process)]
    assert set(acknowledged) <= set(found)
    assert sum(text.startswith("198.19.") for text in found) == sum(":" in text for text in found)
