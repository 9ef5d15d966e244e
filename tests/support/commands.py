"""Runs `rulecache` as a user would."""

import subprocess
import sys
from pathlib import Path

SAMPLES = Path(__file__).resolve().parents[2] / "rules"


def rulecache(*arguments, stdin=""):
    command = [sys.executable, "-m", "rulecache", *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=120)
