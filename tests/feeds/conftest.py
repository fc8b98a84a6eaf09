from tests.formats.conftest import read  # noqa: F401
