"""Tests that need a tool skip without it, except in CI, where they fail."""

import os

import pytest


def need(present, what):
    if present:
        return
    if os.environ.get("CI") == "true":
        pytest.fail(f"{what} is missing; `./run test` installs it")
    pytest.skip(f"needs {what}; `./run test` installs it")
