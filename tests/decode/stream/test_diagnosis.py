"""Strong peaks that fit nothing are shown, and their probable cause is named."""

from dataclasses import replace

import numpy as np
import pytest

from decode import Channel, Decoder, ResidueSet
from decode.statistical.candidates import Candidates
from decode.statistical.evidence import Evidence
from decode.stream.diagnosis.frame_lag import FrameLagDetector
from tests.decode.planting import (
    CENTER_HZ,
    GHZ,
    ISM,
    ROUND_RATES_HZ,
    carriers,
    channels,
    hertz,
    named,
    on_raster,
    score,
    show,
    show_all,
    verdict,
)

RADIOS, ROUND = channels(center_hz=CENTER_HZ), channels(3, ROUND_RATES_HZ, center_hz=CENTER_HZ)


def run(frames, band_hz=ISM):
    decoder = Decoder(band_hz)
    return [decoder.decode(named(sets), 0.02 * index) for index, sets in enumerate(frames)]


def swapped(sets, index):
    return [replace(s, residue_hz=-np.array(s.residue_hz)) if n == index else s for n, s in enumerate(sets)]


def test_a_sound_rig_has_no_strays_and_no_diagnosis(rng):
    (answer,) = run([show_all(rng, channels(), carriers(rng, GHZ, 300))], GHZ)
    assert (answer.strays, answer.diagnosis) == ((), None)


@pytest.mark.parametrize("order", [(1, 0, 2), (2, 0, 1), (2, 1, 0)])
def test_rates_in_the_wrong_order_are_named_from_one_tone(rng, order):
    rig = [Channel(rate_hz, real=True) for rate_hz in (1.1e6, 1.3e6, 1.7e6)]
    sets = [
        replace(one, channel=rig[other], residue_hz=np.array(one.residue_hz) * rig[other].rate_hz / one.channel.rate_hz)
        for one, other in zip(show_all(rng, rig, [(876_543, 60)]), order, strict=True)
    ]
    (answer,) = run([sets], (0, 3e6))
    assert answer.diagnosis.cause == "rate_order"
    assert [sets["abc".index(name)].channel for name in answer.diagnosis.channels] == rig
    assert {stray.channel for stray in answer.strays} == set("abc")


@pytest.mark.parametrize("index", [0, 2])
def test_a_swapped_receiver_is_named_and_the_others_carry_on(rng, index):
    signals = carriers(rng, (917e6, 928e6), 10)
    (answer,) = run([swapped(show_all(rng, RADIOS, signals), index)])
    assert (answer.diagnosis.cause, answer.diagnosis.channels) == ("swapped_iq", ("abcd"[index],))
    assert {stray.channel for stray in answer.strays} == {"abcd"[index]}
    assert score(answer, hertz(signals)) == (10, 0)


def test_a_swapped_receiver_on_a_free_clock_does_not_choose_among_the_others_twins(rng):
    """The first two rates repeat every 54 MHz. Through gates as wide as its tolerance, the third would meet some."""
    rig, band_hz = channels(3, (810e3, 670e3, 750e3), center_hz=486e6, clock_ppm=2), (388e6, 585e6)
    signals = carriers(rng, band_hz, 25)
    answers = run([swapped(show_all(rng, rig, signals), 2) for _ in range(3)], band_hz)
    assert [score(answer, hertz(signals), within_hz=2e3)[1] for answer in answers] == [0] * 3


def test_a_swap_that_turns_every_tone_into_another_is_not_stood_behind(rng):
    """Channel k of the raster becomes k + 50·j, where k + j is a multiple of 6."""
    signals = [(CENTER_HZ + 200e3 * k, snr_db) for k, snr_db in ((-13, 50), (-37, 42), (31, 34))]
    (answer,) = run([swapped(show_all(rng, ROUND, signals), 1)])
    assert [tone.status for tone in answer.tones] == ["ambiguous"] * 3
    assert answer.diagnosis.cause == "swapped_iq"


