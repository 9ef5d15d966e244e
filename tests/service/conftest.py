import pytest

from tests.support.controllers import controller
from tests.support.scenarios import Scenario


@pytest.fixture(scope="session")
def serve(tmp_path_factory):
    def make(text="198.18.0.0/16 a\n198.18.1.0/24 b\n", framework="os-ken", **options):
        path = tmp_path_factory.mktemp("rules") / "rules.txt"
        path.write_text(text)
        return controller(Scenario(path, {"capacity": 8, "ports": "2-5"}, [], []), framework, **options)

    return make
