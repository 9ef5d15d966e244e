import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.needs import need


@pytest.fixture(scope="session")
def docker(request):
    return request.config.rootpath / "docker"


@pytest.fixture(scope="session")
def run(docker):
    """Runs a program that must succeed, and returns all that it printed."""
    path = f"{Path(sys.executable).parent}:{docker.parent}/.venv-uv/bin:{os.environ['PATH']}"

    def run(program, *arguments, stdin=None, **variables):
        need(shutil.which(program, path=path), program)
        env = {**os.environ, "PATH": path, **variables}
        done = subprocess.run([program, *arguments], input=stdin, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run
