import pytest

from radio.devices import live
from tests.radio.devices.reading import QUICK_TIMEOUT_S


@pytest.fixture
def impatient(monkeypatch):
    """Shorten the wait for a radio that has gone quiet."""
    monkeypatch.setattr(live, "READ_TIMEOUT_S", QUICK_TIMEOUT_S)
