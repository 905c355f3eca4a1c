"""Bands that powers cannot unfold, from samples to bursts."""

import numpy as np
import pytest

from benchmarks.air_scenes import AIR
from benchmarks.burst_scenes import WIDE_HZ, flawed, mixed
from benchmarks.full_scenes import FULL
from decode.bursts.pieces import Doubt, Piece
from decode.coherent.powers.verification import checked
from decode.coherent.signals.detection import find_signals
from decode.coherent.signals.doubts import with_doubts
from tests.decode.bursts.planting import CENTER_HZ, amplitude, fsk, received, sender, sweep
from tests.decode.coherent.planting import RATES_HZ, crowd, heard, likely, noise_like, surveys_of, view_of

PPM, LATE_S = np.array([14, -19, 3, 2]), np.array([2.5e-3, -3e-3, 0.7e-3, -0.2e-3])  # both have a mean of 0


def assert_all_described(bursts, frequencies_hz):
    assert [each.frequency_hz for each in bursts] == pytest.approx(frequencies_hz, abs=5e3)
    for each in bursts:
        assert (each.start_s, each.duration_s) == pytest.approx((0.05, 0.006), abs=1.5e-3)
        assert each.width_hz == pytest.approx(38e3, rel=0.3)


@pytest.mark.parametrize("receivers", [3, 4])
def test_a_crowd_nearly_twice_as_wide_as_a_receiver_is_listed_packet_by_packet(receivers):
    frequencies_hz, senders = crowd()
    bursts = likely(heard(senders)[:receivers])
    assert_all_described(bursts, frequencies_hz)
    assert np.mean([each.power_dbfs for each in bursts]) == pytest.approx(20 * np.log10(amplitude(15, 40e3)), abs=1)


def test_a_crowd_locks_clocks_and_starts_that_are_free():
    frequencies_hz, senders = crowd()
    surveys = surveys_of(heard(senders, ppm=PPM, late_s=LATE_S))
    assert_all_described(sorted(surveys[0].bursts, key=lambda each: each.frequency_hz), frequencies_hz)
    calibration = surveys[0].calibration.values()
    assert [1e6 * each.clock.error for each in calibration] == pytest.approx(PPM, abs=0.05)
    assert [each.delay_s for each in calibration] == pytest.approx(
        LATE_S, abs=5e-6
    )  # a fifth of one over a packet's width


def test_real_samples_on_free_clocks_give_a_crowd_and_none_of_its_mirror_images():
    frequencies_hz, senders = crowd()
    rates_hz = [2 * rate_hz for rate_hz in RATES_HZ]
    flaws = zip(rates_hz, PPM, LATE_S, strict=True)
    recordings = [received(senders, m, 0.1, center_hz=0, ppm=e, late_s=d).real for m, e, d in flaws]
    assert_all_described(likely(recordings, rates_hz, center_hz=0.0), frequencies_hz)


@pytest.mark.parametrize(("snr_db", "free"), [(20, False), (-8, False), (10, True)])
def test_a_steady_signal_wider_than_every_receiver_is_one_burst(snr_db, free):
    flaws = {"ppm": PPM, "late_s": LATE_S} if free else {}
    (burst,) = likely(heard([noise_like(899.6e6, 1.4e6, snr_db)], 0.2, **flaws))
    assert (burst.frequency_hz, burst.width_hz) == pytest.approx((899.6e6, 0.95 * 1.4e6), abs=40e3)
    assert (burst.start_s, burst.duration_s) == pytest.approx((0, 0.2), abs=7e-3)
    assert burst.power_dbfs == pytest.approx(20 * np.log10(amplitude(snr_db, 1.4e6)), abs=1.5)


def test_a_frame_that_is_skipped_does_not_lose_the_phase():
    (burst,) = likely(heard([noise_like(899.6e6, 1.4e6, 10)], 0.2), skipped=[6])
    assert (burst.duration_s, burst.interrupted) == (pytest.approx(0.2, abs=2e-3), True)


