from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from decode import Bounds, Channel, Decoder, ResidueSet, Tone
from decode.stream.signals import merge_signals
from decode.stream.tracks import Tracker
from tests.decode.planting import GHZ, ISM, channels, named, plant, score, show_all

ERRORS_PPM = np.array([14.0, -19.0, 3.0, 9.0])


def frame(rng, tones_hz, errors_ppm=ERRORS_PPM, rig=None, **faults):
    return dict(
        zip(
            "abcd",
            plant(rng, rig or channels(clock_ppm=25), tones_hz, 1.0, errors_ppm=errors_ppm, **faults),
            strict=False,
        )
    )


def estimated(decoder):
    return np.array(list(decoder.clock_errors_ppm.values()), float)


@pytest.mark.parametrize(("band_hz", "count"), [(ISM, 5), (ISM, 40), (GHZ, 10), (GHZ, 300), ((-5e8, 5e8), 20)])
def test_clocks_lock_in_the_first_frame_up_to_their_mean(rng, band_hz, count):
    tones_hz, decoder = rng.uniform(*band_hz, count), Decoder(band_hz)
    answer = decoder.decode(frame(rng, tones_hz, false=2), 0)
    found, wrong = score(answer, tones_hz / (1 + 1e-6 * ERRORS_PPM.mean()), within_hz=20)
    assert_allclose(estimated(decoder), ERRORS_PPM - ERRORS_PPM.mean(), atol=0.005)
    assert found >= 0.98 * count
    assert wrong == 0


def test_a_channel_with_no_tolerance_sets_the_scale(rng):
    tones_hz, decoder = rng.uniform(*ISM, 8), Decoder(ISM)
    rig = [*channels(3, clock_ppm=25), channels()[3]]
    assert score(decoder.decode(frame(rng, tones_hz, [14, -19, 3, 0], rig), 0), tones_hz, within_hz=5) == (8, 0)
    assert_allclose(estimated(decoder), [14, -19, 3], atol=0.005)


@pytest.mark.parametrize("others", [0, 6])
def test_a_reference_carrier_fixes_the_scale_which_then_outlasts_it(rng, others):
    tones_hz, decoder = rng.uniform(*ISM, 6), Decoder(ISM, reference_hz=915e6)
    decoder.decode(frame(rng, np.r_[915e6, tones_hz[:others]]), 0)
    assert_allclose(estimated(decoder), ERRORS_PPM, atol=0.005)
    assert score(decoder.decode(frame(rng, tones_hz), 0.02), tones_hz, within_hz=5) == (6, 0)


def test_channels_on_one_crystal_need_no_lock_and_a_reference_calibrates_them(rng):
    decoder = Decoder(GHZ, reference_hz=5e8, shared_clocks=dict.fromkeys("abcd", "radio"))
    tones_hz = np.array([1.1e8, 5e8])
    assert score(decoder.decode(frame(rng, tones_hz, [12] * 4), 0), tones_hz, within_hz=5) == (2, 0)
    assert decoder.clock_errors_ppm == {"radio": pytest.approx(12, abs=0.005)}


def test_drifting_clocks_are_followed_with_an_honest_sigma(rng):
    tones_hz, decoder, errors = rng.uniform(*ISM, 5), Decoder(ISM), []
    for index in range(100):
        drifted_ppm = ERRORS_PPM + np.array([0.2, -0.2, 0.1, -0.1]) * 0.02 * index
        tones = decoder.decode(frame(rng, tones_hz, drifted_ppm), 0.02 * index).tones
        assert [tone.track for tone in tones] == [1, 2, 3, 4, 5]
        true_hz = np.sort(tones_hz) / (1 + 1e-6 * (drifted_ppm - estimated(decoder)).mean())
        errors += [(tone.frequency_hz - hz) / tone.sigma_hz for tone, hz in zip(tones, true_hz, strict=True)]
    assert_allclose(estimated(decoder), drifted_ppm - drifted_ppm.mean(), atol=0.01)
    assert 0.7 < np.sqrt(np.mean(np.square(errors))) < 1.3


