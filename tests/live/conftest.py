import pytest

import harcube
from tests.live.mocks import Live, messages, readings


@pytest.fixture(scope="session")
def model():
    return harcube.load_model("phone")


@pytest.fixture
def live(model):
    return Live(model)


@pytest.fixture(scope="session")
def sent():
    """Sitting, walking and running at 50 Hz, a second a message."""
    return messages(readings())
