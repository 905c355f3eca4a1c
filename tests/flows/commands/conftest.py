import pytest

from decode.planning import capacity


@pytest.fixture
def _short_simulation(monkeypatch):
    """Spare the doctor its search for the most tones that a rig can place."""
    monkeypatch.setattr(capacity, "COUNTS", (5,))
    monkeypatch.setattr(capacity, "_MAX_SCENES", 1)