def test_a_clock_that_jumps_is_locked_again_at_once(rng):
    tones_hz, decoder = rng.uniform(*ISM, 10), Decoder(ISM)
    decoder.decode(frame(rng, tones_hz), 0)
    jumped_ppm = ERRORS_PPM + np.array([0, 8, 0, 0])
    assert score(decoder.decode(frame(rng, tones_hz, jumped_ppm), 0.02), tones_hz, within_hz=25e-6 * ISM[1]) == (10, 0)
    assert_allclose(np.diff(estimated(decoder)), np.diff(jumped_ppm), atol=0.005)


def test_a_lock_that_is_given_up_leaves_no_error_in_the_common_scale(rng):
    tones_hz, decoder = rng.uniform(*ISM, 10), Decoder(ISM, unstated_clocks="abcd")
    decoder.decode(frame(rng, tones_hz, [-90, 30, 30, 30], channels()), 0)
    sets = frame(rng, tones_hz, [0, 10, -14, 4], channels())
    del sets["a"]
    assert score(decoder.decode(sets, 0.02), tones_hz, within_hz=20) == (10, 0)


def test_one_tone_cannot_lock_the_clocks_and_says_how_unsure_it_is(rng):
    decoder = Decoder(ISM)
    (tone,) = decoder.decode(frame(rng, np.array([910e6])), 0).tones
    assert set(decoder.clock_errors_ppm.values()) == {None}
    assert 3e3 < tone.sigma_hz < 1e4
    assert abs(tone.frequency_hz - 910e6) < 3 * tone.sigma_hz


def test_a_saved_calibration_resolves_one_tone_that_alone_could_not_be(rng):
    saved = {name: (ppm, 0.0) for name, ppm in zip("abcd", ERRORS_PPM, strict=True)}
    tones_hz = np.array([777e6])
    sets = frame(rng, tones_hz, rig=channels(3, clock_ppm=25))
    assert score(Decoder(GHZ).decode(sets, 1), tones_hz, within_hz=1e5) == (0, 0)
    assert score(Decoder(GHZ, calibration=saved).decode(sets, 1), tones_hz, within_hz=10) == (1, 0)


def test_an_old_calibration_still_gives_the_absolute_scale(rng):
    saved = {name: (ppm + 0.5 * sign, 0.0) for name, ppm, sign in zip("abcd", ERRORS_PPM, (1, -1, 1, -1), strict=True)}
    tones_hz = rng.uniform(*ISM, 6)
    assert score(Decoder(ISM, calibration=saved).decode(frame(rng, tones_hz), 86_400), tones_hz, within_hz=10) == (6, 0)


def test_false_peaks_alone_lock_nothing(rng):
    decoder = Decoder(ISM)
    for index in range(50):
        assert score(decoder.decode(frame(rng, np.zeros(0), false=5), 0.02 * index), np.zeros(0)) == (0, 0)
        assert set(decoder.clock_errors_ppm.values()) == {None}


def test_two_chance_votes_that_agree_lock_nothing(rng):
    """Over 1 GHz, eight false peaks cast hundreds of votes, and some two of those are close."""
    decoders = [Decoder(GHZ) for _ in range(20)]
    for decoder in decoders:
        decoder.decode(frame(rng, np.zeros(0), false=8), 0)
    assert sum(set(decoder.clock_errors_ppm.values()) != {None} for decoder in decoders) <= 1


@pytest.mark.parametrize("scale", [0.05, 1, 4])
def test_crystals_that_nobody_stated_are_locked_if_that_explains_more(rng, scale):
    tones_hz, decoder = rng.uniform(*ISM, 12), Decoder(ISM, unstated_clocks="abcd")
    errors_ppm = scale * (ERRORS_PPM - ERRORS_PPM.mean())
    assert score(decoder.decode(frame(rng, tones_hz, errors_ppm, channels()), 0), tones_hz, within_hz=5) == (12, 0)
    assert_allclose(estimated(decoder), errors_ppm, atol=0.005)