def test_a_rig_that_has_been_mended_is_trusted_again(rng):
    scenes = [carriers(rng, ISM, 5) for _ in range(10)]
    frames = [show_all(rng, RADIOS, signals) for signals in scenes]
    answers = run([swapped(sets, 1) for sets in frames[:3]] + frames[3:])
    assert (score(answers[-1], hertz(scenes[-1])), answers[-1].diagnosis) == ((5, 0), None)


def test_a_sound_rig_on_round_rates_soon_shows_that_it_is(rng):
    scenes = [on_raster(rng, 3) for _ in range(30)]
    answers = run([show_all(rng, ROUND, signals) for signals in scenes])
    found, wrong = np.sum([score(a, hertz(s)) for a, s in zip(answers, scenes, strict=True)], axis=0)
    assert (found > 45, wrong) == (True, 0)


@pytest.mark.parametrize("lag", [-2, 1])
def test_a_receiver_that_is_out_of_step_is_named(rng, lag):
    hops = [carriers(rng, ISM, 2, (35, 50)) for _ in range(14)]
    answers = run([[*show_all(rng, RADIOS[:3], hops[k]), show(rng, RADIOS[3], hops[k - lag])] for k in range(2, 12)])
    assert (answers[-1].diagnosis.cause, answers[-1].diagnosis.channels) == ("late", ("d",))


@pytest.mark.parametrize("rig", [RADIOS, ROUND])
def test_a_band_that_is_too_narrow_is_named_with_the_frequency(rng, rig):
    (answer,) = run([show_all(rng, rig, [(933.123e6, 50)])])
    assert answer.diagnosis.cause == "band"
    assert answer.diagnosis.frequency_hz == pytest.approx(933.123e6, abs=1)


def test_one_receivers_own_line_is_shown_with_no_cause(rng):
    signals = carriers(rng, ISM, 5)
    (answer,) = run([[show(rng, RADIOS[0], [*signals, (CENTER_HZ - 4e5, 60)]), *show_all(rng, RADIOS[1:], signals)]])
    (stray,) = answer.strays
    assert (stray.channel, round(stray.offset_hz), round(stray.power_dbfs)) == ("a", -400_000, -40)
    assert answer.diagnosis.cause == "unknown"


def test_one_tone_on_crystals_that_nobody_stated_asks_for_their_tolerance(rng):
    sets = [show(rng, c, [(910e6 * (1 + 1e-6 * e), 50)]) for c, e in zip(RADIOS[:3], (14, -12, 3), strict=True)]
    (answer,) = run([sets])
    assert (verdict(answer, 910e6, 2e4), answer.diagnosis.cause) == ("disagreement", "clocks")


def test_rates_with_no_common_factor_are_never_doubted_for_a_swap(rng):
    """They share 5 Hz, which any raster does too."""
    rig = channels(4, (235_495.0, 240_825.0, 256_719.0, 259_272.0), center_hz=25e6)
    for _ in range(8):
        signals = on_raster(rng, 25, 25e3, (0, 5e7))
        (answer,) = run([show_all(rng, rig, signals)], (0, 5e7))
        assert (score(answer, hertz(signals))[0] >= 24, answer.diagnosis) == (True, None)


def test_a_wide_stray_does_not_match_every_tone_that_it_covers():
    channels = [Channel(rate_hz) for rate_hz in (400e3, 433e3, 471e3)]
    lines = Evidence.of([ResidueSet(each, each.fold(np.array([5.03e6])), 5.0) for each in channels])
    tone = Candidates(np.array([[0, 1, 2]]), np.full((1, 3), 5.03e6), np.full((1, 3), 1 / 25))
    detector, others = FrameLagDetector(), [ResidueSet(each, [], 5.0) for each in channels[1:]]
    levels = {"power_dbfs": -30.0, "snr_db": 30.0, "margin_db": 20.0}
    wide = Evidence.of([ResidueSet(channels[0], [channels[0].fold(5e6)], 1e3, width_hz=90e3, **levels), *others])
    for _ in range(8):
        detector.note("abc", lines, np.zeros(lines.size + 1, bool), tone)
        detector.note("abc", wide, np.array([True, False]), tone[:0])
    assert detector.late_receiver is None
