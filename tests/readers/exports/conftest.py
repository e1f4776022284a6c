import pytest

from tests.readers.exports.written import text, write


@pytest.fixture
def file(tmp_path):
    return lambda *table, **style: write(tmp_path / "a.csv", text(*table, **style))
