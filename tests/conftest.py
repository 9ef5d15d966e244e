import signal
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell starts background jobs with SIGINT ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real tables and traces, which is not part of the repository."""
    if not DATA.is_dir():
        pytest.skip("needs the public data in ../shared/data")
    return DATA


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold a time stamp, and parallel workers must agree on every test's name."""
    return argname if isinstance(val, bytes) else None
