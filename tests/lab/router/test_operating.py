"""What an operator's commands say of a running router, and what they do to it."""

import json

from prometheus_client.parser import text_string_to_metric_families

from rulecache.lab.children import wait_until
from rulecache.lab.router.network import RouterLab
from rulecache.lab.router.stream import Stream
from tests.support.commands import rulecache
from tests.support.kernel import sealed

PERMITTED, DENIED = "198.19.1.7", "198.19.2.7"


def uses(controller):
    families = text_string_to_metric_families(controller.get("/metrics"))
    samples = next(family for family in families if family.name == "rulecache_router_entries").samples
    return {sample.labels["use"]: sample.value for sample in samples}


def test_status_metrics_explain_verify_and_rule_cover_a_router(lab, tmp_path):
    (tmp_path / "acl").write_text(f"priority=9,ip,nw_dst={DENIED},actions=drop\n")

    def work():
        with RouterLab() as network:
            network.router.ip("route add 198.19.0.0/16 via 198.18.2.2", "route add prohibit 198.18.9.0/24")
            options = {"capacity": 80, "acl": tmp_path / "acl", "default": "normal", "poll_interval": 0.1}
            controller, stream = network.start_controller(options), Stream(network, 1, 2000)

            def says(*words):
                done = rulecache(*words, "--http", f"127.0.0.1:{controller.http_port}")
                assert done.returncode == 0, done.stdout + done.stderr
                return done.stdout

            def is_cached():
                stream.send([PERMITTED] * 20)
                return json.loads(says("explain", PERMITTED, "--json"))["cached"]

            assert wait_until(is_cached, 30), says("explain", PERMITTED)
            assert "denied by" in says("explain", DENIED)
            assert "only the kernel" in says("explain", "198.18.9.1")
            assert DENIED in says("rule", "list", "--acl") and "198.19.0.0/16" in says("rule", "list")
            router = network.status()["router"]
            assert f"caches IPv4 and IPv6: {router['fixed']} fixed entries" in says("status")
            assert wait_until(lambda: sum(uses(controller).values()) == network.entries() - 1, 30)
            assert min(uses(controller)[use] for use in ("fixed", "routes", "acl")) > 0
            assert json.loads(says("verify", "--json"))["verdict"] == "agrees"

            assert stream.send([PERMITTED]) == [[2]]
            says("rule", "add", f"priority=9,ip,nw_dst={PERMITTED},actions=drop")
            says("rule", "delete", f"priority=9,ip,nw_dst={DENIED}")
            network.settle()
            assert stream.send([PERMITTED, DENIED]) == [[], [2]]

    sealed(work)
