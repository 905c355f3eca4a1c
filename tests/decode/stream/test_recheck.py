"""Frames that are checked against the last association, beside the same frames searched in full."""

import numpy as np
import pytest

from decode import Channel, Decoder, ResidueSet
from decode.stream import decoder, recheck

RATES_HZ = 2_213_117, 2_337_421, 2_449_753, 2_561_959
TONES_HZ = [27.145e6, 162.55e6, 433.92e6, 626.31e6]


def frame(rng, tones_hz, *, real=False, errors_ppm=(0, 0, 0, 0), faint_hz=(), levels_dbfs=-40.0):
    """Each receiver has the tones, any faint ones, and one peak of noise."""
    sets = {}
    for name, rate_hz, ppm in zip("abcd", RATES_HZ, errors_ppm, strict=True):
        channel = Channel(rate_hz, real=real, clock_ppm=2.0 * any(errors_ppm))
        seen_hz = np.array([*tones_hz, *faint_hz, rng.uniform(0, 1e9)]) / (1 + 1e-6 * ppm)
        power_dbfs = np.concatenate([np.broadcast_to(levels_dbfs, len(tones_hz)), [-69.0] * (len(faint_hz) + 1)])
        residue_hz = channel.fold(seen_hz + rng.normal(0, 1, len(seen_hz)))
        levels = {"power_dbfs": power_dbfs, "snr_db": power_dbfs + 81, "margin_db": power_dbfs + 70}
        sets[name] = ResidueSet(channel, residue_hz, 1.0, bin_hz=50.0, **levels)
    return sets


def decoded(frames, monkeypatch):
    """Return each frame's likely frequencies, and the number of searches."""
    searches, search, rig = [], decoder.associate, Decoder((0, 1e9))
    with monkeypatch.context() as patch:
        patch.setattr(decoder, "associate", lambda *args, **keys: searches.append(1) or search(*args, **keys))
        answers = [rig.decode(sets, 0.02 * number) for number, sets in enumerate(frames)]
    return [[tone.frequency_hz for tone in answer.tones if not tone.reason] for answer in answers], len(searches)


@pytest.mark.parametrize("keys", [{}, {"real": True}, {"errors_ppm": (1, -1, 0.5, -0.5)}], ids=str)
def test_drifting_tones_are_measured_anew_in_each_frame_and_seldom_searched_for(rng, monkeypatch, keys):
    planted_hz = np.add(TONES_HZ, np.outer(np.arange(50), [0, 10, -20, 3]))
    frames = [frame(rng, tones_hz, **keys) for tones_hz in planted_hz]
    checked_hz, searches = decoded(frames, monkeypatch)
    assert 50 / (recheck.MAX_CHECKS + 1) < searches < 12
    np.testing.assert_allclose(checked_hz, planted_hz, atol=3, rtol=0)
    monkeypatch.setattr(recheck, "MAX_CHECKS", 0)
    np.testing.assert_allclose(checked_hz, decoded(frames, monkeypatch)[0], atol=0.1, rtol=0)


@pytest.mark.parametrize(
    ("tones_hz", "faint_hz"),
    [(TONES_HZ[1:], []), ([*TONES_HZ, 915e6], []), ([*TONES_HZ[:3], 626.3102e6], []), (TONES_HZ, [915e6])],
    ids=["one ends", "one begins", "one hops", "a faint one begins"],
)
def test_a_change_shows_in_its_own_frame(rng, monkeypatch, tones_hz, faint_hz):
    frames = [*(frame(rng, TONES_HZ) for _ in range(5)), frame(rng, tones_hz, faint_hz=faint_hz)]
    assert decoded(frames, monkeypatch)[0][-1] == pytest.approx([*tones_hz, *faint_hz], abs=3)


def test_peaks_that_stay_near_but_no_longer_agree_or_change_level_are_searched(rng, monkeypatch):
    steady = [frame(rng, TONES_HZ) for _ in range(5)]
    _, searches = decoded(steady, monkeypatch)
    apart, louder = frame(rng, TONES_HZ), frame(rng, TONES_HZ, levels_dbfs=[-40, -40, -20, -40])
    apart["a"].residue_hz[0] += 30
    assert decoded([*steady, frame(rng, TONES_HZ)], monkeypatch)[1] == searches
    assert all(decoded([*steady, last], monkeypatch)[1] > searches for last in (apart, louder))