def test_keying_with_lines_is_listed_under_a_wide_signal_and_is_not_its_product():
    packet = sender(901.5e6, 0.03, 0.06, amplitude(8, 80e3), fsk(40e3, 40e3))
    _, burst = likely(heard([noise_like(899.2e6, 1.6e6, 10), packet]))
    assert (burst.frequency_hz, burst.duration_s) == (pytest.approx(901.5e6, abs=8e3), pytest.approx(0.03, abs=2e-3))


def test_a_packet_is_no_skirt_of_a_wide_signal_that_it_is_weaker_than_and_lies_beside():
    _, burst = likely(heard([noise_like(899.2e6, 1.6e6, 10), noise_like(900.4e6, 60e3, 6, 0.03, 0.06, seed=1)]))
    assert burst.frequency_hz == pytest.approx(900.4e6, abs=8e3)


def test_a_strong_packet_on_top_of_a_wide_signal_is_listed_and_leaves_its_level_alone():
    packet = sender(899.5e6, 0.03, 0.05, amplitude(35, 40e3), fsk(20e3, 14e3))
    wide, burst = likely(heard([noise_like(899.2e6, 1.6e6, 15), packet]))
    assert wide.power_dbfs == pytest.approx(20 * np.log10(amplitude(15, 1.6e6)), abs=1.5)
    assert (burst.frequency_hz, burst.duration_s) == (pytest.approx(899.5e6, abs=4e3), pytest.approx(0.02, abs=1e-3))


def test_a_piece_that_powers_put_at_a_wrong_fold_is_refuted():
    view = view_of(heard([noise_like(900.7e6, 60e3, 15, 0.04, 0.046)]))
    true, ghost = (
        Piece(0.04, 0.046, range(160, 184), np.ones((1, 15)), band_hz, 1.0, band_hz, 1.0, 0.0)
        for band_hz in (np.add((900.67e6, 900.73e6), fold * RATES_HZ[0]) for fold in (0, 1))
    )
    assert [each.doubt for each in checked(view, [true, ghost], [])] == [None, Doubt("crowded")]


def test_products_of_receivers_that_clip_alike_are_no_coherent_signals():
    senders = [noise_like(900.25e6, 400e3, 30, seed=1), sender(899.8e6, 0, 1, amplitude(46, 50e3), fsk(25e3, 20e3))]
    rail = 0.8 * amplitude(46, 50e3)
    recordings = [samples.view(float).clip(-rail, rail).view(complex) for samples in heard(senders)]
    surveys = surveys_of(recordings, clips=True)
    pieces = [piece for survey in surveys for piece in survey.pieces if piece.is_coherent]
    assert [each.center_hz for each in pieces if abs(each.center_hz - 900e6) > 0.5e6] == []


def test_the_folds_of_a_wide_fast_sweep_are_no_signals():
    rates_hz, phases = (500e3, 600e3, 640e3, 512e3), np.exp(2j * np.pi * np.random.default_rng(0).random(2000))

    def radar(times_s):
        return sweep(1.2e6, 25e-5)(times_s) * phases[(times_s / 25e-5).astype(int)]

    recordings = heard([sender(899e6, 0, 1, amplitude(20, 1.2e6), radar)], rates_hz=rates_hz)
    (survey,) = surveys_of(recordings, rates_hz, band_hz=(894e6, 906e6))
    sure = [each.center_hz for each in survey.pieces if each.is_coherent and not each.doubt]
    assert sure == pytest.approx([899e6], abs=50e3)


@pytest.mark.parametrize("shared", [False, True])
def test_a_hump_on_the_receivers_centre_is_a_station_only_if_they_hold_one_waveform(shared):
    humps = [noise_like(CENTER_HZ, 60e3, 20, seed=0 if shared else number) for number in range(4)]
    recordings = [received([hump], rate_hz, 0.1) for hump, rate_hz in zip(humps, RATES_HZ, strict=True)]
    (burst,) = (burst for survey in surveys_of(recordings) for burst in survey.bursts)
    assert (burst.frequency_hz, burst.reason) == (pytest.approx(CENTER_HZ, abs=3e3), None if shared else "spur")