def test_they_are_locked_through_a_tuning_error_too(rng):
    tones_hz, decoder = rng.uniform(*GHZ, 30), Decoder(GHZ, unstated_clocks="abcd")
    sets = frame(rng, tones_hz, rig=channels())
    sets = {name: replace(s, residue_hz=s.residue_hz + 25 * n, bin_hz=50) for n, (name, s) in enumerate(sets.items())}
    assert score(decoder.decode(sets, 0), tones_hz, within_hz=3e3) == (30, 0)


@pytest.mark.parametrize(("unstated", "errors_ppm"), [("abcd", [0] * 4), ("", ERRORS_PPM)])
def test_clocks_that_agree_or_are_said_to_be_one_are_not_locked(rng, unstated, errors_ppm):
    decoder = Decoder(ISM, unstated_clocks=unstated)
    decoder.decode(frame(rng, rng.uniform(*ISM, 6), errors_ppm, channels(), false=12), 0)
    assert decoder.clock_errors_ppm == {}


def test_a_receiver_in_which_only_a_few_peaks_would_fit_is_not_locked(rng):
    tones_hz, decoder = rng.uniform(*ISM, 20), Decoder(ISM, unstated_clocks="abcd")
    sets = frame(rng, tones_hz, rig=channels()) | {"d": frame(rng, tones_hz[:4], [60] * 4, channels(), false=16)["d"]}
    decoder.decode(sets, 0)
    assert decoder.clock_errors_ppm.get("d") is None
    assert_allclose(estimated(decoder)[:3], ERRORS_PPM[:3] - ERRORS_PPM[:3].mean(), atol=0.005)


def test_a_clock_that_the_vote_leaves_open_is_locked_by_likely_tones(rng):
    """Two tones this close move alike under any error, so they cannot vote."""
    tones_hz, decoder = np.array([910e6, 910.02e6]), Decoder(ISM)
    decoder.decode(frame(rng, tones_hz, ERRORS_PPM / 20, channels(clock_ppm=1)), 0)
    assert_allclose(estimated(decoder), (ERRORS_PPM - ERRORS_PPM.mean()) / 20, atol=0.005)


def test_a_reference_stays_anchored_when_time_is_set_back(rng):
    tones_hz, decoder = np.r_[915e6, rng.uniform(*ISM, 6)], Decoder(ISM, reference_hz=915e6)
    decoder.decode(frame(rng, tones_hz), 7200)
    assert score(decoder.decode(frame(rng, tones_hz, ERRORS_PPM + 2), 3600), tones_hz, within_hz=5) == (7, 0)


def test_a_reference_is_used_with_no_tolerance_given(rng):
    tones_hz, decoder = np.array([905e6, 915e6]), Decoder(ISM, reference_hz=915e6)
    assert score(decoder.decode(frame(rng, tones_hz, [12] * 4, channels()), 0), tones_hz, within_hz=5) == (2, 0)


PROVABLE = [Channel(1e4 * factor, 915e6) for factor in (199, 223, 241, 251)]


@pytest.mark.parametrize(("image_db", "expected"), [(-15, ["proven"] * 2), (-30, ["ambiguous", "likely"])])
def test_a_proof_accounts_for_a_peak_in_an_images_place(rng, image_db, expected):
    sets = named(show_all(rng, PROVABLE, [(916e6, 60), (914e6, 60 + image_db)]))
    assert [tone.status for tone in Decoder(ISM, bounds=Bounds(2, 100)).decode(sets, 0).tones] == expected
    marked = {name: replace(one, spur=[False, True]) for name, one in sets.items()}
    assert Decoder(ISM, bounds=Bounds(1, 100)).decode(marked, 0).within_bounds is False


def test_asking_for_proof_does_not_worsen_the_estimate(rng):
    tones_hz, errors_ppm = np.array([905.5e6, 924.25e6]), [0.4, -0.5, 0.1, 0.5]
    decoder = Decoder(
        ISM, bounds=Bounds(2, 100), calibration={n: (e, 0) for n, e in zip("abcd", errors_ppm, strict=True)}
    )
    tones = decoder.decode(frame(rng, tones_hz, errors_ppm, [replace(c, clock_ppm=1) for c in PROVABLE]), 0).tones
    assert [tone.status for tone in tones] == ["proven"] * 2
    assert_allclose([tone.frequency_hz for tone in tones], tones_hz, atol=2, rtol=0)


