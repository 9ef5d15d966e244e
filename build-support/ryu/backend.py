"""A build backend (PEP 517) whose wheel is the unchanged Ryu 4.34, built with tools as old as it needs."""

import subprocess
import sys
from pathlib import Path

TOO_NEW = """
rulecache[ryu] needs Python 3.9, and this is {}.{}: ryu-manager starts only with
eventlet 0.30.2, which does not run on later ones. Do one of these:
  pip install .     then `rulecache run`, which uses os-ken, Ryu's successor
  ./run ryu FILE    which finds or fetches Python 3.9, and starts ryu-manager
"""


def get_requires_for_build_wheel(config_settings=None):
    if sys.version_info[:2] > (3, 9):
        sys.exit(TOO_NEW.format(*sys.version_info))
    # Ryu's set-up script calls what setuptools 58 removed.
    return ["setuptools<58", "wheel<0.46", "pbr<6", "pip<25"]


def build_wheel(wheel_directory, config_settings=None, metadata_directory=None):
    options = ["--no-deps", "--no-build-isolation", "--wheel-dir", wheel_directory]
    subprocess.run([sys.executable, "-m", "pip", "wheel", *options, "ryu==4.34"], check=True)
    return next(Path(wheel_directory).glob("ryu-*.whl")).name