@pytest.mark.parametrize(("share", "doubt"), [(1, None), (0.1, Doubt("weak"))])
def test_what_is_coherent_far_under_a_wide_signal_may_be_its_likeness_to_itself(share, doubt):
    view = view_of(heard([noise_like(899e6, 1.2e6, 15), noise_like(901.3e6, 60e3, 15, seed=1)]))
    narrow, wide = sorted(find_signals(view, view.whole, (), ()).signals, key=lambda each: each.width)
    judged = with_doubts([narrow._replace(level=share * wide.level), wide], [], view)
    assert [each.doubt for each in judged] == [doubt, None]


def test_noise_that_all_the_receivers_share_is_no_signal_and_joins_no_packets():
    frequencies_hz, senders = crowd(snr_db=25)
    assert_all_described(likely(heard([noise_like(900e6, 4e6, 10, seed=99), *senders])), frequencies_hz)


def test_different_carriers_whose_aliases_meet_are_no_signal_there():
    """Each receiver has its own comb at 900.9 MHz, so every pair is coherent there, as Theorem 3 says."""
    combs_hz = [900.9e6 - fold * m + 12.5e3 * n for fold, m in enumerate(RATES_HZ, 1) for n in range(4)]
    carriers = [sender(hz, 0, 1, amplitude(20)) for hz in combs_hz]
    surveys = surveys_of(heard([noise_like(901.6e6, 0.6e6, 3), *carriers]))
    coherent = [piece for survey in surveys for piece in survey.pieces if piece.is_coherent and not piece.doubt]
    assert [each.center_hz for each in coherent] == pytest.approx([901.6e6], abs=30e3)


def test_the_edges_of_a_towering_packet_are_no_signals():
    (burst,) = likely(heard([sender(900.7e6, 0.0401, 0.05, amplitude(65, 30e3), fsk(10e3, 10e3))]))
    assert burst.frequency_hz == pytest.approx(900.7e6, abs=3e3)


def test_receivers_that_hear_different_things_are_not_coherent():
    recordings = heard([])
    for samples, rate_hz in zip(recordings, RATES_HZ, strict=True):
        samples[round(0.04 * rate_hz) : round(0.06 * rate_hz)] *= 5
    (survey,) = surveys_of(recordings)
    assert (survey.correlated.is_coherent, survey.spectrum, survey.bursts) == (False, None, ())
    assert survey.unresolved_db > 10


def test_past_the_limit_on_work_the_busiest_time_is_searched_and_the_share_is_told(monkeypatch):
    monkeypatch.setattr("decode.coherent.scheduler.MAX_CELLS", 40_000)
    frequencies_hz, senders = crowd(length_s=0.04)
    (survey,) = surveys_of(heard(senders))
    assert sorted(each.frequency_hz for each in survey.bursts) == pytest.approx(frequencies_hz, abs=5e3)
    assert survey.correlated.searched == pytest.approx(40 / 168, abs=0.02)


HARD = {
    "sweeps in 630 MHz": lambda: mixed(65200, WIDE_HZ),
    "sweeps whose pairs do not close": lambda: mixed(65206, WIDE_HZ),
    "a sweep's skirts": lambda: flawed(mixed(66406), "a deaf receiver"),
    "sweeps in one pair": lambda: flawed(mixed(66205), "round rates"),
    "products of clipping": lambda: AIR["clipping"](66705),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", HARD)
def test_what_is_coherent_at_wrong_folds_is_no_likely_signal(kind):
    score = HARD[kind]().score()
    assert (score.wrong, score.found > 0) == (0, True), score


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["48 at once, round rates", "48 at once in 630 MHz", "48 at once, and carriers that meet"]
)
def test_a_full_scene_of_the_benchmark_has_no_wrong_burst(kind):
    score = FULL[kind](2).score()
    assert (score.wrong, score.described > 0.9 * score.planted) == (0, True), score
