"""The manual's commands run as they are printed, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest

from rulecache.cli import main
from rulecache.errors import InputError
from rulecache.lab.sandbox import check_machine
from tests.support.needs import need

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def blocks(page):
    return re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_sealed(script):
    """With a loopback of its own, so that the default ports are free, and with no process left over."""
    try:
        check_machine()
    except InputError as error:
        need(False, f"a machine for the lab ({error})")
    folders = [Path(sys.executable).parent, ROOT / ".venv-uv" / "bin", ROOT / ".venv-ryu" / "bin"]
    env = {**os.environ, "PATH": ":".join([*map(str, folders), os.environ["PATH"]]), "UV_OFFLINE": "1"}
    script = 'set -e; ip link set lo up; sudo() { "$@"; }\n' + script
    command = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc", "bash", "-c", script]
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_tutorial():
    output = run_sealed("".join(blocks("docs/tutorial.md")))
    for expected in ("10 rules", "storage", "20,000 requests", "1 added", "backup", "Every packet went"):
        assert expected in output


def test_the_readme():
    """`./run test` is what runs this, and tests/lab/test_plain_mininet.py runs the `mn` command."""
    lines = [line.partition("  #")[0] for block in blocks("README.md") for line in block.splitlines()]
    demo, ryu, status = (
        next(line for line in lines if word in line and not line.startswith("#"))
        for word in ("run demo", "ryu-manager", "status")
    )
    waiting = "for try in $(seq 60); do rulecache status >/dev/null 2>&1 && break; sleep 0.2; done"
    # The sandbox cannot download, so this takes the environment with Ryu that `./run` has made.
    ryu = re.sub(r"uv run .* --extra ryu ", "", ryu)
    once = status.replace("uv run", "uv run --no-sync").removesuffix("--watch")
    output = run_sealed(f"{demo} --packets 2000\n{ryu} --ofp-listen-host 127.0.0.1 &\n{waiting}\n{once}")
    assert "Every packet went" in output and "8 rules" in output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name}" not in readme] == []


def commands(group, path=()):
    yield path, group
    if isinstance(group, click.Group):
        for name in group.list_commands(None):
            yield from commands(group.get_command(None, name), (*path, name))


def test_every_command_has_an_example_and_its_help_loads_nothing_heavy():
    every = dict(commands(main))
    assert [path for path, command in every.items() if "Example" not in command.help] == []
    script = (
        "import sys; from rulecache.cli import main\n"
        f"for path in {list(every)}: main([*path, '--help'], standalone_mode=False)\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr
    heavy = {"numpy", "networkx", "os_ken", "rich", "scipy", "matplotlib", "mininet", "pyroute2", "netaddr"}
    assert "rulecache.cli.demo" in loaded and heavy.isdisjoint(loaded.split())


def test_the_shell_completes_a_flag():
    env = {"_RULECACHE_COMPLETE": "bash_complete", "COMP_WORDS": "rulecache run --capa", "COMP_CWORD": "2"}
    command = Path(sys.executable).with_name("rulecache")
    assert subprocess.run([command], env=env, capture_output=True, text=True).stdout == "plain,--capacity\n"
