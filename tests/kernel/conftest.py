from tests.lab.conftest import lab  # noqa: F401
