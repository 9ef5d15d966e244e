"""What a user can see of rulecache, as lines of text. It runs with the release and with later code."""

import json
import re
import tempfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import click
from click.testing import CliRunner

from rulecache import policies
from rulecache.cli import main
from rulecache.lab.children import wait_until
from rulecache.lab.process import ControllerProcess
from tests.kernel.test_bird import Following
from tests.support.api import BYTES, JSON, call
from tests.support.controllers import BRISK
from tests.support.dummy import Bridge
from tests.support.kernel import TABLE, ip, make_links, sealed
from tests.support.spill_rig import spilling, to_networks, write_flows

RECORDED = Path(__file__).with_name("recorded")
ROUTES, FLOWS = RECORDED / "routes.txt", RECORDED / "flows.txt"
POLICY = "tests.released.users_policy:Impatient"
SIMULATIONS = {
    "tree": ["--workload=tree-zipf", "--capacity=32"],
    "routes": [ROUTES, "--workload=zipf", "--capacity=5", "--poll=50", "--updates=0.05", "--seed=3"],
    "flows": [FLOWS, "--workload=zipf", "--capacity=6", "--alpha=3"],
    "delay": ["--workload=tree-geometric", "--capacity=64", "--delay=20"],
}
# Each way of filling a switch: the table, and the options.
CACHES = {
    "rules": (FLOWS, {"policy": "recursive-lru", "pinned": "dl_type=0x88cc,actions=output:7"}),
    "slices": (ROUTES, {"policy": "lru", "entries": "slices", "ports": "2-5"}),
    "covers": (FLOWS, {"policy": "cover-set", "capacity": 8}),
}
_REQUESTS = [
    *(("GET", path) for path in ("/", "/healthz", "/metrics", "/api/v1/status", "/api/v1/insight?dpid={}")),
    ("GET", "/api/v1/rules?offset=1&limit=5"),
    ("GET", "/api/v1/verify?dpid={}"),
    ("GET", "/api/v1/explain?packet=198.18.1.7&dpid={}"),
    ("GET", "/api/v1/nothing"),
    ("POST", "/api/v1/changes", '{"add": ["198.18.4.0/24 a"], "delete": ["198.18.3.0/24"]}', JSON),
    ("POST", "/api/v1/changes?dpid={}", '{"add": ["nonsense"]}', JSON),
    ("POST", "/api/v1/updates?name=updates", "W 198.18.4.0/24\n", BYTES),
    ("PUT", "/api/v1/table?name=table", ROUTES.read_bytes(), BYTES),
]


def recorded(name):
    return (RECORDED / name).read_text().splitlines()


def keys(value, path):
    """The path of every key of some JSON."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from keys(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner, f"{path}[]")


def run(*arguments, stdin=None):
    """The JSON that the command prints."""
    done = CliRunner().invoke(main, [*map(str, arguments), "--json"], stdin, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def simulate(name):
    (row,) = run("simulate", *SIMULATIONS[name], f"--policy={POLICY}", "--requests=3000", "--jobs=1")
    return row


def cache(name, **more):
    rules, options = CACHES[name]
    return ControllerProcess(rules, {**BRISK, "capacity": 16, **options, **more})


def dump(bridge):
    flows = bridge.ovs.ofctl("--no-stats", "--no-names", "dump-flows", bridge.name)
    return sorted(line.strip() for line in flows.splitlines())


# The parts of the surface


def flags(command=main, name="rulecache"):
    context = click.Context(command)
    for parameter in command.params:
        takes = "nothing" if getattr(parameter, "is_flag", False) else f"{parameter.nargs} value"
        default = parameter.to_info_dict()["default"]
        for word in (*parameter.opts, *parameter.secondary_opts):
            word = word if word.startswith("-") else "ARGUMENT"
            yield f"{name} {word} takes {takes}, default {default!r}"
            if not parameter.required:
                yield f"{name} {word} may be left out"
    for inner in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from flags(command.get_command(context, inner), f"{name} {inner}")


def options():
    is_release = find_spec("rulecache.config_sources")
    read = import_module("rulecache.config_sources" if is_release else "rulecache.settings.sources")
    config = RECORDED / "options.toml"
    defaults, from_file = (
        read.read_settings({}, {}),
        read.read_settings({}, {"RULECACHE_CONFIG": str(config)}),
    )
    for name, text in re.findall(r"(?m)^(\w+) = (.*)", config.read_text()):
        yield f"{name} is {json.dumps(getattr(defaults, name))} by default"
        yield f"{name} = {text} gives {json.dumps(getattr(from_file, name))}"
        if not text.startswith("{"):
            variable = f"RULECACHE_{name.upper()}"
            found = getattr(read.read_settings({}, {variable: text.strip('"')}), name)
            yield f"{variable}={text} gives {json.dumps(found)}"


def exports():
    yield from (f"rulecache.policies.{name}" for name in policies.__all__ if getattr(policies, name))
    yield from (f"--policy {name} is {policies.find_policy(name).name}" for name in policies.POLICIES)
    for each in policies.Policy, policies.Graph:
        yield from (f"{each.__name__}.{name}" for name in dir(each) if not name.startswith("_"))
        yield f"a {each.__name__} must have {sorted(each.__abstractmethods__)}"


def offline():
    yield from keys(run("check", FLOWS), "check")
    yield from keys(run("lookup", FLOWS, "--trace=-", stdin="dst\n198.18.1.7\n"), "lookup")
    yield from keys(run("simulate", *SIMULATIONS["tree"], "--policy=tc", "--jobs=1"), "simulate")


def running(ovs):
    options = {**BRISK, "capacity": 4, "ports": "2-5", "policy": "recursive-lru"}
    with ControllerProcess(ROUTES, options) as process, Bridge(ovs) as bridge:
        bridge.connect(process.target)

        def has_insight():
            # The first route fits the cache, and the second never does.
            bridge.send(to_networks(2, [3, 9]))
            bridge.receive(0.05)
            insight = call(process, "GET", "/api/v1/insight")[1]
            return insight["busiest"] and insight["missing"]

        assert wait_until(has_insight, 20)
        for method, path, *body in _REQUESTS:
            status, answer, _ = call(process, method, path.format(bridge.dpid), *body)
            yield f"{method} {path} gives {status}"
            yield from keys(answer, f"{method} {path} ")
        yield from _monitored(process)
        for name, *arguments in (
            ["rule list"],
            ["rule add", "198.18.5.0/24", "a"],
            ["rule delete", "198.18.5.0/24"],
            ["load", ROUTES],
            ["explain", "198.18.1.7"],
            ["verify"],
        ):
            yield from keys(run(*name.split(), *arguments, "--http", process.http), name)


def spill(ovs):
    with tempfile.TemporaryDirectory() as folder, spilling(ovs, write_flows(Path(folder))) as rig:
        yield from (line for line in _monitored(rig.process) if "spill" in line or "software" in line)


def following():
    def work():
        make_links()
        ip(f"route add 198.19.0.0/24 via 198.18.1.2 table {TABLE}")
        options = {"follow_kernel_table": TABLE, "interfaces": "e1=1", "capacity": 8}
        with Following("", options) as process:
            return [line for line in _monitored(process) if "kernel" in line]

    return sealed(work)


def _monitored(process):
    yield from keys(run("status", "--http", process.http), "status")
    for line in process.get("/metrics").splitlines():
        if line.startswith("# TYPE"):
            yield line.removeprefix("# ")
        elif line.startswith("rulecache_"):
            yield re.sub(r'="[^"]*"', "", line.rsplit(" ", 1)[0])
