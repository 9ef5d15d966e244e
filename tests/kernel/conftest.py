import pytest

from tests.lab.conftest import lab  # noqa: F401
from tests.support.kernel import make_router, sealed


@pytest.fixture
def in_router(lab):  # noqa: F811
    return lambda work: sealed(lambda: (make_router(), work()))
