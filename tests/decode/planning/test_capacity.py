import pytest

from decode import Channel, error_tolerance_hz
from decode.planning import capacity

RATES_HZ = (101_117, 113_737, 126_001)


@pytest.mark.parametrize("max_error_hz", [1, 30, 3000])
def test_the_proven_count_is_the_greatest_that_tolerates_the_error(max_error_hz):
    tolerated = [n for n in (1, 2, 3) if error_tolerance_hz(RATES_HZ, (0, 1e7), n) >= max_error_hz]
    assert capacity.proven_tones([*map(Channel, RATES_HZ)], (0, 1e7), max_error_hz) == max(tolerated, default=0)


def test_the_likely_count_agrees_with_the_count_of_ghosts(monkeypatch):
    """A tone has about (D/m)·(2gN/m)^(L-1) ghosts, with g some 8 Hz: 100 for one rate, and 2e-6·N² for three."""
    monkeypatch.setattr(capacity, "COUNTS", (20, 1000))
    monkeypatch.setattr(capacity, "_MAX_SCENES", 1)
    channels = [Channel(rate_hz, passband_hz=(0, 1e7)) for rate_hz in RATES_HZ]
    assert [capacity.likely_tones(channels[:n], [50.0] * n, (0, 1e7)) for n in (1, 3)] == [0, 20]
