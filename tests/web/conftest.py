from tests.service.conftest import serve  # noqa: F401
