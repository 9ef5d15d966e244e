"""The installed package works outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.released.observe import keys, recorded
from tests.support.controllers import RYU_MANAGER
from tests.support.needs import need


@pytest.mark.timeout(500)
def test_the_wheel_runs_the_demo_in_a_new_environment(request, tmp_path):
    root = request.config.rootpath
    uv = shutil.which("uv", path=f"{root}/.venv-uv/bin:{os.environ['PATH']}")
    need(uv and shutil.which("ovs-vswitchd") and os.geteuid() == 0, "uv, Open vSwitch and root")

    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True).stdout

    run(uv, "build", "--quiet", "--wheel", "--out-dir", tmp_path, root)
    run(uv, "venv", "--quiet", "--python", sys.executable, "env")
    run(uv, "pip", "install", "--quiet", "--python", "env", *tmp_path.glob("*.whl"))
    report = json.loads(run("env/bin/rulecache", "demo", "--packets", "2000", "--capacity", "50", "--json"))
    assert (report["sent"], report["wrong"], report["lost"]) == (2000, 0, 0)
    assert min(report["hits"], report["installs"], report["evictions"]) > 0
    assert set(recorded("demo.surface")) <= set(keys(report, "demo"))


def pip_install_ryu(python, root, folder):
    """With today's pip, which builds each package with the newest setuptools."""
    uv = shutil.which("uv", path=f"{root}/.venv-uv/bin:{os.environ['PATH']}")
    need(uv and os.path.exists(python), "uv and Python 3.9")
    subprocess.run([uv, "venv", "--quiet", "--python", python, folder], check=True)
    subprocess.run([uv, "pip", "install", "--quiet", "--python", folder, "pip"], check=True)
    command = [folder / "bin/pip", "install", "--no-compile", ".[ryu]"]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


@pytest.mark.timeout(500)
def test_pip_installs_ryu_on_python_3_9(request, tmp_path):
    done = pip_install_ryu(RYU_MANAGER.with_name("python"), request.config.rootpath, tmp_path)
    assert done.returncode == 0, done.stderr
    command = [tmp_path / "bin/ryu-manager", "--ofp-listen-host", "127.0.0.1", "rulecache.app"]
    env = {"RULECACHE_CAPACITY": "0"}  # stops the app once it is loaded
    started = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert "RULECACHE_CAPACITY: 0 is not between" in started.stderr


def test_pip_says_why_a_later_python_gets_no_ryu(request, tmp_path):
    done = pip_install_ryu(sys.executable, request.config.rootpath, tmp_path)
    assert done.returncode and "needs Python 3.9" in done.stderr and "./run ryu" in done.stderr
