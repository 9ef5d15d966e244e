import pytest

from rulecache.errors import InputError
from rulecache.formats import read_rules


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes under a name that tells nothing of the format."""

    def save(content):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved):
    return lambda content, format=None: read_rules(saved(content), format)


@pytest.fixture
def refusal(read):
    """The error that the content gets."""

    def refuse(content):
        with pytest.raises(InputError) as caught:
            read(content)
        return caught.value

    return refuse