def merged(offsets_hz, levels_dbfs, snr_db=None):
    lines = [
        Tone(4e8 + hz, 0.5, "likely", power_dbfs=dbfs, snr_db=snr_db)
        for hz, dbfs in zip(offsets_hz, levels_dbfs, strict=True)
    ]
    return merge_signals(lines, [], bin_hz=50)


def test_carriers_of_unknown_snr_are_not_taken_for_sidebands():
    assert len(merged([0, 12.5e3, 25e3], [-20, -5, -30])) == 3


def test_a_lopsided_comb_is_one_signal():
    assert len(merged(1e3 * np.arange(6), [-20, -22, -25, -27, -31, -36], snr_db=40)) == 1


def test_a_carrier_with_next_to_all_the_power_has_no_width():
    (tone,) = merged([-120, 0, 120], [-39, -6, -39], snr_db=40)
    assert (round(tone.frequency_hz), tone.width_hz) == (4e8, 0)


def test_lines_within_a_doubtful_wide_signal_do_not_make_it_likely():
    wide = Tone(4e8, 500, "ambiguous", width_hz=2e4, power_dbfs=-10, reason="weak")
    lines = [Tone(4e8 + hz, 0.5, "likely", power_dbfs=dbfs) for hz, dbfs in ((-7e3, -30), (1e3, -40))]
    assert set(merge_signals([wide, *lines], [], bin_hz=50)) == {wide, *lines}


@pytest.mark.parametrize(("lines", "count"), [(False, 1), (True, 3)])
def test_merging_can_be_turned_off(rng, lines, count):
    sets = named(show_all(rng, channels(), [(4e8 - 12.5e3, 55), (4e8, 61), (4e8 + 12.5e3, 55)]))
    assert len(Decoder(GHZ, lines=lines).decode(sets, 0).tones) == count


def test_bounds_prove_a_frame_that_keeps_to_them_and_flag_one_that_does_not():
    rig = {str(factor): Channel(1000.0 * factor) for factor in (7, 9, 11, 13)}
    decoder = Decoder((0, 60_000), bounds=Bounds(count=2, max_error_hz=200))

    def decode(*tones_hz):
        return decoder.decode({name: ResidueSet(c, [c.fold(hz) for hz in tones_hz], 0.1) for name, c in rig.items()}, 0)

    kept, broken = decode(12_345, 50_500), decode(12_345, 50_500, 33_100)
    assert [(round(tone.frequency_hz), tone.status) for tone in kept.tones] == [(12_345, "proven"), (50_500, "proven")]
    assert (kept.within_bounds, broken.within_bounds) == (True, False)
    assert [tone.status for tone in broken.tones] == ["likely"] * 3


def tracks(tracker, time_s, *tones_hz, width_hz=0.0):
    tones = [Tone(hz, 1.0, "likely", width_hz=width_hz) for hz in tones_hz]
    tracker.label(tones, time_s, 50)
    return [tone.track for tone in tones]


def test_a_track_survives_a_blink_but_not_a_long_absence():
    tracker = Tracker(hold_s=5)
    assert [tracks(tracker, 0, 1e6, 2e6), tracks(tracker, 4, 2e6, 3e6), tracks(tracker, 8, 1e6, 2e6)] == [
        [1, 2],
        [2, 3],
        [4, 2],
    ]


def test_track_numbers_may_start_at_zero():
    tracker = Tracker(hold_s=5, first_number=0)
    assert [tracks(tracker, 0.02 * index, 1e6, 2e6) for index in range(3)] == [[0, 1]] * 3


def test_tracks_follow_drifting_tones_through_each_other():
    tracker = Tracker(hold_s=5)
    labels = [tracks(tracker, 0.02 * k, 1e6 + 300 * k, 1e6 + 9150 - 300 * k, width_hz=170) for k in range(30)]
    assert labels == [[1, 2]] * 30


def test_an_ambiguous_tone_has_no_track():
    tones = [Tone(1e6, 1.0, "ambiguous"), Tone(1e6, 1.0, "likely")]
    Tracker(5).label(tones, 0, 50)
    assert [tone.track for tone in tones] == [None, 1]
