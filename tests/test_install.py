"""The installed package works outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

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
