import pytest

from rulecache.errors import InputError
from rulecache.lab.sandbox import check_machine
from tests.support.needs import need


@pytest.fixture
def lab():
    try:
        check_machine()
    except InputError as error:
        need(False, f"a machine for the lab ({error})")
